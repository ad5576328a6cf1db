"""The language server. It only reads tokens; checking and solving go to workers.py, so no request waits on them."""

import asyncio
from functools import partial

from lsprotocol import types
from pygls.lsp.server import LanguageServer
from pygls.uris import to_fs_path

from relc.editing.analysis import examine
from relc.editing.completion import complete
from relc.editing.document import SourceVersion
from relc.editing.findings import PENDING, Findings, Overrides, PlacedDiagnostic
from relc.editing.hover import VALUED_KINDS, describe
from relc.editing.places import name_key
from relc.editing.workers import JobProgress, WorkerFailed, Workers
from relc.version import VERSION

MAX_SECONDS = 30
_MOST_AT_ONCE = 3
_PAUSE_SECONDS = 0.2  # of typing, before a text is checked
_HOVER_SECONDS = 1.0  # that a hover waits for its value
_SEVERITIES = {
    "error": types.DiagnosticSeverity.Error,
    "warning": types.DiagnosticSeverity.Warning,
    "note": types.DiagnosticSeverity.Information,
}


class _Revision:
    """One version of an open file, and what has been found out about it so far."""

    def __init__(self, server: "Server", uri: str) -> None:
        opened = server.workspace.get_text_document(uri)
        self.document = SourceVersion(uri, opened.source, server.workspace.position_encoding or "utf-16")
        self.findings = Findings((), {}, PENDING)
        self._server = server
        self._version = opened.version
        self._published: tuple[PlacedDiagnostic, ...] | None = None
        self.task = asyncio.create_task(self._examine())

    async def _examine(self) -> None:
        await asyncio.sleep(_PAUSE_SECONDS)
        job = partial(examine, self.document.text, self._server.overrides, to_fs_path(self.document.source.name) or "")
        try:
            await self._server.workers.run(job, self._report)
        except WorkerFailed as failure:
            note = PlacedDiagnostic(f"not checked to the end: {failure}\nhelp: run `relc solve`", "note", 0, 0)
            absence = f"No value: {failure}; run relc solve."
            self._report(self.findings._replace(problems=(*self.findings.problems, note), absence=absence))

    def _report(self, findings: Findings | JobProgress) -> None:
        if isinstance(findings, JobProgress):
            return
        self.findings = findings
        if findings.problems != self._published:
            self._published = findings.problems
            diagnostics = [_diagnostic(self.document, problem) for problem in findings.problems]
            self._server.text_document_publish_diagnostics(
                types.PublishDiagnosticsParams(self.document.uri, diagnostics, self._version)
            )


class Server(LanguageServer):
    def __init__(self, overrides: Overrides) -> None:
        # Whole texts, because pygls misplaces an edit that follows a form feed or a Unicode line separator.
        super().__init__("relc", VERSION, text_document_sync_kind=types.TextDocumentSyncKind.Full)
        self.overrides = overrides
        self.workers = Workers(_MOST_AT_ONCE, limit=MAX_SECONDS)
        self.revisions: dict[str, _Revision] = {}
        self.feature(types.TEXT_DOCUMENT_DID_OPEN)(_opened)
        self.feature(types.TEXT_DOCUMENT_DID_CHANGE)(_changed)
        self.feature(types.TEXT_DOCUMENT_DID_CLOSE)(_closed)
        self.feature(types.TEXT_DOCUMENT_DEFINITION)(_definition)
        self.feature(types.TEXT_DOCUMENT_COMPLETION)(_completion)
        self.feature(types.TEXT_DOCUMENT_HOVER)(_hover)
        self.feature(types.SHUTDOWN)(_shutdown)

    def forget(self, uri: str) -> None:
        if revision := self.revisions.pop(uri, None):
            revision.task.cancel()

    def revise(self, uri: str) -> None:
        self.forget(uri)
        self.revisions[uri] = _Revision(self, uri)


# pygls passes the server to a handler whose first parameter is called `ls`.
def _opened(ls: Server, params: types.DidOpenTextDocumentParams) -> None:
    ls.revise(params.text_document.uri)


def _changed(ls: Server, params: types.DidChangeTextDocumentParams) -> None:
    ls.revise(params.text_document.uri)


def _closed(ls: Server, params: types.DidCloseTextDocumentParams) -> None:
    ls.forget(params.text_document.uri)
    ls.text_document_publish_diagnostics(types.PublishDiagnosticsParams(params.text_document.uri, []))


async def _shutdown(ls: Server, params: None) -> None:
    tasks = [revision.task for revision in ls.revisions.values()]
    for uri in list(ls.revisions):
        ls.forget(uri)
    await asyncio.gather(*tasks, return_exceptions=True)
    await ls.workers.close()


def _definition(ls: Server, params: types.DefinitionParams) -> types.Location | None:
    if revision := ls.revisions.get(params.text_document.uri):
        document = revision.document
        if found := document.name_at(document.offset(params.position)):
            return types.Location(document.uri, document.range(found[1].token.start, found[1].token.end))
    return None


def _completion(ls: Server, params: types.CompletionParams) -> list[types.CompletionItem]:
    revision = ls.revisions.get(params.text_document.uri)
    return complete(revision.document, revision.document.offset(params.position)) if revision else []


async def _hover(ls: Server, params: types.HoverParams) -> types.Hover | None:
    revision = ls.revisions.get(params.text_document.uri)
    if revision is None:
        return None
    offset = revision.document.offset(params.position)
    if not (found := revision.document.name_at(offset) or revision.document.builtin_at(offset)):
        return None
    token, declaration = found
    if declaration.kind in VALUED_KINDS and name_key(declaration.kind, declaration.name) not in revision.findings.facts:
        await asyncio.wait([revision.task], timeout=_HOVER_SECONDS)
    contents = describe(declaration, revision.findings, _hover_markup(ls.client_capabilities))
    return types.Hover(contents, revision.document.range(token.start, token.end))


def _hover_markup(capabilities: types.ClientCapabilities) -> types.MarkupKind:
    hover = capabilities.text_document and capabilities.text_document.hover
    return hover.content_format[0] if hover and hover.content_format else types.MarkupKind.PlainText


def _diagnostic(document: SourceVersion, problem: PlacedDiagnostic) -> types.Diagnostic:
    related = [
        types.DiagnosticRelatedInformation(types.Location(document.uri, document.range(start, end)), note)
        for note, start, end in problem.notes
    ]
    return types.Diagnostic(
        document.range(problem.start, problem.end),
        problem.message,
        severity=_SEVERITIES[problem.severity],
        source="relc",
        related_information=related or None,
    )
