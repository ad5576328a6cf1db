"""The likelihood of lifetimes under a family of laws (Meeker and Escobar 1998, chapters 2 and 11)."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from relc.runtime.fitting.lifetimes import CountedTimes, Lifetimes
from relc.runtime.laws import FAMILIES, Law
from relc.runtime.laws.functions import DOUBLES


def fittable_families() -> list[str]:
    """Those whose arguments vary freely. A law with an end, a count or a law among its arguments has no such fit."""
    return [
        family
        for family, kind in FAMILIES.items()
        if all(kind.domains.get(name, "real") == "real" for name in kind.signatures[0])
    ]


def signature_with(family: str, names: Collection[str]) -> tuple[str, ...]:
    """The first of a law's sets of arguments that has all these names. It is empty if none has."""
    return next((signature for signature in FAMILIES[family].signatures if set(names) <= set(signature)), ())


class Likelihood:
    """Its coordinates are the arguments that are not `fixed`: the positive ones as logarithms, others as they are."""

    def __init__(self, family: str, data: Lifetimes, fixed: Mapping[str, float]) -> None:
        self.family, self.data, self.fixed = family, data, fixed
        self.signature = signature_with(family, fixed)
        self.names = [name for name in self.signature if name not in fixed]

    def arguments(self, point: Any) -> dict[str, Any]:
        """All the law's arguments, the fixed ones too."""
        real = FAMILIES[self.family].domains
        with np.errstate(over="ignore"):
            free = {name: x if name in real else np.exp(x) for name, x in zip(self.names, point, strict=True)}
        return {name: free[name] if name in free else np.float64(self.fixed[name]) for name in self.signature}

    def law(self, point: Any) -> Law:
        return FAMILIES[self.family].define(DOUBLES, **self.arguments(point))

    def __call__(self, point: Any, in_full: bool = False) -> Any:
        """The log-likelihood, -inf beyond the range of doubles. Each coordinate may be an array."""
        exact, between, censored, entered = self.data.terms if in_full else self.data.summary
        with np.errstate(all="ignore"):
            law = self._laws_at(point)
            total = law.log_density(exact.times) @ exact.counts + law.log_survival(censored.times) @ censored.counts
            if self.data.inexact:
                low, high = map(law.log_survival, between.times)
                total = total + (low + np.log(-np.expm1(high - low))) @ between.counts
            if self.data.entered_late:
                total = total - law.log_survival(entered.times) @ entered.counts
        inside = np.isfinite(total) & (np.abs(np.broadcast_arrays(*point)).max(axis=0) < 700)
        return np.where(inside, total, -math.inf)[()]

    def watched_share(self, point: Any) -> Any:
        """Of the hazard that the units have met since new, the share that came after they entered."""
        exact, between, censored, entered = self.data.summary
        ends = exact, censored, CountedTimes(between.times[1], between.counts)
        with np.errstate(all="ignore"):
            law = self._laws_at(point)
            unwatched, *whole = (law.log_survival(times) @ counts for times, counts in (entered, *ends))
            return np.nan_to_num(1 - unwatched / sum(whole)).clip(1e-300, 1)

    def _laws_at(self, point: Any) -> Law:
        """With a last axis for the times."""
        return self.law([np.clip(x, -700, 700)[..., None] for x in point])
