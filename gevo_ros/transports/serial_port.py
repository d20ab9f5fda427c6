"""A telemetry radio, which appears as a serial port."""

from __future__ import annotations

import errno
import math
import os
import select
import termios
from contextlib import suppress
from typing import Final

import serial

from gevo_ros.settings import SettingsError
from gevo_ros.transports.channel import DAMAGED, DOWN, RETRY, Drop, Outbox
from gevo_ros.transports.framing import Splitter, delimit

_BITS: Final = 10
"""On the line for each byte: start, eight of data, stop."""
_AHEAD: Final = 0.25
"""Seconds of bytes given to the driver, which cannot take them back. It keeps the line busy between two polls."""
_GAP: Final = 0.05
"""Seconds without a byte after which a frame is taken to have broken off, and the air to be free."""
_LONGEST_YIELD: Final = 0.2
"""Seconds for which a frame gives way to others. Past that it is sent anyway, so that noise cannot silence a robot."""
_TURN: Final = 4096
"""Bytes read at once."""
_FIXES: Final = {
    errno.ENOENT: "{} does not exist; plug the radio in, or find its name in /dev/serial/by-id",
    errno.EACCES: "no permission to open {}; run `sudo usermod -aG dialout $USER` and log in again",
    errno.EAGAIN: "another program has {} open; stop it, or use another radio",
    errno.EBUSY: "another program has {} open; stop it, or use another radio",
}
_FAILURES: Final = (OSError, ValueError, termios.error)


def device_from(address: str) -> tuple[str, int]:
    """Return the device and its baud rate, or raise `SettingsError`."""
    device, _, baud = (part.strip() for part in address.rpartition(":"))
    if not (device and baud.isdecimal() and len(baud) <= 8 and int(baud)):
        raise SettingsError(
            f"link.address is {address!r}, which serial cannot use; write DEVICE:BAUD, such as /dev/ttyUSB0:57600"
        )
    return device, int(baud)


class SerialPort:
    """A `Channel` that keeps trying to open its device, and writes no faster than the baud rate.

    While a peer's frame is coming in it holds its own back, since on a half-duplex channel both would be lost.
    """

    def __init__(self, address: str, drop: Drop) -> None:
        self._device, self._baud = device_from(address)
        self._drop = drop
        self._outbox, self._splitter = Outbox(drop), Splitter()
        self._port: serial.Serial | None = None
        self._descriptor: int | None = None
        self._unwritten = b""
        """The end of a frame that the driver took only part of."""
        self._retry_at = self._busy_until = self._heard_at = -math.inf
        self.problem = ""

    def fileno(self) -> int | None:
        """Return the device's descriptor."""
        return self._descriptor

    def write(self, data: bytes, now: float) -> None:
        """Write a frame, if the device is there."""
        if self._port is None:
            self._drop(DOWN)
        else:
            self._outbox.add(delimit(data), now)
            self._flush(now)

    def poll(self, now: float) -> list[bytes]:
        """Return the frames that have come whole."""
        if self._port is None and now >= self._retry_at:
            self._open(now)
        try:
            data = self._port.read(_TURN) if self._port else b""
        except _FAILURES:
            data = b""
            self._lose(now)
        frames, self._heard_at = self._splitter.feed(data), now if data else self._heard_at
        self._flush(now)
        for _ in range(frames.count(None)):
            self._drop(DAMAGED)
        return [frame for frame in frames if frame is not None]

    def close(self) -> None:
        """Close the device. What it has not sent is discarded, or closing would wait for it."""
        port, self._port, self._descriptor, self._unwritten = self._port, None, None, b""
        if port is not None:
            with suppress(*_FAILURES):
                port.reset_output_buffer()
            with suppress(*_FAILURES):
                port.close()

    def _open(self, now: float) -> None:
        self._retry_at = now + RETRY
        try:
            self._port = serial.Serial(self._device, self._baud, timeout=0, exclusive=True)
        except _FAILURES as error:
            other = "{} cannot be opened as a serial port at that baud rate; correct link.address"
            self.problem = _FIXES.get(getattr(error, "errno", 0), other).format(self._device)
        else:
            self._descriptor, self._splitter, self.problem = self._port.fileno(), Splitter(), ""

    def _lose(self, now: float) -> None:
        self.close()
        self.problem, self._retry_at = f"{self._device} has gone; plug the radio in again", now + RETRY

    def _flush(self, now: float) -> None:
        def take(data: bytes, waited: float) -> bool:
            if self._unwritten or self._descriptor is None or self._busy_until > now + _AHEAD:
                return False
            receiving = self._splitter.within_frame and now - self._heard_at < _GAP
            if waited < _LONGEST_YIELD and (receiving or select.select([self._descriptor], [], [], 0)[0]):
                return False
            self._unwritten = data
            self._busy_until = max(self._busy_until, now) + len(data) * _BITS / self._baud
            self._write(now)
            return True

        self._write(now)
        self._outbox.flush(take, now)

    def _write(self, now: float) -> None:
        """Write to the descriptor, since pyserial's own `write` spins for as long as the driver is full."""
        if self._unwritten and self._descriptor is not None:
            try:
                self._unwritten = self._unwritten[os.write(self._descriptor, self._unwritten) :]
            except BlockingIOError:
                pass
            except OSError:
                self._drop(DOWN)
                self._lose(now)
