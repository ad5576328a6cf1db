"""Measures over time of a Markov chain that is small enough for dense matrices."""

import numpy as np

from relc.runtime.chains.propagator import Propagator
from relc.runtime.process.process import Process
from relc.runtime.transient.rewards import Rewards, Shares, both_sides

RELATIVE_ERROR = 1e-12  # rounding grows with -log(value), which is at most 700


class DenseChain:
    def __init__(self, process: Process, rewards: Rewards) -> None:
        rates = np.zeros((process.size, process.size))
        np.add.at(rates, (process.source, process.target), process.weight)
        np.fill_diagonal(rates, 0)
        self._propagator = Propagator(rates, np.zeros(process.size), process.start[None])
        self._sides = both_sides(rewards).T

    def shares(self, t: float, is_cumulative: bool) -> Shares:
        chain = self._propagator
        sides = chain.until(t, self._sides)[0] if is_cumulative else chain.at(np.array([t]))[0, 0] @ self._sides
        return Shares(float(sides[0]), float(sides[1]), RELATIVE_ERROR * float(sides.min()))
