"""Runs every example in the README and docs/, each page in a folder of its own.

A block fenced as `rel NAME.rel` is saved under that name, and `rel + NAME.rel` is added to it; every model must
load. The lines of a `rel from SPEC` block must be in that shipped model. A `csv NAME.csv` block is saved too.
In a `console` block each `$` line is run, and must print what follows it, where `...` stands for anything.
It must succeed, unless what follows shows an error or a claim that fails.
`python` blocks share one name space, and `pycon` blocks are doctests in it.
"""

import doctest
import re
import shlex
from contextlib import suppress
from pathlib import Path

import pytest

import relc
from relc.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) *([^\n]*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, cli, spec):
    names = {}
    for language, argument, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "rel" and argument.startswith("from "):
            source = spec(argument.removeprefix("from ")).read_text(encoding="utf-8")
            assert statements(text) <= statements(source), argument
        elif language == "rel":
            path = Path(argument.removeprefix("+").strip() or "example.rel")
            earlier = path.read_text(encoding="utf-8") if argument.startswith("+") else ""
            path.write_text(earlier + text, encoding="utf-8")
            if not path.name.startswith("wrong"):
                relc.load(path)
        elif language == "csv":
            Path(argument).write_text(text, encoding="utf-8")
        elif language == "console":
            for session in re.split(r"^\$ ", text.replace("\\\n", " "), flags=re.MULTILINE)[1:]:
                check_command(cli, *session.split("\n", 1))
        elif language == "python":
            exec(text, names)
        elif language == "pycon":
            test = doctest.DocTestParser().get_doctest(text, names, page.name, str(page), 0)
            assert not doctest.DocTestRunner(optionflags=FLAGS).run(test, clear_globs=False).failed
            names |= test.globs


def statements(text):
    return {" ".join(line.split("#")[0].split()) for line in text.splitlines()}


def check_command(cli, command, expected):
    program, *arguments = shlex.split(command, comments=True)
    assert program == "relc"
    status, out, err = cli(*arguments)
    assert status == (2 if "error: " in expected else 1 if "FAILS" in expected else 0), f"{command}\n{err}{out}"
    if expected.strip():
        shown, wanted = (re.sub("─+", "─", text) for text in (err + out if status else out, expected))
        assert doctest.OutputChecker().check_output(wanted, shown, FLAGS), f"{command}\n{err}{out}"


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.+)", prose(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r'(?:\]\(|src=")(?!https?:)([^)#"]*)#?([^)"]*)', re.sub(r"`[^`\n]*`", "", prose(page)))
    for name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in prose(PAGES[0])] == []


def test_the_gallery_has_every_shipped_model():
    shown = re.findall(r"\$ relc example (\w+)", (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8"))
    assert set(shown) == {path.stem for path in (ROOT / "specs").glob("*.rel")}


def test_the_command_page_has_every_option(capsys):
    introduction, *sections = re.split(r"(?m)^## ", prose(ROOT / "docs" / "command.md"))
    sections = dict(section.split("\n", 1) for section in sections)
    commands = {path.stem for path in (ROOT / "app" / "commands").glob("[a-z]*.py")} - {"common"}
    assert commands == set(sections) - {"Errors"}
    for command in commands:
        with suppress(SystemExit):
            main(["help", command])
        options = set(re.findall(r"(?m)^  (?:-\w.*?, )?(--[\w-]+)", capsys.readouterr().out))
        assert "--help" in options
        assert options <= set(re.findall(r"--[\w-]+", introduction + sections[command])), command
