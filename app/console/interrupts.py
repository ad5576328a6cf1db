"""Ctrl-C for the `relc` process: status 130 and no traceback, whatever is running."""

import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

INTERRUPTED = 130
_GRACE_SECONDS = 1.5


def exit_with_status_of(job: Callable[[], int]) -> NoReturn:
    """Ctrl-C unwinds the job, so that it can tidy up. If it lingers, or swallows the exception, it is cut short."""
    presses = []

    def interrupt(*_: object) -> None:
        presses.append(True)
        if len(presses) > 1:
            return
        from threading import Timer

        sys.unraisablehook = lambda _: None  # the exception may land in a finalizer or a callback from C
        deadline = Timer(_GRACE_SECONDS, os._exit, [INTERRUPTED])
        deadline.daemon = True
        deadline.start()
        raise KeyboardInterrupt

    status = INTERRUPTED
    try:
        if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # a background job goes on ignoring it
            signal.signal(signal.SIGINT, interrupt)
        try:
            status = job()
        finally:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
    except BaseException:
        if not presses:  # a library that is interrupted as it loads may raise anything
            raise
    if presses:
        with suppress(OSError):
            os.write(2, b"interrupted\n")
    sys.exit(INTERRUPTED if presses else status)
