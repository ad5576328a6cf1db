"""The shipped models against independent high-precision solutions and the papers' printed figures."""

from decimal import Decimal
from importlib.resources import files

import pytest

import relc

SPECS = files("relc.specs")

# Model, replaced clocks, changed parameters, every measure.
REFERENCE = [
    (
        "id_fans",
        [],
        {},
        {
            "MTSF": 1982466058.2165458,
            "AF": 0.998998140573523,
            "AR": 0.0003372512899483148,
            "B": 0.0030614313880164504,
            "DT": 0.0006646030872502149,
            "profit": 69332.23638349886,
        },
    ),
    (
        "power_factor",
        [],
        {},
        {
            "MTSF": 3976628.8618749245,
            "AC": 0.9094988969528215,
            "AU": 0.09050102223482373,
            "BF": 7.498410449603639e-05,
            "BT": 9.99788059947152e-05,
            "BP": 6.665253732981013e-05,
            "BO": 9.997880599471519e-06,
            "V": 0.0009995365274310865,
            "FR": 0.00029993641798414556,
            "TR": 0.0001999576119894304,
            "profit": 953.6583076196455,
        },
    ),
    (
        "gas_turbines",
        [],
        {},
        {
            "MTSF": 111030021879.31297,
            "A": 0.9686142778723709,
            "AR": 0.0010604910758886899,
            "AS": 0.00024267097177438184,
            "DT": 0.030082559861628215,
            "MI": 0.004804634314843109,
            "PI": 0.010620770590705821,
            "MJ": 0.014413902944529327,
            "B": 0.0015464142775509229,
            "V": 0.00012446693470659966,
            "profit": 33679.12259129099,
        },
    ),
    (
        "boilers_1",
        [],
        {},
        {
            "MTSF": 4214.285714285715,
            "A": 0.9952846076119906,
            "B": 0.04008083529808016,
            "V": 0.0019198383294038396,
            "profit": 4941.4786123273825,
        },
    ),
    (
        "boilers_2",
        [],
        {},
        {
            "MTSF": 2666.6666666666665,
            "A": 0.9925711927362774,
            "B": 0.04044572843582336,
            "V": 0.0019191085431283534,
            "profit": 4927.620718118035,
        },
    ),
    (
        "plant_fans",
        [],
        {},
        {
            "MTSF": 74161.95708965034,
            "A": 0.9997614290528223,
            "B": 0.009307479567791318,
            "V": 0.0005448808862377148,
            "profit": 4990.543840280522,
        },
    ),
    (
        "id_fans",
        ["g ~ det(10)"],
        {},
        {
            "MTSF": 1979785566.8149335,
            "AF": 0.9989981377835218,
            "AR": 0.00033725746458123,
            "B": 0.0030634245956603686,
            "DT": 0.0006646018909941067,
            "profit": 69332.19665867407,
        },
    ),
    (
        "id_fans",
        ["g ~ erlang(4, mean=10)"],
        {},
        {
            "MTSF": 1980455717.7072988,
            "AF": 0.9989981384817188,
            "AR": 0.0003372559192814139,
            "B": 0.0030629257960915514,
            "DT": 0.0006646021903568113,
            "profit": 69332.20659979265,
        },
    ),
    (
        "id_fans",
        ["g ~ gamma(shape=0.5, mean=10)"],
        {},
        {
            "MTSF": 1985146251.570112,
            "AF": 0.9989981433561123,
            "AR": 0.0003372451327802201,
            "B": 0.003059443474842662,
            "DT": 0.0006646042803287603,
            "profit": 69332.27600286803,
        },
    ),
    (
        "id_fans",
        ["g ~ weibull(shape=0.7, scale=8)"],
        {},
        {
            "MTSF": 1941408269.9989405,
            "AF": 0.9989980524000152,
            "AR": 0.0003373504874530348,
            "B": 0.0030843833991206528,
            "DT": 0.0006645893085026939,
            "profit": 69331.77502892617,
        },
    ),
    (
        "id_fans",
        ["g ~ weibull(shape=3.5, mean=10)"],
        {},
        {
            "MTSF": 1980054049.8945193,
            "AF": 0.9989981380633003,
            "AR": 0.00033725684536154175,
            "B": 0.0030632247188764113,
            "DT": 0.0006646020109534218,
            "profit": 69332.20064223606,
        },
    ),
    (
        "id_fans",
        ["g ~ lognormal(mean=10, sd=15)"],
        {},
        {
            "MTSF": 1985792075.9880471,
            "AF": 0.9989981440208384,
            "AR": 0.0003372436505042381,
            "B": 0.0030589685950865894,
            "DT": 0.0006646045653355994,
            "profit": 69332.28546659894,
        },
    ),
    (
        "id_fans",
        ["g ~ uniform(2, 18)"],
        {},
        {
            "MTSF": 1980357566.667004,
            "AF": 0.998998138379515,
            "AR": 0.00033725614554846296,
            "B": 0.0030629988115388022,
            "DT": 0.0006646021465353986,
            "profit": 69332.20514459221,
        },
    ),
    (
        "gas_turbines",
        ["g1 ~ lognormal(mu=3, sigma=0.6)", "g2 ~ det(25)"],
        {},
        {
            "MTSF": 171015141493.5787,
            "A": 0.9686040217157246,
            "AR": 0.0010713547188636865,
            "AS": 0.00024260339839492925,
            "DT": 0.030082020083732185,
            "MI": 0.004804583441050221,
            "PI": 0.010620658132847858,
            "MJ": 0.014413750323150664,
            "B": 0.001556986387226715,
            "V": 0.0001244656167904706,
            "profit": 33679.66835533412,
        },
    ),
    (
        "gas_turbines",
        [],
        {"p": 1},
        {
            "MTSF": 55510544610.90081,
            "A": 0.9686141490172522,
            "AR": 0.0010606236865710356,
            "AS": 0.0004853420085399059,
            "DT": 0.029839884850926535,
            "MI": 0.004804633675680814,
            "PI": 0.010620769177820748,
            "MJ": 0.014413901027042443,
            "B": 0.0015465471022038438,
            "V": 0.0001244669181487169,
            "profit": 34043.13513824946,
        },
    ),
    (
        "gas_turbines",
        ["g1 ~ det(24)"],
        {"α": 2.3e-05},
        {
            "MTSF": 141308561784.17322,
            "A": 0.9685355859093836,
            "AR": 0.001069417047528442,
            "AS": 0.0002789089257905848,
            "DT": 0.030116087998030644,
            "MI": 0.004804243977725117,
            "PI": 0.010619907740234469,
            "MJ": 0.014412731933175351,
            "B": 0.001627530439481456,
            "V": 0.00012736242954708394,
            "profit": 33695.24842107303,
        },
    ),
]

