"""The command as a process: narrow terminals, odd locales, failing streams and Ctrl-C."""

import io
import os
import shlex
import subprocess
import sys

import pytest

from relc.render.tables import Table
from relc.render.terminal import tables_as_text

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs a POSIX shell and /dev/full")
UNIT = "param λ = 1\nparam spare = 1\nstate 0: up\nstate 1\n0 -> 1 rate λ\n1 -> 0 rate 1\nmeasure Ā = fraction(up)\n"
RELC = f"{shlex.quote(sys.executable)} -m relc"


@pytest.fixture
def shell(tmp_path):
    (tmp_path / "m.rel").write_text(UNIT, encoding="utf-8")
    return lambda line: subprocess.run(line, shell=True, cwd=tmp_path, capture_output=True, encoding="utf-8")


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("width", [80, 40, 12])
def test_a_narrow_terminal_loses_no_digit(monkeypatch, width):
    monkeypatch.setenv("COLUMNS", str(width))
    monkeypatch.setenv("TERM", "xterm")
    numbers = [f"{k}.234567891e-05" for k in range(1, 9)]
    table = Table("", ["x", *"ABCDEFGH"], [["0.125", *numbers]], numeric=range(9))
    rows = [line for line in tables_as_text([table], Terminal()).splitlines() if "e-05" in line]
    assert [word for row in rows for word in row.split()[1:]] == numbers
    assert all(row.startswith("0.125") and len(row) <= max(width, 23) for row in rows)


def test_an_ascii_locale_takes_greek_arguments_and_accented_paths(shell):
    ascii_only = "LC_ALL=C PYTHONIOENCODING=ascii PYTHONUTF8=0"
    done = shell(f"mv m.rel 'é t.rel'; {ascii_only} {RELC} solve 'é t.rel' --set λ=0.25")
    assert (done.returncode, " 0.8\n" in done.stdout, (done.stdout + done.stderr).isascii()) == (0, True, True)


def test_an_ascii_locale_keeps_accents_and_greek_in_files(shell, tmp_path):
    relc = f"LC_ALL=C PYTHONUTF8=0 PYTHONCOERCECLOCALE=0 {RELC}"
    done = shell(f"cp m.rel é.rel; {relc} compare é.rel m.rel --vary λ=1,2 -o out.csv && {relc} diagram é.rel")
    assert (done.returncode, "λ" in done.stdout) == (0, True)
    assert "Ā é" in (tmp_path / "out.csv").read_text(encoding="utf-8")


def test_a_home_that_cannot_be_written_is_no_matter(shell):
    done = shell(f"HOME=m.rel XDG_CONFIG_HOME= MPLCONFIGDIR= {RELC} sweep m.rel --vary λ=1,2 -o out.svg")
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.parametrize("line", ["solve m.rel >&-", "solve m.rel >/dev/full", "example >&-", "--version >/dev/full"])
def test_a_result_that_cannot_be_printed_is_an_error(shell, line):
    done = shell(f"PYTHONUNBUFFERED= {RELC} {line}")
    assert (done.returncode, "output failed" in done.stderr, "Error" in done.stderr) == (2, True, False)


@pytest.mark.parametrize("redirection", ["2>&-", "2>/dev/full"])
def test_a_warning_that_cannot_be_printed_does_not_cost_the_result(shell, redirection):
    done = shell(f"{RELC} solve m.rel {redirection}")
    assert (done.returncode, " 0.5\n" in done.stdout, "warning" in done.stdout) == (0, True, False)


def test_a_reader_that_has_gone_is_no_error(spec):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*shlex.split(RELC), "solve", spec("starter")], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (0, b"")


INTERRUPTED = """
import signal, sys, time
from relc.cli import run_as_process
signal.signal(signal.SIGINT, signal.default_int_handler)

def press():
    signal.raise_signal(signal.SIGINT)

def disguise():
    try:
        press()
    except KeyboardInterrupt:
        raise ImportError from None

def swallow():
    try:
        press()
    except KeyboardInterrupt:
        time.sleep(600)

def watch(event, details):
    if event == {event!r} and {subject!r} in str(details[0]):
        {action}()

sys.addaudithook(watch)
run_as_process()
"""


@pytest.mark.parametrize(
    ("event", "subject", "action"),
    [
        ("import", "argparse", "press"),
        ("import", "lark", "disguise"),
        ("import", "lark", "swallow"),
        ("os.rename", ".relc-", "press"),
    ],
)
def test_ctrl_c_leaves_no_traceback_and_no_file(tmp_path, event, subject, action):
    script = INTERRUPTED.format(event=event, subject=subject, action=action)
    done = subprocess.run([sys.executable, "-c", script, "example", "-o", "m.rel"], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stderr.replace(b"interrupted\n", b""), os.listdir(tmp_path)) == (130, b"", [])
