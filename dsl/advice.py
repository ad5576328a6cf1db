"""Help for the field's own words, where the nearest spelling that the language has would give a wrong model."""

import re
from collections.abc import Collection
from fractions import Fraction

from relc.dsl.source import Span

_MEASURES = {
    "reliability r rel": "the chance of no failure by the time T is `survival(failed, T)`",
    "unreliability f": "the chance of a failure by the time T is `chance_to(failed, by=T)`",
    "availability avail a": "availability is `fraction(up)` in the long run, and `probability(up, T)` at the time T",
    "unavailability pfd u": (
        "unavailability is `fraction(failed)` in the long run, and `probability(failed, T)` at the time T"
    ),
    "mttf mtsf mttff mtff mean_time mean_life mean_time_to_failure": (
        "the mean time to the first failure is `mean_time_to(failed)`"
    ),
    "mtbf mut mean_time_between mean_time_between_failures": (
        "failures are `1/entries(failed)` apart, of which `fraction(up)/entries(failed)` is up time"
    ),
    "mttr mdt mean_down_time mean_time_to_repair": "the mean length of an outage is `fraction(failed)/entries(failed)`",
    "uptime": "the time up is `time_in(up, T)` by the time T, and its long-run share is `fraction(up)`",
    "downtime": "the time down is `time_in(failed, T)` by the time T, and its long-run share is `fraction(failed)`",
    "failure_rate failure_frequency rocof pfh": "failures per unit time are `entries(failed)`",
    "steady_state steady stationary long_run p pr prob": (
        "the chance of being in S is `fraction(S)` in the long run, and `probability(S, T)` at the time T"
    ),
    "expected expectation e": "the mean of a number in the state is `average(v)`, and that of a clock is `mean(g)`",
}
MEASURE_WORDS = {word: advice for words, advice in _MEASURES.items() for word in words.split()}
CHIEF_MEASURES = ("fraction", "mean_time_to", "survival", "probability", "frequency", "entries", "average", "total")

TIME_WORDS = ("t", "time", "age")
AGEING = (
    "a rate is constant while the state lasts: for one that changes with age,"
    " declare `clock g ~ law(hazard=FORMULA)`, in which `t` is the age, and write `on g`"
)
MONEY_OVER_TIME = (
    "write what each state earns, as in `total(if(up, 100, 0), T)`, and count events with `events(EVENT, T)`;"
    " `profit*T` takes the long-run rate from the start"
)

_UNITS = {  # the first word is the one to declare; in hours
    "second sec s": Fraction(1, 3600),
    "minute min": Fraction(1, 60),
    "hour hr h": Fraction(1),
    "day d": Fraction(24),
    "week wk": Fraction(168),
    "month": Fraction(730),
    "year yr y annum": Fraction(8760),
}
_HOURS = {words.split()[0]: hours for words, hours in _UNITS.items()}
_UNIT_WORDS = {
    word + plural: words.split()[0]
    for words in _UNITS
    for word in words.split()
    for plural in ("", "s" * (len(word) > 1))
}

_SHIFTS = ("location", "loc", "threshold", "shift", "offset", "delay", "gamma", "t0", "minimum")
_ARGUMENTS = {"mttf mtbf mttr average": "mean", "std stdev": "sd"}  # in any law that has ours
_OWN_ARGUMENTS = {
    "exp": {"lambda": "rate", "scale": "mean"},
    "weibull": {"eta": "scale", "beta": "shape"},
    "lognormal": {"meanlog": "mu", "sdlog": "sigma"},
    "erlang": {"n": "k", "shape": "k", "lambda": "rate"},
}


def unit_advice(word: str, place: Span, is_rate: bool = False) -> str | None:
    """For a unit of time, as in `45 h` or `6/year`. A letter or `min` is one only after a number."""
    unit = _UNIT_WORDS.get(word.lower() if len(word) > 1 else word)
    before = place.source.text[max(place.start - 40, 0) : place.start]
    number = re.search(r"(?<![\w.])([0-9.]+(?:[eE][-+]?[0-9]+)?) *(/?) *$", before)
    if not unit or (not number and (len(word) == 1 or word == "min")):
        return None
    stated = re.search(r'^[ \t]*time[ \t]+["“„](\w+)', place.source.text, re.MULTILINE)
    base = _UNIT_WORDS.get(stated[1].lower(), "hour") if stated else "hour"
    sizes = {name: _HOURS[name] / _HOURS[base] for name in (unit, "year")}
    lets = " and ".join(f"`let {name} = {size}`" for name, size in sizes.items())
    example = f"{number[1]}{'/' if is_rate or number[2] else '*'}{unit}" if number else f"2*{unit}` or `2/{unit}"
    return f"numbers have no units: if times are in {base}s, declare {lets}, and write `{example}`"


def argument_advice(family: str, given: Collection[str], own: Collection[str]) -> list[str]:
    """What a law's arguments under other names are called here."""
    ours = {word: name for words, name in _ARGUMENTS.items() for word in words.split()} | _OWN_ARGUMENTS.get(family, {})
    if family == "weibull" and not {"eta", "scale"}.intersection(given):  # beside α, books disagree on which β is
        del ours["beta"]
    foreign = [key for key in given if key not in own]
    advice = [f"`{key}` is `{ours[key.lower()]}` here" for key in foreign if ours.get(key.lower()) in own]
    if {"low", "time"}.isdisjoint(own) and any(key.lower() in _SHIFTS for key in foreign):
        advice.append(f"for a time before which it cannot end, write `shifted(DELAY, {family}(...))`")
    return advice
