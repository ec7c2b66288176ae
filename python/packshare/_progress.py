"""The progress of long work, on `sys.stderr`, where a notebook shows it too."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import TypeAlias

Callback: TypeAlias = Callable[[float, str], object]
Progress: TypeAlias = bool | Callback

_BAR_DELAY = 1.0
_LINE_INTERVAL = 10.0
_BAR_WIDTH = 24


@contextlib.contextmanager
def shown(progress: Progress) -> Iterator[Callback | None]:
    """Gives what the native module should call, and removes any bar afterwards."""
    if callable(progress) or not progress:
        yield progress if callable(progress) else None
        return
    display = _Display()
    try:
        yield display.update
    finally:
        display.clear()


class _Display:
    """A bar on a terminal or in a notebook, and elsewhere a plain line now and then."""

    def __init__(self) -> None:
        self._start = self._last_line = time.monotonic()
        self._drawn = 0

    def update(self, fraction: float, activity: str) -> None:
        now = time.monotonic()
        if not _is_live():
            if now - self._last_line >= _LINE_INTERVAL:
                self._last_line = now
                _write(f"{fraction:4.0%} {activity}\n")
        elif now - self._start >= _BAR_DELAY:
            bar = ("=" * int(fraction * _BAR_WIDTH)).ljust(_BAR_WIDTH)
            line = f"[{bar}] {fraction:4.0%} {now - self._start:.0f}s {activity}"
            _write("\r" + line.ljust(self._drawn))
            self._drawn = len(line)

    def clear(self) -> None:
        if self._drawn:
            _write("\r" + " " * self._drawn + "\r")


def _is_live() -> bool:
    with contextlib.suppress(AttributeError, ValueError):
        return type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty()
    return False


def _write(text: str) -> None:
    # A missing or closed stream is no reason to lose a run.
    with contextlib.suppress(AttributeError, OSError, ValueError):
        sys.stderr.write(text)
        sys.stderr.flush()
