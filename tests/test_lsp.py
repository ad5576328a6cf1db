"""The language server, through pygls's client and a real `relc lsp` process. `‸` marks the cursor."""

import asyncio
import json
import re
import subprocess
import sys
from collections import defaultdict
from functools import partial
from importlib.resources import files
from itertools import count

import pytest
from lsprotocol import types
from pygls.lsp.client import LanguageClient

from relc.compiler.driver import read_model
from relc.editing import workers
from relc.editing.analysis import examine
from relc.editing.document import SourceVersion
from relc.editing.findings import PENDING, Overrides

SPECS = sorted(path.name for path in files("relc.specs").iterdir() if path.name.endswith(".rel"))
PATIENCE = 120
MODEL = """time "hour"
param λ = 0.01 "failure rate"
let twice = 2λ
clock g ~ erlang(2, rate=0.25) "repair time"
state 0: up
state down "being mended": failed, down
0 -> down rate λ count visit
down -> 0 on g
measure MTSF = mean_time_to(failed) "time to failure"
measure A = fraction(up)
cost 5*frequency(visit)
"""
MILLIONS = """var x: 0..1500 = 0
var y: 0..1500 = 0
when x < 1500 -> x = x + 1 rate 1
when y < 1500 -> y = y + 1 rate 1
when x > 0 -> x = x - 1 rate 1
when y > 0 -> y = y - 1 rate 1
measure L = average(x*y)
"""


class Editor:
    def __init__(self, *options, encoding="utf-16"):
        self.runner, self.numbers = asyncio.Runner(), count()
        self.run(self._start(options, encoding))

    async def _start(self, options, encoding):
        self.client, self.published = LanguageClient("test", "1"), defaultdict(asyncio.Queue)

        @self.client.feature(types.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)
        def keep(params):
            self.published[params.uri].put_nowait(params)

        await self.client.start_io(sys.executable, "-m", "relc", "lsp", "--stdio", *options)
        hover = types.HoverClientCapabilities(content_format=[types.MarkupKind.Markdown])
        capabilities = types.ClientCapabilities(
            general=types.GeneralClientCapabilities(position_encodings=[encoding]),
            text_document=types.TextDocumentClientCapabilities(hover=hover),
        )
        await self.client.initialize_async(types.InitializeParams(capabilities))
        self.client.initialized(types.InitializedParams())

    def run(self, awaitable):
        return self.runner.run(asyncio.wait_for(awaitable, PATIENCE))

    def open(self, text):
        self.close()
        self.uri, self.version = f"file:///{next(self.numbers)}.rel", 0
        lines = re.split(r"\r\n|\n", text.partition("‸")[0])
        self.cursor = types.Position(len(lines) - 1, len(lines[-1].encode("utf-16-le")) // 2)
        item = types.TextDocumentItem(self.uri, "rel", 0, text.replace("‸", ""))
        self.client.text_document_did_open(types.DidOpenTextDocumentParams(item))
        return self

    def close(self):
        if hasattr(self, "uri"):
            closed = types.DidCloseTextDocumentParams(types.TextDocumentIdentifier(self.uri))
            self.client.text_document_did_close(closed)

    def change(self, text):
        self.version += 1
        name = types.VersionedTextDocumentIdentifier(version=self.version, uri=self.uri)
        change = types.TextDocumentContentChangeWholeDocument(text)
        self.client.text_document_did_change(types.DidChangeTextDocumentParams(name, [change]))
        return self

    def diagnostics(self):
        while (params := self.run(self.published[self.uri].get())).version not in (self.version, None):
            pass
        return list(params.diagnostics)

    def ask(self, method, params):
        async def request():
            send = getattr(self.client, f"text_document_{method}_async")
            return await send(params(text_document=types.TextDocumentIdentifier(self.uri), position=self.cursor))

        return self.run(request())

    def hover(self):
        return self.ask("hover", types.HoverParams).contents.value

    def value(self):
        return next(text for _ in range(PATIENCE) if PENDING not in (text := self.hover()))

    def completions(self):
        return {item.label: item for item in self.ask("completion", types.CompletionParams)}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        async def leave():
            await self.client.shutdown_async(None)
            self.client.exit(None)
            await self.client.stop()

        self.run(leave())
        self.runner.close()


@pytest.fixture(scope="module")
def editor():
    with Editor() as started:
        yield started


def corners(found):
    return found.range.start.line, found.range.start.character, found.range.end.character


def test_diagnostics_follow_the_typing(editor):
    assert editor.open(MODEL).diagnostics() == []
    (found,) = editor.change(MODEL.replace("fraction(up)", "fraction(upp)")).diagnostics()
    assert corners(found) == (9, 21, 24)
    assert "help: did you mean `up`?" in found.message
    editor.close()
    assert editor.diagnostics() == []


@pytest.mark.parametrize(
    ("text", "line", "severity", "said"),
    [
        (MODEL + "param x = 0,5", 11, 1, "decimal comma"),
        (MODEL.replace('mended"', 'mended" via'), None, 1, "via"),
        (MODEL.replace("0.25", "-1"), 3, 1, "`erlang` law"),
        (MODEL + "param idle = 1", 11, 2, "never used"),
        ("", 0, 1, ""),
    ],
)
def test_kinds_of_diagnostic(editor, text, line, severity, said):
    (found,) = editor.open(text).diagnostics()
    assert found.severity == severity and said in found.message
    assert line in (None, found.range.start.line)


def test_errors_found_by_listing_the_states(editor):
    editor.open("var x: 0..2 = 0\nwhen x >= 0 -> x = x + 1 rate 1")
    (found,) = editor.diagnostics() or editor.diagnostics()
    assert (found.severity, found.range.start.line) == (1, 1)


def test_related_places(editor):
    (found,) = editor.open(MODEL + "param lambda = 2").diagnostics()
    assert corners(found.related_information[0].location) == (1, 6, 7)


def test_positions_count_the_text_as_typed(editor):
    text = "\ufeffparam 𝜆 = 1\r\n# a\u2028# b\x0c\r\nstate 0\r\nlet e\u0301 = 𝜆‸ + cafe\u0301 + 1\r\n"
    (found,) = editor.open(text).diagnostics()
    assert corners(found) == (3, 14, 19)
    assert corners(editor.ask("definition", types.DefinitionParams)) == (0, 7, 9)


def test_positions_in_utf8_and_overrides():
    with Editor("--set", "lambda=0.5", "--set", "other=1", "--clock", "g ~ det(6)", encoding="utf-8") as editor:
        assert corners(editor.open("state 0\nlet λ = x").diagnostics()[0]) == (1, 9, 10)
        shown = editor.open(MODEL + "let x = 1\nmeasure B = ‸A").value()
        assert "\n0.25\n" in shown  # 2 hours up, 6 down
        assert "lambda=0.5" in shown and "other" not in shown


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("let x = 3‸lambda +", (1, 6, 7)),
        ("let x = tw‸ice", (2, 4, 9)),
        ("0 -> 0 on ‸g", (3, 6, 7)),
        ("0 -> ‸down", (5, 6, 10)),
        ("measure x = fraction(‸down", (5, 35, 39)),
        ("measure x = fraction(states(‸down))", (5, 6, 10)),
        ("measure x = p[‸0,down]", (4, 6, 7)),
        ("measure x = frequency(‸visit)", (6, 23, 28)),
        ("measure x = 1 - ‸A", (9, 8, 9)),
        ("measure x = ‸profit", (10, 0, 4)),
        ("let x = ‸0", None),
        ("# ‸twice", None),
    ],
)
def test_definition(editor, line, expected):
    found = editor.open(MODEL + line).ask("definition", types.DefinitionParams)
    assert (found and corners(found)) == expected


