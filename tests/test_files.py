"""Model files as people save them, and the places they ask output to go."""

from pathlib import Path

import pytest

UNIT = 'param λ = 0.25 "café"\nstate 0: up\nstate 1\n0 -> 1 rate λ\n1 -> 0 rate 1\nmeasure A = fraction(up)\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(cli, encoding, line_end):
    Path("m.rel").write_bytes(UNIT.replace("\n", line_end).encode(encoding))
    assert " 0.8\n" in cli("solve", "m.rel").out


def test_greek_in_an_east_asian_code_page_is_put_down_to_the_encoding(cli):
    Path("m.rel").write_bytes(UNIT.encode("gbk"))
    assert "save the file as UTF-8" in cli("solve", "m.rel").err


@pytest.mark.parametrize(
    ("typed", "meant"), [("ups", "ups.rel"), ("usp.rel", "ups.rel"), ("a.rel", "a.rel.txt"), ("k.rel", None)]
)
def test_only_a_similar_file_is_suggested(cli, typed, meant):
    for name in ("ups.rel", "a.rel.txt"):
        Path(name).touch()
    assert (f"did you mean {meant}?" if meant else "`relc example`") in cli("solve", typed).err


@pytest.mark.parametrize(("junk", "said"), [("\0", "line 7 holds a NUL"), ("\x1b[32mlet x = 1\x1b[0m", "colour codes")])
def test_stray_characters_are_named(cli, junk, said):
    Path("m.rel").write_text(UNIT + junk, encoding="utf-8")
    status, _, err = cli("solve", "m.rel")
    assert (status, said in err, "\x1b" in err) == (2, True, False)


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("sweep a.rel -o out.xls", "which format"),
        ("sensitivity a.rel -o out.csv", "which format"),
        ("diagram a.rel -o out.jpg", "which format"),
        ("derive a.rel -o out.pdf", "does not write .pdf"),
        ("compile a.rel -o b.rel", "does not write .rel"),
        ("sweep a.rel -o missing/out.csv", "create the folder"),
        ("report a.rel -o .", "is a folder"),
        ("compare a.rel b.csv --vary λ=1,2 -o b.csv", "overwrite the model"),
        ("compare b.csv a.rel --vary λ=1,2 -o b.csv", "overwrite the model"),
    ],
)
def test_a_bad_output_is_refused_before_the_model_is_read(cli, command, said):
    for name in ("a.rel", "b.csv"):
        Path(name).write_text("no model")
    status, _, err = cli(*command.split())
    assert (status, said in err) == (2, True)
    assert [path.read_text() for path in Path().iterdir()] == ["no model"] * 2
