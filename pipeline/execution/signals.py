"""Stopping on request: SIGTERM and a closed terminal unwind the run just as Ctrl-C does."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

# Launchers signal a process and then its group. The echo must not cut the clearing up short.
_ECHO_S = 5.0
_asked_s: float | None = None


@contextmanager
def stopping_cleanly() -> Iterator[None]:
    """Turn the signals into KeyboardInterrupt, but leave alone those that the caller handles."""
    global _asked_s
    replaced = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                replaced[number] = signal.signal(number, _stop)
    try:
        yield
    finally:
        for number, handler in replaced.items():
            signal.signal(number, handler)
        if replaced:
            _asked_s = None


def stop_if_asked() -> None:
    """Raise again, for an interrupt that came in a finaliser or a callback and was dropped."""
    if _asked_s is not None:
        raise KeyboardInterrupt


def _stop(*_: object) -> None:
    global _asked_s
    if _asked_s is None or time.monotonic() - _asked_s > _ECHO_S:
        _asked_s = time.monotonic()
        raise KeyboardInterrupt
