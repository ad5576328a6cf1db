"""Cutting work off by CPU time, which a busy machine does not stretch."""

import signal
import time
import traceback
from contextlib import contextmanager


class OutOfTime(BaseException):
    """Not an Exception, so that no fallback in relc can take it for a method's failure."""


def _stop(_, frame):
    # Code that is left half loaded would crash a later model.
    modules = (outer.f_globals.get("__name__", "") for outer, _ in traceback.walk_stack(frame))
    if not any(name.startswith(("importlib", "llvmlite", "numba")) for name in modules):
        raise OutOfTime


class Allowance:
    """Seconds that several pieces of work share. A call into compiled code is let finish."""

    def __init__(self, seconds):
        self.seconds, self.spent = seconds, 0.0

    @contextmanager
    def spending(self):
        if self.spent >= self.seconds:
            raise OutOfTime
        start, before = time.process_time(), signal.signal(signal.SIGPROF, _stop)
        # It repeats, since a stop may be put off, or be lost within a finalizer.
        signal.setitimer(signal.ITIMER_PROF, self.seconds - self.spent, 0.5)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
            signal.signal(signal.SIGPROF, before)
            self.spent += time.process_time() - start
