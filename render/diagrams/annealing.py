"""Simulated annealing of the states' places on a grid, after Davidson and Harel (1996).

A place is a complex number, in points, with rows running down the page. A link stands for the one or two arrows between
two states; it is straight, or bent into three pieces. Costs are in units of a link one cell long.

The loops use only arithmetic that IEEE 754 rounds exactly, and random numbers of their own, so that every machine takes
the same steps.
"""

import math

import numpy as np
from numpy.typing import NDArray

from relc.runtime.chains.jit import compiled

Points = NDArray[np.complex128]
Integers = NDArray[np.int64]

# The columns of `traits`. A state moves when its leader does: across by SIDE times as much, so -1 is a mirror image.
LEADER, SIDE, DEPTH, DEGREE, IS_FAILED = range(5)
PINNED = -1  # as a leader
# The columns of `links`
FIRST, SECOND, ARROWS, LEVEL_LENGTH, BEND = range(5)

_CROSSING = 24.0  # a reader would rather follow many long arrows
_GRAZE = 26.0  # above a crossing, which could otherwise hide beneath a state
_CLEARANCE = 9.0  # points between a state and a link, for each of its arrows
_SHARP_ANGLE = 9.0
_BEND, _BULGE = 2.0, 0.09  # the cost of each of three degrees of bend, and its height as a share of the link
_SLANT, _BACKWARD = 0.45, 0.25
_BEFORE_INITIAL, _FAILED_INSIDE, _AWAY_FROM_HOME = 2.5, 0.4, 3.0
_OVERFLOW = 8.0  # for each state of a drawing twice as large as its frame
_TRIES = 6  # for one choice of states, whose present cost is then known


@compiled()
def anneal(
    at: Points,
    homes: Points,
    halves: Points,
    traits: Integers,
    links: Integers,
    grid: Points,
    scratch: Integers,
    seed: int,
    rounds: int,
    heat: float,
    severity: float,
) -> float:
    """Improves `at` and the links' bends, and returns their cost, with crossings and grazes counted `severity` times.

    `homes` are where the states would like to stay, if any; `halves` are half their sizes. `grid` holds the size of a
    cell and that of the frame. `scratch` has three rows, with room for the states and for the links.
    """
    count, cell = len(at), grid[0]
    moving, touched = scratch[0], scratch[1]
    for done in range(rounds + 1):
        left = 1 - done / (rounds + 1)
        temperature = heat * left * left
        seed = _next(seed)
        state, kind = (seed >> 8) % count, seed % 32
        seed = _next(seed)
        other, link = (seed >> 8) % count, (seed >> 8) % max(len(links), 1)
        is_bend, is_swap = kind < 2 and len(links) > 0 and done < rounds, 2 <= kind < 10
        for k in range(count):
            touched[k] = 0
        for k in range(len(links) if 10 < kind < 21 else 0):  # its neighbours with fewer links go with it
            for end in (FIRST, SECOND):
                near = links[k, end]
                if links[k, FIRST + SECOND - end] == state and traits[near, DEGREE] <= traits[state, DEGREE]:
                    seed = _next(seed)
                    touched[traits[near, LEADER]] = seed % 8 < (7 if kind < 15 else 3)
        number = 0
        for k in range(count):
            leader = traits[k, LEADER]
            moving[k] = 0
            if leader != PINNED and not is_bend:
                moving[k] = leader == traits[state, LEADER] or touched[leader]
                if is_swap and leader == traits[other, LEADER]:
                    moving[k] = -1
                elif kind == 10:  # open or close a gap
                    apart = at[leader] - at[state]
                    moving[k] = (apart.real if seed & 1 else apart.imag) >= 0
            if done == rounds:  # the last round only adds up the whole cost
                moving[k] = 1
            scratch[2, number] = k
            number += moving[k] != 0
        moved = scratch[2, :number]
        outer, inner = other, state  # the ends of a link that leaves the moving states
        for k in range(len(links)):
            first, second = links[k, FIRST], links[k, SECOND]
            touched[k] = (moving[first] | moving[second]) != 0
            if is_bend:  # its copies in other blocks bend with it
                tail, head = links[link, FIRST], links[link, SECOND]
                is_copy = traits[first, LEADER] == traits[tail, LEADER] != PINNED
                touched[k] = k == link or (is_copy and at[second] - at[first] == at[head] - at[tail])
            if moving[first] != moving[second] and (k <= link or outer == other):
                inner, outer = (first, second) if moving[first] else (second, first)

        cost = math.inf
        for attempt in range(2 if is_swap else _TRIES + 1):  # the first changes nothing
            seed = _next(seed)
            chance = (seed >> 12) / 2**19
            limit = cost + 4 * temperature * chance * chance * chance
            step, bend = 0j, 0
            if attempt and is_bend:
                bend = seed % 7 - 3 - links[link, BEND] if attempt > 1 else -links[link, BEND]
            elif attempt and is_swap:
                step = at[other] - at[state]
            elif attempt:
                seed = _next(seed)
                reach = 1 + seed % 3
                columns, rows = (seed >> 4) % (4 * reach + 1) - 2 * reach, (seed >> 16) % (2 * reach + 1) - reach
                step = complex(columns * cell.real / 2, rows * cell.imag)
                if attempt < 3:  # a leap, to beside a state that it is linked with
                    step += at[outer] - at[inner]
            for direction in (1, -1):  # there, and back if it is no good
                for k in moved:
                    at[k] += direction * moving[k] * complex(traits[k, SIDE] * step.real, step.imag)
                for k in range(len(links) if bend else 0):
                    links[k, BEND] += direction * bend * touched[k]
                if direction == 1:
                    trial = _cost_of_places(at, homes, traits, links, grid, moved, touched)
                    if trial <= limit and severity:
                        trial += _cost_of_clashes(at, halves, links, moved, touched, severity, limit - trial)
                    if trial <= limit:
                        cost = trial
                        break
            if done == rounds:
                break
    return cost


