"""Rewrites a process, exactly, into one that the solvers take."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relc.runtime.errors import NumericError
from relc.runtime.laws import Erlang
from relc.runtime.process import RATE, Indices, Process


class Reduced(NamedTuple):
    process: Process
    state_origin: Indices  # for each state, the original one
    edge_origin: Indices  # for each edge, the original one
    method: str


def reduce(process: Process) -> Reduced:
    process = _exponential_clocks_as_rates(process)
    if process.clocks_in(process.running).max() > 1 or np.any(
        process.clocks_in(process.kept) > process.clocks_in(process.running)[process.target]
    ):
        raise NumericError("several clocks in one state, and `hold`, are not supported")
    instant = np.array([any(process.laws[c].mean == 0 for c in clocks) for clocks in process.clock_sets])
    possible = np.flatnonzero((process.clock != RATE) | ~instant[process.running[process.source]])
    method = "regenerative points" if process.clocks_in(process.running).any() else "Markov chain"
    return Reduced(process.with_edges(possible), np.arange(process.size), possible, method)


def _exponential_clocks_as_rates(process: Process) -> Process:
    rates = {k: law.rate for k, law in enumerate(process.laws) if isinstance(law, Erlang) and law.stages == 1}
    if not rates:
        return process
    factor = np.array([*(rates.get(k, 1.0) for k in range(len(process.laws))), 1.0])  # the last is for RATE
    return replace(
        process,
        clock=np.where(np.isin(process.clock, list(rates)), RATE, process.clock),
        weight=process.weight * factor[process.clock],
        clock_sets=tuple(clocks.difference(rates) for clocks in process.clock_sets),
    )
