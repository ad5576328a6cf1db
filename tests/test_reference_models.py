"""Small models with independently computed answers, and one of them as users paste and mistype it."""

import codecs
import math
import re
from pathlib import Path

import pytest

import relc

MODELS = Path(__file__).parent / "models"
STANDBY = (MODELS / "standby.rel").read_text(encoding="utf-8")
STANDBY_MEASURES = {
    "MTSF": 1167.3951988534575,
    "U": 0.006274371145231178,
    "V": 0.00900627437114523,
    "outages": 0.0009309819174024571,
}

# Model, replaced clocks, changed parameters, measures.
REFERENCE = [
    ("standby", [], {}, STANDBY_MEASURES),
    (
        "standby",
        [],
        {"lambda": 1e-12},
        {
            "MTSF": 1.0000000000166667e23,
            "U": 6.666666666629629e-23,
            "V": 9.9999999999e-13,
            "outages": 9.999999999933333e-24,
        },
    ),
    (
        "restart",
        [],
        {},
        {
            "MTSF": 1167.3951988534575,
            "U": 0.009281645222330487,
            "V": 0.008979019025543647,
            "outages": 0.0009281645222330488,
        },
    ),
    ("stiff_spares", [], {}, {"MTSF": 1.000002000003e24, "U": 9.99999e-25}),
    ("stiff_spares", ["g ~ det(1)"], {}, {"MTSF": 5.999995500010575e24, "U": 4.1666808333425e-26}),
    ("busy_queue", [], {}, {"MTSF": 192.15569124524112, "U": 0.01663174782894645}),
    (
        "via_cycle",
        [],
        {},
        {"MTSF": 1437.5001051495576, "U": 0.0019691474422133598, "calls": 0.848862153525289},
    ),
    ("two_fates", [], {}, {"G": 0.1875, "D": 0.75, "T": math.inf, "T2": 0.25, "Z": 0.0}),
    ("awkward_names", [], {}, {"S": 0.10638297872340426}),
    (
        "kernel_values",
        [],
        {},
        {
            "a": 0.9529674480915051,
            "b": 0.04703255190849483,
            "c": 4.703255190849482,
            "d": 5.7,
            "MTSF": 2226.1869905455505,
        },
    ),
]

PASTED = (
    STANDBY.replace('0.01 "failure rate"', "1×10^−2 “failure rate”")
    .replace("->", "→")
    .replace(" = ", "\N{NO-BREAK SPACE}=\t")
    .rstrip()
)
WINDOWS_LINES = STANDBY.replace("\n", "\r\n")
ENCODED = {
    "bom_crlf": codecs.BOM_UTF8 + WINDOWS_LINES.encode("utf-8"),
    "utf16_little_endian": codecs.BOM_UTF16_LE + WINDOWS_LINES.encode("utf-16-le"),
    "utf16_big_endian": codecs.BOM_UTF16_BE + STANDBY.encode("utf-16-be"),
    "pasted": PASTED.encode("utf-8"),
}

# Right text, wrong text, the line to blame (None if several would do), a word the error must contain.
MISTAKES = {
    "misspelt_parameter": ("1 -> 2 rate λ", "1 -> 2 rate lamda", 9, "lamda"),
    "unknown_state": ("2 -> 1 on g", "2 -> 7 on g", 10, "7"),
    "probabilities_fall_short": ("1 -> 0 on g", "1 -> 0 on g prob 2/3", 8, "prob"),
    "decimal_comma": ("0.01", "0,01", 2, "decimal"),
    "false_via": ("state 1:", "state 1 via:", None, "via"),
    "negative_rate": ("0.01", "-0.01", None, "negative"),
    "misspelt_label": ("fraction(failed)", "fraction(faild)", 12, "failed"),
    "unnamed_arguments": ("erlang(3, mean=10)", "weibull(2, 10)", 3, "shape"),
    "ambiguous_division": ("1 -> 2 rate λ", "1 -> 2 rate 1/2λ", 9, "ambiguous"),
    "tower_of_powers": ("0.01", "9^9^9^9", 2, "error"),
}


@pytest.mark.parametrize(("name", "clocks", "params", "expected"), REFERENCE)
def test_model_matches_its_reference_solution(name, clocks, params, expected):
    measures = relc.load(MODELS / f"{name}.rel", clocks=clocks).solve(**params)
    assert {measure: measures[measure] for measure in expected} == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize("variant", ENCODED)
def test_encoding_and_typography_do_not_change_the_answer(variant, tmp_path):
    path = tmp_path / "standby.rel"
    path.write_bytes(ENCODED[variant])
    assert dict(relc.load(path).solve()) == pytest.approx(STANDBY_MEASURES, rel=1e-10, abs=0)


@pytest.mark.parametrize("mistake", MISTAKES)
def test_mistake_is_reported_with_its_place(mistake, tmp_path):
    right, wrong, line, word = MISTAKES[mistake]
    assert STANDBY.count(right) == 1
    path = tmp_path / "standby.rel"
    path.write_text(STANDBY.replace(right, wrong), encoding="utf-8")

    with pytest.raises(relc.RelcError) as raised:
        relc.load(path).solve()

    report = str(raised.value)
    place = re.match(rf"{re.escape(str(path))}:(\d+):\d+: error:", report)
    assert place, report
    assert line in (None, int(place[1])), report
    assert word in report.replace(str(path), "")