@compiled()
def _next(seed: int) -> int:
    """Park and Miller's generator."""
    return seed * 48271 % 2147483647


@compiled()
def _cost_of_places(
    at: Points, homes: Points, traits: Integers, links: Integers, grid: Points, moved: Integers, touched: Integers
) -> float:
    """Of the whole drawing's form, and of the touched links' lengths. No two states may share a cell."""
    cell, frame = grid[0], grid[1]
    for k in moved:
        sharing = 0
        for place in at:
            sharing += (abs(at[k].real - place.real) < cell.real) & (abs(at[k].imag - place.imag) < cell.imag)
        if sharing > 1 and traits[k, LEADER] != PINNED:
            return math.inf
    across, down = 1 / cell.real, 1 / cell.imag
    left, right, top, bottom, middle = math.inf, -math.inf, math.inf, -math.inf, 0j
    for place in at:
        left, right = min(left, place.real), max(right, place.real)
        top, bottom = min(top, place.imag), max(bottom, place.imag)
        middle += place
    middle *= 1 / len(at)
    bulge, stretch = 0.0, 1.0
    for k in range(len(links)):
        first, second = at[links[k, FIRST]], at[links[k, SECOND]]
        if first.imag == second.imag and links[k, LEVEL_LENGTH] > stretch * abs(second.real - first.real):
            stretch = links[k, LEVEL_LENGTH] / abs(second.real - first.real)  # one long label widens every column
        if links[k, BEND]:
            crest = (first.real + second.real) / 2 - 1.2 * _BULGE * links[k, BEND] * (second.imag - first.imag)
            bulge = max(bulge, max(left - crest, crest - right) - cell.real / 2)
    width, height = stretch * (right - left) + cell.real, bottom - top + cell.imag
    cost = 0.4 * width * across + 0.8 * height * down
    cost += _OVERFLOW * len(at) * (max((width + bulge) / frame.real - 1, 0) + max(height / frame.imag - 1, 0))
    wide, tall = 1 / frame.real, 1 / frame.imag
    for k in range(len(at)):
        place = at[k]
        x, y = (place.real - middle.real) * wide, (place.imag - middle.imag) * tall
        cost += 2 * (x * x + y * y)
        if traits[k, DEPTH] == 0:
            cost += _BEFORE_INITIAL * (
                abs(traits[k, SIDE]) * (place.real - left) * across + 2 * (place.imag - top) * down
            )
        if traits[k, IS_FAILED]:
            inside = min(min(place.real - left, right - place.real) * across, (bottom - place.imag) * down)
            cost += _FAILED_INSIDE * min(inside, (place.imag - top) * down + 0.5)
        if len(homes) and place != homes[k]:
            cost += _AWAY_FROM_HOME
    for k in range(len(links)):
        if touched[k]:
            apart = at[links[k, SECOND]] - at[links[k, FIRST]]
            x, y = apart.real * across, apart.imag * down
            square, bend = x * x + y * y, abs(links[k, BEND])
            cost += (0.7 + 0.3 * links[k, ARROWS]) * (math.sqrt(square) + 0.2 * min(square, 4 * math.sqrt(square)))
            cost += _BEND * (bend + (bend > 0)) + _SLANT * (x != 0 and y != 0)
            if y == 0:
                cost += 4 * max(links[k, LEVEL_LENGTH] - abs(apart.real), 0) * across
            if traits[links[k, SECOND], DEPTH] > traits[links[k, FIRST], DEPTH]:  # failures lead down and to the right
                cost += _BACKWARD * (2 * (y < 0) + (x < 0 and y <= 0))
    return cost


