"""The kinds of model. Each has seeds of its own, so a new kind changes no other's models."""

import random

from crosscheck.survey.clocks import several_clocks
from crosscheck.survey.groups import independent_groups
from crosscheck.survey.lives import narrow_life

KINDS = {"clocks": several_clocks, "lives": narrow_life, "groups": independent_groups}


def subject_of(kind, seed):
    return KINDS[kind](random.Random(f"{kind} {seed}"))
