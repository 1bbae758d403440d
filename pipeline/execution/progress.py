"""Progress on standard error: a bar on a terminal or in a notebook, and plain lines in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

LOG_INTERVAL_S = 5.0


@contextmanager
def progress_bar(label: str, total: float | None, show: bool) -> Iterator[Callable[[float], None]]:
    """Yield a function that advances the bar by an amount. `total` is None if it is unknown."""
    if not show:
        yield lambda _: None
    elif sys.stderr.isatty() or "ipykernel" in sys.modules:
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
            task = bar.add_task(label, total=total)
            yield lambda amount: bar.advance(task, amount)
    else:
        done, last_s = 0.0, time.monotonic()

        def advance(amount: float) -> None:
            nonlocal done, last_s
            done += amount
            if total and time.monotonic() - last_s > LOG_INTERVAL_S:
                last_s = time.monotonic()
                print(f"{label}: {done / total:.0%}", file=sys.stderr)

        print(f"{label} ...", file=sys.stderr)
        yield advance