@pytest.mark.parametrize("name", SPECS)
def test_every_use_leads_where_the_checker_says(name):
    document = SourceVersion(name, (files("relc.specs") / name).read_text(encoding="utf-8"), "utf-16")
    scope = read_model(document.source).scope
    uses = [use for space in (scope.values, scope.states, scope.labels, scope.events) for use in space.uses]
    assert uses
    for span, symbol in uses:
        found = document.name_at(span.start)
        assert found, (span.line, span.text)
        is_any_member = span.where and span.text.endswith("]") and not found[1].is_family
        assert is_any_member or found[1].token.start == symbol.span.start, (span.line, span.text)


@pytest.mark.parametrize(
    ("line", "offered", "withheld"),
    [
        ("par‸", "param measure down", "λ rate"),
        ("0 -> ‸", "0 down", "λ param"),
        ("0 -> down ‸", "rate on", "count λ"),
        ("0 -> down on ‸", "g", "λ up"),
        ("0 -> down on g ‸", "prob restart count", "rate"),
        ("0 -> down rate 2la‸", "λ twice sqrt μ", "g A fraction"),
        ("0 -> down rate λ count vi‸", "visit", "up vi"),
        ("state 2 ‸", "initial via hold", "up"),
        ("state 2: up, ‸", "failed", "visit"),
        ("clock h ~ ‸", "weibull mixture", "λ sqrt"),
        ("clock h ~ mixture(0.5: gamma(‸", "shape= scale= λ", "sd="),
        ("clock h ~ exp(exp(‸", "λ", "rate= t"),
        ("clock h ~ shifted(1, ‸", "weibull shifted", "λ"),
        ("clock h ~ law(‸", "survival= hazard=", "t"),
        ("clock h ~ shifted(1, law(survival=exp(-‸", "t λ Gamma", "rate= weibull"),
        ("measure x = ‸", "A profit fraction λ", "up cdf"),
        ("measure x = survival(up and\n  (‸", "failed not states", "A visit"),
        ("measure x = survival(up, ‸", "λ", "up"),
        ("measure x = fraction(up ‸", "and or", "up"),
        ("var n: 0..\nwhen n > 0 -> ‸", "n stay", "λ"),
        ("var a: O, Fr = O\nwhen a == ‸", "O Fr a", "g"),
        ("0 -> down ‸", "rate on now", "prob"),
        ("0 -> down now ‸", "prob restart count", "rate"),
        ("part a = ‸", "unit model", "λ"),
        ("part a = unit(life=g, ‸", "repair= runs=", "λ"),
        ("part a = unit(life=‸", "g weibull", "λ"),
        ("part a = unit(life=weibull(‸", "shape= λ", "g"),
        ("crew team = 1\npart a = unit(life=g, crew=‸", "team", "g"),
        ("crew team = 1\npart a = unit(life=g)\nlabel x = atleast(1, a.‸", "a a.waiting team.busy", "a.failure"),
        ("for k in 1..2: part a[k] = unit(life=g)\nmeasure x = frequency(a[1].‸", ".failure", "visit"),
        ("figure A against ‸", "λ", "twice A"),
        ("for k ‸", "in", "λ"),
        ("for k in 1..‸", "λ", "A g"),
        ("for k in 1..2: ‸", "var when for", "λ"),
        ("for k in 1..2: var x[k]: 0..1\nfor k in 1..2: when x[k] > 0 -> ‸", "x[ stay", "λ"),
        ("hold g when ‸", "up any", "g"),
        ("measure x = total(if(‸", "up not", "visit"),
        ("measure x = chance_to(up, ‸", "avoiding= by=", "λ"),
        ("measure x = events(visit, until=‸", "failed", "visit"),
        ("param ‸", "α Ω", "twice"),
        ('param x = 1 "the ‸', "", "λ param"),
        ("param x = # ‸", "", "λ param"),
    ],
)
def test_completion(editor, line, offered, withheld):
    labels = set(editor.open(f"{MODEL}?? (\nparam z\n{line}").completions())
    assert set(offered.split()) <= labels and not labels & set(withheld.split())


