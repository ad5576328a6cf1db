"""Long jobs say how far they are. Whether and how that is shown is up to the caller."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Report = Callable[[float], None]  # takes the share done, from 0 to 1
Display = Callable[[str], AbstractContextManager[Report]]

_display: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def shown_by(display: Display | None) -> Iterator[None]:
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


@contextmanager
def task(label: str) -> Iterator[Report]:
    """Only the outermost task is shown."""
    display = _display.get()
    with display(label) if display else nullcontext(lambda share: None) as report, shown_by(None):
        yield report
