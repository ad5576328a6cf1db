"""Runs jobs in child processes, which unlike threads can be stopped in the middle of a large solve."""

import asyncio
import gc
import os
import pickle
import queue
import sys
import threading
import time
from asyncio.subprocess import PIPE, Process
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO, NamedTuple, NoReturn, TypeVar

from relc.runtime.progress import Report, shown_by

MAX_BYTES = 4 * 2**30
_HEADER_BYTES = 8
_PROGRESS_SECONDS = 0.1  # between reports: the eye follows no more
_GIVE_UP = "give up"
Item = TypeVar("Item")


class WorkerFailed(Exception):
    """Says why a job did not reach its end."""


class JobProgress(NamedTuple):
    label: str
    share: float


class Workers:
    """A cancelled job ends at its next report of progress. If that takes over `grace` seconds, its process is ended."""

    def __init__(self, at_once: int, limit: float | None = None, grace: float = 0) -> None:
        self._limit, self._grace = limit, grace
        self._idle: Process | None = None  # kept, since loading the libraries takes longer than most solves
        self._turns = asyncio.Semaphore(at_once)

    async def run(self, job: Callable[[], Iterable[Item]], report: Callable[[Item | JobProgress], None]) -> None:
        """Reports what the job yields, and its progress, as they come. The job is pickled."""
        async with self._turns:
            process, self._idle = self._idle, None
            if process is None or process.returncode is not None:
                process = await _start()
            assert process.stdin
            process.stdin.write(_framed(job))
            answered = asyncio.create_task(_relay(process, report))
            try:
                await asyncio.wait([answered], timeout=self._limit)
                if not answered.done():
                    raise WorkerFailed(f"this model takes over {self._limit} s")
                if not answered.result():
                    raise WorkerFailed("the solver stopped, perhaps for lack of memory")
            except asyncio.CancelledError:
                if self._grace:
                    process.stdin.write(_framed(_GIVE_UP))
                    await asyncio.wait([answered], timeout=self._grace)
                raise
            finally:
                if answered.done() and not answered.cancelled() and answered.result() and not self._idle:
                    self._idle = process
                else:
                    answered.cancel()
                    await _stop(process)

    async def close(self) -> None:
        process, self._idle = self._idle, None
        if process:
            await _stop(process)


async def _relay(process: Process, report: Callable[[Any], None]) -> bool:
    """Whether the process lived to the end of its job."""
    assert process.stdout
    try:
        while size := int.from_bytes(await process.stdout.readexactly(_HEADER_BYTES)):
            report(pickle.loads(await process.stdout.readexactly(size)))
    except (EOFError, OSError):
        return False
    return True


async def _start() -> Process:
    # -P: the editor's folder may hold anyone's Python files, which must not be imported.
    command = (sys.executable, "-P", "-c", f"from {__name__} import serve; serve()")
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    # In a session of its own it does not hear Ctrl-C, which is for the server to answer.
    return await asyncio.create_subprocess_exec(
        *command, stdin=PIPE, stdout=PIPE, env=environment, start_new_session=True
    )


async def _stop(process: Process) -> None:
    with suppress(ProcessLookupError):
        process.kill()
    await asyncio.sleep(0)  # a cancelled `_relay` lets go of the pipe
    await process.communicate()


def _framed(message: object) -> bytes:
    data = pickle.dumps(message)
    return len(data).to_bytes(_HEADER_BYTES) + data


class _GivenUp(BaseException):
    """Unwinds a job that is no longer wanted."""


class _Assignment:
    """One job, on the child's side."""

    def __init__(self, pickled: bytes, answers: BinaryIO) -> None:
        self._pickled, self._answers = pickled, answers
        self._next_report = 0.0
        self.is_wanted = True

    def carry_out(self) -> None:
        """Sends each item, and then an empty frame."""
        with suppress(_GivenUp), shown_by(self._progress):
            for item in pickle.loads(self._pickled)():
                self._send(_framed(item))
        self._send(bytes(_HEADER_BYTES))

    @contextmanager
    def _progress(self, label: str) -> Iterator[Report]:
        def report(share: float) -> None:
            if not self.is_wanted:
                raise _GivenUp
            if time.monotonic() > self._next_report:
                self._next_report = time.monotonic() + _PROGRESS_SECONDS
                self._send(_framed(JobProgress(label, float(share))))

        self._send(_framed(JobProgress(label, 0)))
        yield report

    def _send(self, frame: bytes) -> None:
        self._answers.write(frame)
        self._answers.flush()


def serve() -> None:
    """The child's side."""
    with suppress(ImportError, ValueError, OSError):  # not every system has this limit
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (MAX_BYTES, MAX_BYTES))
    gc.set_threshold(200_000)  # as in cli.py: it saves a third of the time of reading a model
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    assignments: queue.SimpleQueue[_Assignment] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(assignments, answers), daemon=True).start()
    try:
        while True:
            assignments.get().carry_out()
    except (MemoryError, BrokenPipeError, KeyboardInterrupt):
        os._exit(1)


def _listen(assignments: "queue.SimpleQueue[_Assignment]", answers: BinaryIO) -> NoReturn:
    """Ends the process when the server goes away, even in the middle of a solve."""
    with open(sys.stdin.fileno(), "rb", closefd=False) as server:
        while size := int.from_bytes(server.read(_HEADER_BYTES)):
            if (request := server.read(size)) != pickle.dumps(_GIVE_UP):
                assignments.put(latest := _Assignment(request, answers))
            else:
                latest.is_wanted = False
    os._exit(0)
