"""The parts of `relc view` that need no browser: its file, its jobs and its refusals."""

import asyncio
import io
import socket
import zipfile
from base64 import b64decode
from functools import partial
from pathlib import Path

import pytest

import relc
from relc.editing.findings import Overrides
from relc.editing.workers import JobProgress, Workers
from relc.viewing import jobs
from relc.viewing.model_file import ModelFile
from relc.viewing.placing import at_ranges

TEXT = 'param λ = 1 "taux élevé"\n\nstate 0\n'
UNIT = """param λ = 0.5
param p = 0.8
param k = 2
clock g ~ erlang(k, mean=2)
state 0: up
state 1
0 -> 1 rate λ
1 -> 0 on g prob p
1 -> 1 on g prob 1 - p
measure A = fraction(up)
"""
QUEUE = """param n = 2
var x: 0..n
when x < n -> x = x + 1 rate 1
when x > 0 -> x = x - 1 rate 1
measure L = average(x)
"""


def answer(job, text, *arguments, path="m.rel", **fields):
    draft = jobs.Draft(str(path), text, Overrides(), 0, tuple(fields.items()))
    return {key: value for message in jobs.answer(job, draft, *arguments) for key, value in message.items()}


@pytest.fixture
def file(tmp_path):
    return ModelFile(tmp_path / "m.rel")


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n", 1).encode(),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.replace("λ", "x").encode("cp1252"),
    ],
)
def test_a_file_keeps_its_encoding_and_line_ends(file, data):
    file.path.write_bytes(data)
    assert file.read() and file.text.endswith('élevé"\n\nstate 0\n')
    assert file.write(file.text.replace("state 0", "state 7"))
    assert file.path.read_bytes() == data.replace(b"0", b"7")


def test_a_letter_that_the_encoding_lacks_makes_the_file_utf8(file):
    file.path.write_bytes("# é".encode("cp1252"))
    assert file.read() and file.write("# é λ")
    assert file.path.read_bytes() == "# é λ".encode()


def test_a_change_made_elsewhere_is_never_written_over(file):
    file.read()
    for theirs in ("# made meanwhile", "# and then changed"):
        file.path.write_text(theirs)
        assert not file.write("# mine")
        assert file.path.read_text() == file.text == theirs
    file.path.write_bytes(bytes(range(256)))
    with pytest.raises(relc.RelcError, match="not a plain text"):
        file.write("# mine")
    assert file.path.read_bytes() == bytes(range(256))


def test_text_that_could_not_be_read_back_is_not_written(file):
    with pytest.raises(relc.RelcError, match="NUL"):
        file.write("state\0")
    assert not file.path.exists()


@pytest.mark.parametrize(
    "marked",
    [
        "state 0‹›: up",
        'state 0 "at 3, 4"‹›   initial: up # at 1, 2',
        "state 0 ‹at 1,2› initial",
        "state at ‹at -1, +2›: at",
        "param c = 1\nstate 0 initial ‹at (c), 2*(c)› # (here)",
        'state 0 ‹at (1 +\n 1), 2› "later"',
        '# 😀 e\u0301\u2028state 0 "😀 e\u0301"‹›: up',
    ],
)
def test_where_a_drag_writes(marked):
    text = marked.replace("‹", "").replace("›", "")
    start, end = (len(marked.partition(sign)[0].encode("utf-16-le")) // 2 for sign in "‹›")
    assert list(at_ranges(relc.loads(text)._checked, text).values()) == [(start, end - 1)]


def test_only_states_with_a_statement_of_their_own_can_be_dragged():
    family = "state a\nfor k in 1..2: state s[k] at k, 2\na -> s[1] rate 1\ns[1] -> s[2] rate 1"
    assert list(answer(jobs.diagram, family)["shown"]["ranges"]) == ["a"]
    rules = answer(jobs.diagram, QUEUE, n="3")["shown"]
    assert (len(rules["places"]), rules["ranges"]) == (4, {})


def test_a_model_too_large_to_draw_says_so():
    shown = answer(jobs.diagram, QUEUE, n="200")["shown"]
    assert not shown["svg"] and "150" in shown["notes"][0]


def test_sliders_suit_their_parameters():
    assert [control["scale"] for control in answer(jobs.results, UNIT)["controls"]] == ["free", "chance", "whole"]


def test_a_field_takes_a_formula_and_supplies_a_missing_value():
    unset = UNIT.replace("λ = 0.5", "λ")
    assert "has no value" in answer(jobs.results, unset)["errors"][0]["message"]
    assert ">0.8<" in answer(jobs.results, unset, λ="1/10", gone="1")["shown"]["tables"]  # 10/(10 + 2/0.8)
    assert "in the field of `λ`" in answer(jobs.results, UNIT, λ="fast")["errors"][0]["message"]


def test_records_are_found_beside_the_file(tmp_path):
    (tmp_path / "t.csv").write_text("time\n1\n2\n3\n")
    text = UNIT.replace("erlang(k, mean=2)", 'fitted(exp, "t.csv", time="time")')
    assert ">0.4444444" in answer(jobs.results, text, path=tmp_path / "m.rel")["shown"]["tables"]  # 2/(2 + 2/0.8)


def test_a_latex_report_comes_with_its_pictures(tmp_path):
    saved = answer(jobs.download, "state 0\nstate 1\n0 -> 1 rate 1", "report", "tex", str(tmp_path))
    assert saved["name"] == "m.zip"
    assert zipfile.ZipFile(io.BytesIO(b64decode(saved["data"]))).namelist() == ["m-figure-1.pdf", "m.tex"]


def test_a_cancelled_job_ends_by_itself_and_its_worker_serves_again():
    async def cancel_and_go_on():
        workers, items = Workers(1, grace=60), asyncio.Queue()
        slow = jobs.Draft("m.rel", QUEUE.replace("n = 2", "n = 1000000"), Overrides(), 0)
        running = asyncio.create_task(workers.run(partial(jobs.results, slow), items.put_nowait))
        assert isinstance(await items.get(), JobProgress)
        running.cancel()
        await workers.run(partial(range, 1), items.put_nowait)
        await workers.close()
        return [item for _ in range(items.qsize()) if not isinstance(item := items.get_nowait(), JobProgress)]

    assert asyncio.run(cancel_and_go_on()) == [0]


def test_bad_usage_is_refused_before_anything_is_served(cli):
    Path("binary.rel").write_bytes(bytes(range(256)))
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for arguments, said in {
            ("m.rel", "--port", taken.getsockname()[1]): "cannot listen on port",
            ("m.rel", "--port", 70000): "there is no port",
            ("m.rel", "--set", "x="): "--set:1:",
            ("missing/m.rel",): "no such folder",
            (".",): "it is not a file",
            ("binary.rel",): "not a plain text file",
        }.items():
            status, out, err = cli("view", *arguments, "--no-browser")
            assert (status, out) == (2, "") and said in err
    assert not Path("m.rel").exists()
