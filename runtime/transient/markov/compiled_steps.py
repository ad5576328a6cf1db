"""One step of a large chain in discrete time, compiled, and laid out for vector instructions.

A rule moves many neighbouring states the same distance, at the same few rates. So the matrix is kept as short stretches
of its diagonals, which share a table of patterns, and a list of the stray edges that fit none. Threads take whole
blocks of states, and each block has its own sums, so the result does not depend on how many threads there are.
"""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from relc.runtime.arrays import Array, Indices
from relc.runtime.chains.compiled_loops import inflows
from relc.runtime.chains.jit import compiled
from relc.runtime.process.process import Process

_STRIP, _BLOCK = 64, 1024  # states
_FEWEST_ON_A_DIAGONAL = 8  # edges
_EDGES_A_THREAD = 500_000  # fewer are done before a thread has woken
_FLUSH = 1e-305  # arithmetic on numbers below the normal range is slow


class CompiledStep:
    """`stay` is 0 for just the absorbing states."""

    def __init__(self, process: Process, pace: float, stay: Array, reward: Array) -> None:
        size, count = process.size, len(process.source)
        # These have room for the worst case. What is never written takes no memory.
        diagonals = np.empty((count // _FEWEST_ON_A_DIAGONAL + size, 3), dtype=np.uint32)
        patterns = np.zeros((count // _STRIP + 1, _STRIP))
        strays, chances = np.empty((count, 2), dtype=np.uint32), np.empty(count)
        firsts = np.zeros((-(-size // _BLOCK) + 1, 2), dtype=np.uint32)
        layout: tuple[np.ndarray, ...] = firsts, diagonals, patterns, strays, chances
        by_target = inflows(size, process.source, process.target, process.weight / pace)
        counts, places = np.zeros((2, 2 * size), dtype=np.int32)
        _lay_out(*by_target, counts, places, np.zeros(2**16, dtype=np.int32), *layout)
        self._sums = np.zeros((len(firsts) - 1, 4))
        self._arguments: tuple[np.ndarray, ...] = *layout, stay, np.ascontiguousarray(reward), self._sums
        threads = max(1, min(_processors(), count // _EDGES_A_THREAD))
        work = firsts[:-1] @ np.array([_FEWEST_ON_A_DIAGONAL, 1.0]) + np.arange(len(self._sums)) * _BLOCK
        cuts = np.searchsorted(work, np.arange(threads) * work[-1] / threads).tolist()
        self._shares = list(zip(cuts, [*cuts[1:], len(self._sums)], strict=True))
        self._pool = ThreadPoolExecutor(threads)

    def __call__(self, before: Array, after: Array) -> Array:
        """Writes the next chances. Returns their sums by side, for the live states and then the absorbing ones."""
        arguments: tuple[np.ndarray, ...] = (*self._arguments, before, after)
        others = [self._pool.submit(_advance, *share, *arguments) for share in self._shares[1:]]
        _advance(*self._shares[0], *arguments)
        for other in others:
            other.result()
        return self._sums.sum(axis=0)


def _processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@compiled()
def _lay_out(
    first: Indices,
    source: Indices,
    chance: Array,
    counts: Indices,
    places: Indices,
    by_hash: Indices,
    firsts: Indices,
    diagonals: Indices,
    patterns: Array,
    strays: Indices,
    chances: Array,
) -> None:
    """A diagonal is its first target, first source and pattern; `firsts` has each block's first diagonal and stray."""
    size = len(first) - 1
    laid, strayed, known = 0, 0, 1  # the first pattern is all 0
    for low in range(0, size, _STRIP):
        high, drafts = min(low + _STRIP, size), 0
        for state in range(low, high):
            for edge in range(first[state], first[state + 1]):
                distance = size + np.int64(source[edge]) - state
                counts[distance] += 1
                places[distance] = -1
        for state in range(low, high):
            for edge in range(first[state], first[state + 1]):
                distance = size + np.int64(source[edge]) - state
                origin = low + distance - size
                fits = high - low == _STRIP and 0 <= origin <= size - _STRIP and known + drafts < len(patterns)
                if counts[distance] >= _FEWEST_ON_A_DIAGONAL and fits:
                    places[distance] = known + drafts
                    diagonals[laid + drafts, 0], diagonals[laid + drafts, 1] = low, origin
                    for k in range(_STRIP):
                        patterns[known + drafts, k] = 0
                    drafts += 1
                counts[distance] = 0
                if places[distance] >= 0:
                    patterns[places[distance], state - low] += chance[edge]
                else:
                    strays[strayed, 0], strays[strayed, 1], chances[strayed] = state, source[edge], chance[edge]
                    strayed += 1
        for draft in range(known, known + drafts):
            diagonals[laid, 2] = pattern = _shared(patterns, draft, known, by_hash)
            known = max(known, pattern + 1)
            laid += 1
        while laid % 4:  # four at a time share their loads and stores
            diagonals[laid, 0], diagonals[laid, 1], diagonals[laid, 2] = low, low, 0
            laid += 1
        firsts[low // _BLOCK + 1, 0], firsts[low // _BLOCK + 1, 1] = laid, strayed


@compiled()
def _shared(patterns: Array, draft: int, known: int, by_hash: Indices) -> int:
    """The place of a known pattern that equals the draft, or else of the draft, moved to follow those."""
    code = 0.0
    for k in range(_STRIP):
        code = 0.97 * code + patterns[draft, k]
    slot = int(code * 1e15) % (len(by_hash) - 1)
    is_same = True
    for k in range(_STRIP):
        is_same &= patterns[by_hash[slot], k] == patterns[draft, k]
        patterns[known, k] = patterns[draft, k]
    if not is_same:
        by_hash[slot] = known
    return int(by_hash[slot])


@compiled(fastmath={"reassoc", "contract", "nsz"})
def _advance(
    first_block: int,
    end_block: int,
    firsts: Indices,
    diagonals: Indices,
    patterns: Array,
    strays: Indices,
    chances: Array,
    stay: Array,
    reward: Array,
    sums: Array,
    before: Array,
    after: Array,
) -> None:
    width = np.uint64(patterns.shape[1])  # unsigned indices spare numba its check for negative ones
    for block in range(first_block, end_block):
        low, high = np.uint64(block * _BLOCK), np.uint64(min(len(stay), (block + 1) * _BLOCK))
        for state in range(low, high):
            after[state] = stay[state] * before[state]
        for line in range(firsts[block, 0], firsts[block + 1, 0], 4):
            target = np.uint64(diagonals[line, 0])
            a, p = np.uint64(diagonals[line, 1]), diagonals[line, 2]
            b, q = np.uint64(diagonals[line + 1, 1]), diagonals[line + 1, 2]
            c, r = np.uint64(diagonals[line + 2, 1]), diagonals[line + 2, 2]
            d, s = np.uint64(diagonals[line + 3, 1]), diagonals[line + 3, 2]
            for k in range(width):
                total = patterns[p, k] * before[a + k] + patterns[q, k] * before[b + k]
                after[target + k] += total + patterns[r, k] * before[c + k] + patterns[s, k] * before[d + k]
        for edge in range(firsts[block, 1], firsts[block + 1, 1]):
            after[strays[edge, 0]] += chances[edge] * before[strays[edge, 1]]
        inside = outside = arrived_inside = arrived_outside = 0.0
        for state in range(low, high):
            after[state] = total = after[state] if after[state] > _FLUSH else 0.0
            live, arrived = (total, 0.0) if stay[state] > 0 else (0.0, total)
            earned, lacking = reward[state], abs(1 - reward[state])  # abs keeps the product from being expanded
            inside += live * earned
            outside += live * lacking
            arrived_inside += arrived * earned
            arrived_outside += arrived * lacking
        sums[block, 0], sums[block, 1] = inside, outside
        sums[block, 2], sums[block, 3] = arrived_inside, arrived_outside


@compiled(fastmath={"contract"})
def substitute(first: Indices, column: Indices, entry: Array, values: Array, is_lower: bool, solved: Array) -> None:
    """Writes (I - T)^-1 values, for the rows of a strictly triangular T."""
    size, one = np.uint64(len(values)), np.uint64(1)
    for count in range(size):
        row = np.uint64(count) if is_lower else size - one - np.uint64(count)
        total = values[row]
        for place in range(np.uint64(first[row]), np.uint64(first[row + one])):
            total += entry[place] * solved[np.uint32(column[place])]
        solved[row] = total if abs(total) > _FLUSH else 0.0


@compiled()
def residual(first: Indices, source: Indices, rate: Array, given: Array, solved: Array, sums: Array) -> None:
    """Adds given - solved + inflow - outflow to each state's compensated sum.

    One rounded flow leaves a state and enters another, so its rounding changes a rate a little and loses no mass.
    """
    for state in range(len(given)):
        _add(sums, state, given[state])
        _add(sums, state, -solved[state])
        for edge in range(first[state], first[state + 1]):
            flow = rate[edge] * solved[source[edge]]
            _add(sums, state, flow)
            _add(sums, source[edge], -flow)


@compiled()  # fastmath would cancel the compensation
def _add(sums: Array, state: int, term: float) -> None:
    """Knuth's TwoSum, with the roundings summed apart: Sum2 of Ogita, Rump and Oishi (2005)."""
    place = np.uint64(state)
    before = sums[place, 0]
    sums[place, 0] = total = before + term
    added = total - before
    sums[place, 1] += (before - (total - added)) + (term - added)
