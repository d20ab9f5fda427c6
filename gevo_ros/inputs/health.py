"""How one subscribed topic is doing: its rate, its drops and what to tell the user."""

from __future__ import annotations

import math
from collections import Counter, deque
from typing import Final

from gevo_ros.values import SECOND

RECENT: Final = 5 * SECOND
"""How long a fault stays in the diagnostics after it last happened."""
_STARVED: Final = 3 * SECOND
_REVISIONS: Final = 3


class Health:
    """The record of one topic. Each kind of warning is given once."""

    def __init__(self, topic: str, warnings: list[str]) -> None:
        self.topic = topic
        self.messages = 0
        self.used = 0
        """Detections that reached the tracker."""
        self.drops: Counter[str] = Counter()
        self.now = 0
        """The time that faults are noted at; the owner keeps it current."""
        self._warnings = warnings
        self._warned: dict[str, list[str]] = {}
        self._faults: dict[str, tuple[int, str]] = {}
        self._arrivals: deque[int] = deque(maxlen=50)
        self._starved_since: float = math.inf

    def arrive(self, now: int) -> None:
        """Count a message."""
        self.now = now
        self.messages += 1
        self._arrivals.append(now)

    def drop(self, reason: str, count: int, advice: str = "") -> None:
        """Count what was dropped. With advice it is a fault; without, it is what the user asked for."""
        if count:
            self.drops[reason] += count
        if advice:
            self.fault(reason, advice)

    def fault(self, reason: str, advice: str) -> None:
        """Give a warning, and keep it in the diagnostics while it goes on."""
        self._faults[reason] = self.now, advice
        self.warn(reason, advice)

    def starve(self, advice: str) -> None:
        """Note that a filter has left nothing of a message. If that goes on for long, it is a fault."""
        self._starved_since = min(self._starved_since, self.now)
        if self.now - self._starved_since >= _STARVED:
            self.fault("filtered out", advice)

    def feed(self) -> None:
        """Note that some detections have passed the filters."""
        self._starved_since = math.inf

    def warn(self, kind: str, text: str) -> None:
        """Give a warning, unless one of its kind was given before."""
        if kind not in self._warned:
            self._warned[kind] = [text]
            self._warnings.append(f"{self.topic}: {text}")

    def revise(self, kind: str, text: str) -> None:
        """Give a warning again, a few times at most, if more is known now than it said."""
        said = self._warned.setdefault(kind, [])
        if text not in said and len(said) <= _REVISIONS:
            said.append(text)
            self._warnings.append(f"{self.topic}: {text}")

    def rewind(self) -> None:
        """Forget all times, since the clock has jumped back."""
        self._faults.clear()
        self.feed()
        self._arrivals.clear()

    def faults(self, now: int) -> dict[str, str]:
        """Return the advice for what went wrong lately, by reason."""
        return {reason: advice for reason, (when, advice) in self._faults.items() if now - when <= RECENT}

    def account(self) -> str:
        """Say what became of all that the topic gave."""
        drops = ", ".join(f"{count} as '{reason}'" for reason, count in self.drops.most_common())
        if not (drops or self.used):
            return f"its {self.messages} messages hold no object"
        return f"{self.used} detections reached the tracker" + (f", and it dropped {drops}" if drops else "")

    def silence(self, now: int) -> float | None:
        """Return the seconds since the last message, if one has come."""
        return (now - self._arrivals[-1]) / SECOND if self._arrivals else None

    def rate(self, now: int) -> float:
        """Return the recent messages a second, which falls when they stop."""
        times = [time for time in self._arrivals if now - time <= RECENT]
        if len(times) < 2:
            return len(times) * SECOND / RECENT
        period = (times[-1] - times[0]) / (len(times) - 1)
        return SECOND / max(period, (now - times[0]) / len(times), 1)
