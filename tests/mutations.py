"""Valid models, seeded ways to damage them, and everything that a user can then ask."""

import math
import random
import re
import warnings

import relc

STANDBY = """model "Standby"
time "hour"
param λ = 0.01 "failure rate"
param α = 0.5
param c = 0.9
let r = 2λ
clock g ~ gamma(shape=2, mean=1/α) "repair"
state 0 "both good" initial: up
state 1: up, busy
state 2: failed, busy
0 -> 1 rate r count visit
1 -> 0 on g prob c
1 -> 1 on g prob 1 - c
1 -> 2 rate λ
2 -> 1 on g
measure T = mean_time_to(failed)
measure A = fraction(up) "availability"
revenue 100*A
cost 5*frequency(visit) + 2*entries(failed)
"""
CLAIMS = """param λ = 0.1
param α = 2
clock g ~ uniform(1, 3)
state 0: up
state 1: up
state 2: failed
0 -> 1 rate λ
1 -> 0 on g
1 -> 2 rate α
2 -> 1 on g
measure A = fraction(up)
measure K = p[1,1 via 2] + m[1,0]/mu[1] + laplace(g, α, 2)*mean(g)^2
claim A = 0.25
claim p[1,0] = laplace(g, α)
claim q[1,0](t) = exp(-α*t)*g(t)
claim mu[0] = 2/λ refuted "a slip"
"""
RULES = """param N = 3
param λ = 0.1
clock g ~ det(2)
var down: 0..N = 0
var shift: 0..1 = 0
label failed = down > N - 2 and not shift == 1
when down < N -> down = down + 1 rate (N - down)*λ count failure
when down > 0 -> down = down - 1 on g
when shift >= 0 -> shift = 1 - shift rate 0.25
measure L = average(min(down, 2)^2)
measure U = fraction(failed)
measure T = mean_time_to(failed)
cost 3*frequency(failure)
"""
IN_TIME = """param λ = 0.1
param α = 10
clock g ~ erlang(2, mean=1)
state ok: up
state worn: up
state out: failed
ok -> worn rate λ
worn -> ok on g
worn -> out rate sqrt(λ)
out -> ok rate 0.5
measure R = survival(failed, α)
measure P = probability(up, 5)
measure D = time_in(failed or states(worn), 20)
"""
CLOCKS = """param λ = 0.1
param α = 4
clock life ~ weibull(shape=2, scale=10)
clock age ~ det(α)
clock g ~ mixture(0.9: exp(1), 0.1: lognormal(mean=2, sd=1))
state 0: up
state 1: failed
state 2 hold g: failed
0 -> 1 on life count failure
0 -> 0 on age restart life
1 -> 0 on g
1 -> 2 rate λ
2 -> 1 rate 3
measure A = fraction(up)
measure T = mean_time_to(failed)
cost 9*frequency(failure)
"""
MODELS = (STANDBY, CLAIMS, RULES, IN_TIME, CLOCKS)

_TOKEN = re.compile(r'"[^"\n]*"|\d+\.\d+|\w+|->|\.\.|[<>=!]=|\s+|.')
_NUMBERS = (
    "0 1 2 7 0.5 1.5 (-1) 1e-300 1e300 1e-150 1e150 1e-30 1e30 1e-9 1e9 1e4 1e-4 0.999999999999999999 (0/0) 10^400 "
    "9^9^9 exp(700) exp(-740) log(0) sqrt(-1) 9007199254740993 (1e300*1e300) (1e-300*1e-300) (1e300*1e8) λ"
)
_CHARACTERS = "\0\t\n\r\x1b\x7f\"'\\#()[]{},.:;=<>+-*/^~_@$%09eéλ₁²→−©\u202e\ufeff\u2028😀"


def mutant(seed):
    """The bytes of a model with one to three slips in it."""
    rng = random.Random(seed)
    text = MODELS[seed % len(MODELS)]
    kind = rng.choice([_number] * 4 + [_like_token] * 3 + [_line] * 2 + [_token, _character])
    for _ in range(rng.choice([1, 1, 2, 3])):
        text = kind(rng, text)
    data = bytearray(text.encode())
    if rng.random() < 0.04:
        data[rng.randrange(len(data))] = rng.randrange(256)
    return bytes(data)


def _number(rng, text):
    found = rng.choice(list(re.finditer(r"(?<![\w.])(?<!state )(?<!-> )\d+(\.\d+)?(?![\w.:]| ->)", text)))
    return text[: found.start()] + rng.choice(_NUMBERS.split()) + text[found.end() :]


def _like_token(rng, text):
    """One word, digit or operator for another, which often leaves a valid model."""
    pattern = rng.choice([r"(?<=[ (\[*/])[^\W\d]\w*", r"\b\d\b", r"[+*/^]|-(?!>)"])
    found = list(re.finditer(pattern, text))
    if not found:
        return text
    old, new = rng.choice(found), rng.choice(found)
    return text[: old.start()] + new[0] + text[old.end() :]


def _token(rng, text):
    tokens = _TOKEN.findall(text)
    at = rng.randrange(len(tokens))
    tokens[at : at + rng.randint(0, 2)] = rng.choices(_TOKEN.findall(rng.choice(MODELS)), k=rng.randint(0, 2))
    return "".join(tokens)


def _character(rng, text):
    at = rng.randrange(len(text))
    return text[:at] + rng.choice(_CHARACTERS) * rng.randint(0, 1) + text[at + rng.randint(0, 1) :]


def _line(rng, text):
    lines = text.splitlines()
    at = rng.randrange(len(lines))
    lines[at : at + rng.randint(0, 1)] = rng.choices(rng.choice([lines, rng.choice(MODELS).splitlines()]), k=at % 2)
    return "\n".join(lines)


def _solve(model):
    assert not any(math.isnan(value) for value in model.solve().values())


BASIC = {"check": lambda model: [str(verdict) for verdict in model.check()], "solve": _solve}
FURTHER = {
    "derive": lambda model: str(model.derive()),
    "particular": lambda model: str(model.derive(particular=True)),
    "compile": lambda model: model.compile().solve(),
    "diagram": lambda model: (model.diagram().dot, model.diagram(kernel=True).dot),
    "export": lambda model: model.export("prism"),
    "simulate": lambda model: str(model.simulate(seed=1, precision=0.3, budget=1e6)),
    "sweep": lambda model: str(model.sweep(λ=[0.01, 0.2])),
    "sensitivity": lambda model: str(model.sensitivity()),
    "cutoff": lambda model: str(model.cutoff("λ", between=(0.01, 1))),
    "optimize": lambda model: str(model.optimize("λ", between=(0.01, 1))),
    "compare": lambda model: str(model.compare(model)),
}


def attempt(action, subject):
    """The result, or None after a proper diagnostic. Any other exception, or any warning, is a fault."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        try:
            return action(subject)
        except relc.RelcError as refusal:
            assert "error: " in str(refusal)
            return None
