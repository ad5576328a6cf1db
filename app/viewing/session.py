"""One open page: it keeps the file and the page in step, and has each change worked out."""

import asyncio
from collections.abc import Callable, Container, Coroutine, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from relc.dsl.diagnostics import RelcError
from relc.editing.findings import Overrides
from relc.editing.workers import JobProgress, WorkerFailed, Workers
from relc.viewing import jobs
from relc.viewing.jobs import Draft, Message
from relc.viewing.model_file import ModelFile

_NO_FILE = {"unsaved": "there is no such file; an edit here writes it"}
_POLL_SECONDS = 0.04
_GRACE_SECONDS = 1.0  # for cancelled work to end by itself: about what a new worker takes to load its libraries
# Each pane has a worker of its own, so that no picture holds up the numbers. Pictures wait for a pause in the changes.
_PANES = {"results": (jobs.results, 0.0), "diagram": (jobs.diagram, 0.3), "figures": (jobs.figures, 0.5)}


class PageSession:
    """Every message about the page's text carries the `serial` of the change that it answers."""

    def __init__(self, path: Path, overrides: Overrides, send: Callable[[Message], None]) -> None:
        self._file, self._send = ModelFile(path), send
        self._version = 0  # it counts the changes made elsewhere
        self._draft, self._serial = Draft(str(path), "", overrides, 0), 0
        self._workers = {pane: Workers(1, grace=_GRACE_SECONDS) for pane in (*_PANES, "download")}
        self._tasks: set[asyncio.Task[None]] = set()
        self._watcher = asyncio.create_task(self._watch())

    def change(self, serial: int, version: int, text: str, fields: dict[str, str], panes: list[str]) -> None:
        """The text is saved only if the page had seen the file's latest `version` when it was typed."""
        if version == self._version:
            self._save(text)
        edition = self._draft.edition + (text != self._draft.text)
        self._draft = self._draft._replace(text=text, edition=edition, fields=tuple(fields.items()))
        self._serial = serial
        self._cancel([*panes, "download"])
        for pane in panes:
            job, pause = _PANES[pane]
            self._start(pane, self._work(pane, job, pause=pause))

    def download(self, what: str, format: str) -> None:
        async def prepare() -> None:
            with TemporaryDirectory(prefix="relc-", ignore_cleanup_errors=True) as scratch:
                await self._work("download", jobs.download, what, format, scratch)

        self._start("download", prepare())

    async def close(self) -> None:
        self._watcher.cancel()
        self._cancel(self._workers)
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await asyncio.gather(*(workers.close() for workers in self._workers.values()))

    def _save(self, text: str) -> None:
        try:
            if text == self._file.text or self._file.write(text):
                self._send({"saved": text} if self._file.stamp() else _NO_FILE)
            else:
                self._announce()
        except RelcError as failure:
            self._send({"unsaved": failure.diagnostics[0].message})

    def _announce(self) -> None:
        self._version += 1
        self._send({"file": self._file.text, "version": self._version})

    async def _watch(self) -> None:
        """Polling works on every file system. The file is read once it holds still, and so not half written."""
        read, seen = None, self._file.stamp()
        while True:
            earlier, seen = seen, self._file.stamp()
            if earlier == seen != read:
                read = seen
                try:
                    if self._file.read() or not self._version:
                        self._announce()
                    elif not seen:
                        self._send(_NO_FILE)
                except RelcError as failure:
                    self._send({"unsaved": failure.diagnostics[0].message})
            await asyncio.sleep(_POLL_SECONDS)

    def _start(self, pane: str, work: Coroutine[Any, Any, None]) -> None:
        self._tasks.add(task := asyncio.create_task(work, name=pane))
        task.add_done_callback(self._tasks.discard)

    def _cancel(self, panes: Container[str]) -> None:
        for task in self._tasks:
            if task.get_name() in panes and not task.cancelling():  # a second time would cut its grace short
                task.cancel()

    async def _work(self, pane: str, job: Callable[..., Iterator[Message]], *arguments: str, pause: float = 0) -> None:
        heading, work = {"pane": pane, "serial": self._serial}, partial(jobs.answer, job, self._draft, *arguments)

        def report(item: Message | JobProgress) -> None:
            self._send(heading | ({"progress": item._asdict()} if isinstance(item, JobProgress) else item))

        await asyncio.sleep(pause)
        try:
            await self._workers[pane].run(work, report)
            report({"done": True})
        except WorkerFailed as failure:
            problem = {"message": f"{failure}\nhelp: relc's other commands may take more", "severity": "error"}
            report({"done": True, "errors": [problem], "progress": {"label": str(failure)}})