@compiled()
def _cost_of_clashes(
    at: Points, halves: Points, links: Integers, moved: Integers, touched: Integers, severity: float, limit: float
) -> float:
    """Of the grazes, crossings and sharp angles in which something has moved. It stops counting at the limit."""
    cost = 0.0
    for k in range(len(links)):
        first, second, bend = links[k, FIRST], links[k, SECOND], links[k, BEND]
        margin = _CLEARANCE * links[k, ARROWS]
        for piece in range(3 if bend else 1):
            a, b = _corner(at[first], at[second], bend, piece), _corner(at[first], at[second], bend, piece + 1)
            middle, along = (a + b) * 0.5, b - a
            for number in range(len(at) if touched[k] else len(moved)):
                state = number if touched[k] else moved[number]
                apart, x, y = at[state] - middle, halves[state].real + margin, halves[state].imag + margin
                is_near = (abs(apart.real) < x + abs(along.real) / 2) & (abs(apart.imag) < y + abs(along.imag) / 2)
                if is_near & (state != first) & (state != second):
                    reach = 0.9 * (x * abs(along.imag) + y * abs(along.real))  # few states fill their corners
                    depth = 1 - abs(_cross(along, apart)) / reach
                    cost += severity * _GRAZE * min(1.3, 0.3 + 4 * depth) * (depth > 0)
            for j in range(len(links) if touched[k] else 0):
                if touched[j] and j >= k:
                    continue
                tail, head, turn = at[links[j, FIRST]], at[links[j, SECOND]], links[j, BEND]
                if (turn == 0) & (_cross(along, tail - a) * _cross(along, head - a) > 0):
                    continue
                for part in range(3 if turn else 1):
                    c, d = _corner(tail, head, turn, part), _corner(tail, head, turn, part + 1)
                    if (a == c) | (a == d) | (b == c) | (b == d):
                        other = d - c if a == c or b == d else c - d
                        cosine = _dot(along, other) / math.sqrt(_dot(along, along) * _dot(other, other))
                        roomy = 0.94 - 0.07 * (links[k, ARROWS] + links[j, ARROWS])  # 37 degrees for single arrows
                        sharpness = max(cosine - roomy, 0) / (1 - roomy)
                        cost += _SHARP_ANGLE * sharpness * sharpness + 0.1 * (1 + cosine)
                    elif _straddles(c, d, a, b) & _straddles(a, b, c, d):
                        cost += severity * _CROSSING * links[k, ARROWS] * links[j, ARROWS]
            if cost > limit:
                return math.inf
    return cost


@compiled()
def _corner(start: complex, end: complex, bend: int, number: int) -> complex:
    if number == 0:
        return start
    if number == 3 or not bend:
        return end
    return start + (end - start) * complex(0.5 * number - 0.25, _BULGE * bend)


@compiled()
def _straddles(a: complex, b: complex, start: complex, end: complex) -> bool:
    """A point on the line counts as on one side of it, or a bent link could cross unseen at its corner."""
    return (_cross(end - start, a - start) > 0) != (_cross(end - start, b - start) > 0)


@compiled()
def _cross(a: complex, b: complex) -> float:
    return a.real * b.imag - a.imag * b.real


@compiled()
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag
