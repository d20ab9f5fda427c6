"""Runs replays side by side."""

from __future__ import annotations

import multiprocessing
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

Apply = Callable[..., Iterable[Any]]
"""Like `map`."""


@contextmanager
def workers(jobs: int) -> Iterator[Apply]:
    """Provide a `map` over so many processes, which Ctrl-C ends without a word."""
    if jobs == 1:
        yield map
        return
    quiet = signal.SIGINT, signal.SIG_DFL
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), signal.signal, quiet)
    try:
        yield pool.map
    finally:
        pool.shutdown(cancel_futures=True)
