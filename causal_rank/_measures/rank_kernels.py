"""Compiled loops of the rank measures.

A source has two *sums*. Both start from that of c ln c over the counts c of its patterns in each
cell. The first takes off the same for each state. The second, which is wanted only if ``centred``,
takes off its own expectation. Indices are unsigned where speed matters, which spares a test for
negative values.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from .._tools.jit import kernel
from .._typing import Floats, Ints

Counts = NDArray[np.uint32]

SOURCES = 8  # summed side by side, so that no addition waits for the one before
STRETCH = 8192  # rows that stay in the processor's cache while all cells or shifts use them
RUN = 255  # the most rows whose counts fit in a byte


class Table(NamedTuple):
    """The rows by cell, a pairing of a conditioning state with a future symbol."""

    cell_start: Ints  # where each cell begins, were the rows sorted by cell
    state_start: Ints  # the first cell of each state; a state's cells are adjacent
    xlogx: Floats  # c ln c for each count c
    expected: Floats  # a memo of `_expected_sum` for each state and count, NaN until needed


class Runs(NamedTuple):
    """The rows in runs of at most `RUN`, each from one cell and one stretch of time."""

    rows: NDArray[np.uint16]  # counted from the start of the stretch
    start: Ints  # where each run begins in `rows`, and where the last one ends
    cell: Ints
    stretch_start: Ints  # the first run of each stretch, and the number of runs


@kernel
def relabel(codes: Ints, slots: Ints) -> int:
    """Replace the codes by labels from 0, and return how many there are.

    ``slots`` is an empty hash table of (code, label + 1), with a power of two of rows.
    """
    count = 0
    mask = uint64(len(slots) - 1)
    for row in range(uint64(len(codes))):
        slot = (uint64(codes[row]) * uint64(0x9E3779B97F4A7C15) >> uint64(32)) & mask
        while slots[slot, 1] and slots[slot, 0] != codes[row]:
            slot = (slot + uint64(1)) & mask
        if not slots[slot, 1]:
            count += 1
            slots[slot, 0] = codes[row]
            slots[slot, 1] = count
        codes[row] = slots[slot, 1] - 1
    return count


@kernel
def encode(vectors: Floats, codes: Ints) -> None:
    """Add to ``codes`` the rank patterns of each source's vectors, as numbers below m!.

    Of equal samples, the one that comes first ranks lower.
    """
    for source in range(len(vectors)):
        weight = 1
        code = codes[source]
        for i in range(vectors.shape[1]):
            for j in range(i):
                earlier = vectors[source, j]
                later = vectors[source, i]
                for row in range(uint64(len(code))):
                    code[row] += weight if earlier[row] <= later[row] else 0
            weight *= i + 1


@kernel(inner=True)
def _expected_sum(cell_start: Ints, first: int, stop: int, drawn: int, xlogx: Floats) -> float:
    """E[sum of c ln c] over a state's cells, for a symbol that falls by chance on ``drawn`` rows.

    Each count c is hypergeometric. Its law is summed outward from the mode, while it matters.
    """
    total = cell_start[stop] - cell_start[first]
    expectation = 0.0
    for cell in range(first, stop):
        marked = cell_start[cell + 1] - cell_start[cell]
        rest = total - marked - drawn
        mode = np.int64((marked + 1) * (drawn + 1) / (total + 2))
        mass = 1.0
        weighted = xlogx[mode]
        weight = 1.0
        c = mode
        while weight > 1e-18 and c < marked and c < drawn:
            weight *= (marked - c) * (drawn - c) / ((c + 1) * (rest + c + 1))
            c += 1
            mass += weight
            weighted += weight * xlogx[c]
        weight = 1.0
        c = mode
        while weight > 1e-18 and c > 0 and c > -rest:
            weight *= c * (rest + c) / ((marked - c + 1) * (drawn - c + 1))
            c -= 1
            mass += weight
            weighted += weight * xlogx[c]
        expectation += weighted / mass
    return expectation


@kernel
def sum_dense(
    table: Table,
    runs: Runs,
    units: Floats,
    starts: Ints,
    counts: Counts,
    centred: bool,
    sums: Floats,
) -> None:
    """Add to ``sums`` those of sources with at most six patterns, eight at a time.

    Source i lies in ``units`` from ``starts[i]`` on, as 256 ** code. So a sum of its rows has a
    count in each byte. ``counts`` holds zeros, of shape (eights of sources, cells + 1, 8, 6).
    With a single stretch, one eight serves for all.
    """
    n_stretches = len(runs.stretch_start) - 1
    # All sources pass over one stretch before the next, or a long record would wait on memory.
    for stretch in range(n_stretches):
        for i in range(0, len(starts), SOURCES):
            own = counts[i // SOURCES % len(counts)]
            _count_stretch(runs, stretch, units[stretch * STRETCH :], starts[i:], own)
            if stretch == n_stretches - 1:
                _drain_counts(table, own, centred, sums[i:])


@kernel(inner=True)
def _count_stretch(runs: Runs, stretch: int, units: Floats, at: Ints, counts: Counts) -> None:
    """Count eight sources, whose units begin ``at``. Adding units counts a row without a store."""
    rows, run_start, run_cell, stretch_start = runs
    u0 = units[at[0] :]
    u1 = units[at[1] :]
    u2 = units[at[2] :]
    u3 = units[at[3] :]
    u4 = units[at[4] :]
    u5 = units[at[5] :]
    u6 = units[at[6] :]
    u7 = units[at[7] :]
    for run in range(uint64(stretch_start[stretch]), uint64(stretch_start[stretch + 1])):
        a = b = c = d = e = f = g = h = 0.0
        for j in range(uint64(run_start[run]), uint64(run_start[run + uint64(1)])):
            row = rows[j]
            a = a + u0[row]
            b = b + u1[row]
            c = c + u2[row]
            d = d + u3[row]
            e = e + u4[row]
            f = f + u5[row]
            g = g + u6[row]
            h = h + u7[row]
        totals = a, b, c, d, e, f, g, h
        cell = uint64(run_cell[run])
        for lane in range(SOURCES):
            for symbol in range(6):
                counts[cell, lane, symbol] += (np.int64(totals[lane]) >> 8 * symbol) & 255


@kernel(inner=True)
def _drain_counts(table: Table, counts: Counts, centred: bool, sums: Floats) -> None:
    """Turn the counts of eight sources into their sums, and leave zeros."""
    cell_start, state_start, xlogx, expected = table
    spare = uint64(len(counts) - 1)
    for s in range(len(state_start) - 1):
        first = state_start[s]
        stop = state_start[s + 1]
        for cell in range(uint64(first), uint64(stop)):
            for lane in range(SOURCES):
                part = 0.0
                for symbol in range(6):
                    count = counts[cell, lane, symbol]
                    counts[cell, lane, symbol] = 0
                    counts[spare, lane, symbol] += count
                    part += xlogx[count]
                sums[lane, 0] += part
                sums[lane, 1] += part
        memo = uint64(cell_start[first] + s)
        for lane in range(SOURCES):
            in_state = by_chance = 0.0
            for symbol in range(6):
                count = counts[spare, lane, symbol]
                counts[spare, lane, symbol] = 0
                if centred and math.isnan(expected[memo + count]):
                    drawn = np.int64(count)
                    expected[memo + count] = _expected_sum(cell_start, first, stop, drawn, xlogx)
                in_state += xlogx[count]
                by_chance += expected[memo + count] if centred else 0.0
            sums[lane, 0] -= in_state
            sums[lane, 1] -= by_chance


@kernel
def sum_sparse(
    table: Table,
    order: Counts,
    symbols: Ints,
    starts: Ints,
    counts: Counts,
    centred: bool,
    sums: Floats,
) -> None:
    """Give the sums of `sum_dense` for any number of symbols, touching only occupied entries.

    ``order`` sorts the rows by cell, and ``counts`` is scratch space of shape (symbols, 2).
    """
    cell_start, state_start, xlogx, expected = table
    for i in range(len(starts)):
        in_cells = in_states = by_chance = 0.0
        start = uint64(starts[i])
        for s in range(len(state_start) - 1):
            first = state_start[s]
            stop = state_start[s + 1]
            if stop - first == 1:  # the future is certain here, so no source can add to it
                continue
            for cell in range(first, stop):
                begin = uint64(cell_start[cell])
                end = uint64(cell_start[cell + 1])
                for j in range(begin, end):
                    counts[uint64(symbols[start + order[j]]), 0] += np.uint32(1)
                for j in range(begin, end):
                    symbol = uint64(symbols[start + order[j]])
                    in_cells += xlogx[counts[symbol, 0]]
                    counts[symbol, 1] += counts[symbol, 0]
                    counts[symbol, 0] = 0
            memo = uint64(cell_start[first] + s)
            for j in range(uint64(cell_start[first]), uint64(cell_start[stop])):
                symbol = uint64(symbols[start + order[j]])
                in_state = counts[symbol, 1]
                counts[symbol, 1] = 0
                if centred and math.isnan(expected[memo + in_state]):
                    drawn = np.int64(in_state)
                    expected[memo + in_state] = _expected_sum(cell_start, first, stop, drawn, xlogx)
                in_states += xlogx[in_state]
                by_chance += expected[memo + in_state] if centred else 0.0
        sums[i, 0] = in_cells - in_states
        sums[i, 1] = in_cells - by_chance