def test_a_greek_letter_is_found_by_its_spelling(editor):
    item = editor.open(MODEL + "let x = 2lam‸").completions()["λ"]
    assert (item.filter_text, corners(item.text_edit)) == ("lambda", (11, 9, 12))


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ("measure x = ‸MTSF", "**measure MTSF**\n\n100 hour\n\ntime to failure"),
        ("measure x = ‸A", "0.92592"),  # 100/108
        ("let x = ‸λ", "0.01 per hour\n\nfailure rate"),
        ("let x = mean(‸g)", "erlang(2, rate=0.25), mean 8 hour"),
        ("measure x = mu[‸down]", "regenerative\n\nbeing mended"),
        ("measure x = frac‸tion(up)", "**function fraction(S)**\n\nthe long-run share"),
        ("param Γ = 1\nlet x = ‸Γ(Γ)", "gamma function"),
        ("clock Γ ~ det(3)\nclaim q[0,down](t) = ‸Γ(t)", "**clock Γ**"),
        ("clock h ~ ‸exp(exp(1))", "**law exp("),
        ("clock h ~ exp(‸exp(1))", "**function exp(x)**"),
        ("for k in 1..3: let c[k] = 7*k\nlet x = ‸c[2]", "**let c2**\n\n14"),
        ("measure x = ‸A +", "the model has errors"),
        ("param c\nmeasure ‸x = c*A", "has no value"),
        ('let ‸x = 1 "<b>[a](b) *c* `d`"', r"\<b\>\[a\](b) \*c\* \`d\`"),
    ],
)
def test_hover(editor, line, shown):
    assert shown in editor.open(MODEL + line).value()


def test_a_huge_model_holds_nothing_up(editor):
    assert editor.open(MILLIONS.replace("measure L", "measure ‸L")).diagnostics() == []
    assert PENDING in editor.hover()
    assert "\n\n0.25" in editor.change(MILLIONS.replace("1500", "1")).value()


def test_a_solve_is_given_up_at_the_time_limit():
    job = partial(examine, MILLIONS, Overrides())
    with pytest.raises(workers.WorkerFailed, match="takes over"):
        asyncio.run(workers.Workers(1, limit=0.2).run(job, lambda findings: None))


def test_the_server_ends_quietly_after_shutdown_and_exit():
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-m", "relc", "lsp"], **pipes) as server:
        for message in (
            {"id": 1, "method": "initialize", "params": {"capabilities": {}}},
            {"id": 2, "method": "shutdown"},
            {"method": "exit"},
        ):
            body = json.dumps({"jsonrpc": "2.0", **message}).encode()
            server.stdin.write(b"Content-Length: %d\r\n\r\n%s" % (len(body), body))
            server.stdin.flush()
            if "id" in message:
                length = int(server.stdout.readline().split()[1])
                while server.stdout.readline().strip():
                    pass
                assert "result" in json.loads(server.stdout.read(length))
        assert (server.wait(PATIENCE), server.stderr.read()) == (0, b"")


def test_a_missing_extra_and_a_bad_option_are_explained(cli, monkeypatch):
    assert "--set:1:" in cli("lsp", "--set", "x=").err
    monkeypatch.delitem(sys.modules, "relc.editing.server", raising=False)
    monkeypatch.setitem(sys.modules, "pygls.lsp.server", None)
    status, out, err = cli("lsp")
    assert (status, out) == (2, "") and "[lsp]" in err