# The papers' other figures are errata.
PRINTED = {
    "id_fans": {"AF": "0.998998", "AR": "0.000337", "DT": "0.000664"},
    "gas_turbines": {
        "A": "0.968615",
        "AR": "0.001060",
        "AS": "0.000242",
        "MI": "0.004805",
        "PI": "0.010621",
        "V": "0.000124",
    },
}


@pytest.mark.parametrize(("name", "clocks", "params", "expected"), REFERENCE)
def test_spec_matches_its_reference_solution(name, clocks, params, expected):
    measures = relc.load(SPECS / f"{name}.rel", clocks=clocks).solve(**params)
    assert dict(measures) == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize("name", PRINTED)
def test_spec_reproduces_the_printed_figures(name):
    measures = relc.load(SPECS / f"{name}.rel").solve()
    for measure, figure in PRINTED[name].items():
        last_digit = 10.0 ** Decimal(figure).as_tuple().exponent
        assert measures[measure] == pytest.approx(float(figure), rel=0, abs=last_digit), measure


def test_starter_matches_the_cold_standby_formulas():
    rate, mean_repair, stages = 0.01, 10, 3
    repaired_in_time = (1 + rate * mean_repair / stages) ** -stages
    expected = {
        "MTSF": (1 + 1 / (1 - repaired_in_time)) / rate,
        "A": 1 / (repaired_in_time + rate * mean_repair),
    }
    assert dict(relc.load(SPECS / "starter.rel").solve()) == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize("path", sorted(SPECS.glob("*.rel")), ids=lambda path: path.name)
def test_every_shipped_spec_solves_without_warnings(path):
    model = relc.load(path)
    assert model.warnings + model.solve().warnings == ()
