"""Compiled loops of the rank measures.

Indices are unsigned where speed matters, which spares a test for negative values.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from .._jit import kernel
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


class Units(NamedTuple):
    """Sources whose symbols are written as 256 ** code. A sum of those has a count in each byte.

    If ``moving`` is empty, source i is ready in ``values``, from ``starts[i]`` on. Otherwise
    ``starts`` are shifts, and ``values`` is room to encode a stretch of `SOURCES` of them.
    """

    values: Floats
    starts: Ints  # in eights
    moving: Floats
    fixed: Floats


@kernel
def relabel(codes: Ints, slots: Ints) -> int:
    """Replace the codes by labels from 0, and return how many there are.

    ``slots`` is an empty hash table of (code, label + 1), with a power of two of rows.
    """
    count, mask = 0, uint64(len(slots) - 1)
    for row in range(uint64(len(codes))):
        slot = (uint64(codes[row]) * uint64(0x9E3779B97F4A7C15) >> uint64(32)) & mask
        while slots[slot, 1] and slots[slot, 0] != codes[row]:
            slot = (slot + uint64(1)) & mask
        if not slots[slot, 1]:
            count += 1
            slots[slot, 0], slots[slot, 1] = codes[row], count
        codes[row] = slots[slot, 1] - 1
    return count


@kernel
def encode(moving: Floats, fixed: Floats, shifts: Ints, codes: Ints) -> None:
    """For each shift, write the rank patterns of ``fixed + moving`` as codes below m!.

    Of equal samples, the one that comes first ranks lower. ``codes`` must hold zeros.
    """
    m, n = moving.shape
    for s in range(len(shifts)):
        for wrapped in range(2):  # the rows before the shift wraps round, and after
            size = uint64(shifts[s] if wrapped else n - shifts[s])
            at, origin = uint64(wrapped * (n - shifts[s])), uint64((1 - wrapped) * shifts[s])
            weight = 1
            for i in range(m):
                for j in range(i):
                    for row in range(size):
                        a = fixed[j, at + row] + moving[j, origin + row]
                        b = fixed[i, at + row] + moving[i, origin + row]
                        codes[s, at + row] += weight if a <= b else 0
                weight *= i + 1


@kernel
def _expected_sum(cell_start: Ints, first: int, stop: int, drawn: int, xlogx: Floats) -> float:
    """E[sum of c ln c] over a state's cells, for a symbol that falls by chance on ``drawn`` rows.

    Each count c is hypergeometric. Its law is summed outward from the mode, while it matters.
    """
    total, expectation = cell_start[stop] - cell_start[first], 0.0
    for cell in range(first, stop):
        marked = cell_start[cell + 1] - cell_start[cell]
        rest = total - marked - drawn
        mode = int((marked + 1) * (drawn + 1) / (total + 2))
        mass, weighted = 1.0, xlogx[mode]
        weight, c = 1.0, mode
        while weight > 1e-18 and c < marked and c < drawn:
            weight *= (marked - c) * (drawn - c) / ((c + 1) * (rest + c + 1))
            c += 1
            mass += weight
            weighted += weight * xlogx[c]
        weight, c = 1.0, mode
        while weight > 1e-18 and c > 0 and c > -rest:
            weight *= c * (rest + c) / ((marked - c + 1) * (drawn - c + 1))
            c -= 1
            mass += weight
            weighted += weight * xlogx[c]
        expectation += weighted / mass
    return expectation


@kernel
def encode_units(moving: Floats, fixed: Floats, shift: int, first: int, units: Floats) -> None:
    """As `encode` for m <= 3 and one shift, but write the units of the rows from ``first`` on."""
    last, n = uint64(len(moving) - 1), moving.shape[1]
    start, stop = first, first + len(units)
    while start < stop:  # twice, if the shift wraps round in these rows
        moved = start + shift - (n if start + shift >= n else 0)
        size = stop - start if stop - start < n - moved else n - moved
        at, origin, out = uint64(start), uint64(moved), uint64(start - first)
        for row in range(uint64(size)):
            a = fixed[0, at + row] + moving[0, origin + row]
            b = fixed[1, at + row] + moving[1, origin + row]
            c = fixed[last, at + row] + moving[last, origin + row]
            unit = (256.0 if a <= b else 1.0) * (65536.0 if a <= c else 1.0)
            units[out + row] = unit * (65536.0 if b <= c else 1.0)
        start += size


@kernel
def encode_sources(sources: Floats, fixed: Floats, units: Floats) -> None:
    """Write the units of each source, unshifted."""
    for i in range(len(sources)):
        encode_units(sources[i], fixed, np.int64(0), np.int64(0), units[i])


@kernel
def sum_dense(
    table: Table, runs: Runs, units: Units, counts: Counts, centred: bool, sums: Floats
) -> None:
    """Add each source's sum to ``sums``.

    The sum is that of c ln c over cells and symbols, less the same over states and symbols or, if
    ``centred``, less its own expectation. ``counts`` holds zeros, of shape (eights of sources,
    cells + 1, 8, 6). With a single stretch, one eight serves for all.
    """
    values, starts, moving, fixed = units
    n, n_stretches, at = len(runs.rows), len(runs.stretch_start) - 1, np.empty(SOURCES, np.int64)
    # All sources pass over one stretch before the next, or a long record would wait on memory.
    for stretch in range(n_stretches):
        first = stretch * STRETCH
        size = STRETCH if first + STRETCH < n else n - first
        for i in range(0, len(starts), SOURCES):
            for lane in range(SOURCES):
                if len(moving):
                    at[lane] = lane * (len(values) // SOURCES)
                    encode_units(moving, fixed, starts[i + lane], first, values[at[lane] :][:size])
                else:
                    at[lane] = starts[i + lane] + first
            own = counts[i // SOURCES % len(counts)]
            _count_stretch(runs, stretch, values, at, own)
            if stretch == n_stretches - 1:
                _drain_counts(table, own, centred, sums[i:])


@kernel
def _count_stretch(runs: Runs, stretch: int, units: Floats, at: Ints, counts: Counts) -> None:
    """Count eight sources, whose units begin ``at``. Adding units counts a row without a store."""
    rows, run_start, run_cell, stretch_start = runs
    u0, u1, u2, u3 = units[at[0] :], units[at[1] :], units[at[2] :], units[at[3] :]
    u4, u5, u6, u7 = units[at[4] :], units[at[5] :], units[at[6] :], units[at[7] :]
    for run in range(uint64(stretch_start[stretch]), uint64(stretch_start[stretch + 1])):
        a = b = c = d = e = f = g = h = 0.0
        for j in range(uint64(run_start[run]), uint64(run_start[run + uint64(1)])):
            row = rows[j]
            a, b, c, d = a + u0[row], b + u1[row], c + u2[row], d + u3[row]
            e, f, g, h = e + u4[row], f + u5[row], g + u6[row], h + u7[row]
        totals = int(a), int(b), int(c), int(d), int(e), int(f), int(g), int(h)
        cell = uint64(run_cell[run])
        for lane in range(SOURCES):
            for symbol in range(6):
                counts[cell, lane, symbol] += (totals[lane] >> 8 * symbol) & 255


@kernel
def _drain_counts(table: Table, counts: Counts, centred: bool, sums: Floats) -> None:
    """Turn the counts of eight sources into their sums, and leave zeros."""
    cell_start, state_start, xlogx, expected = table
    spare = uint64(len(counts) - 1)
    for s in range(len(state_start) - 1):
        first, stop = state_start[s], state_start[s + 1]
        for cell in range(uint64(first), uint64(stop)):
            for lane in range(SOURCES):
                part = 0.0
                for symbol in range(6):
                    count = counts[cell, lane, symbol]
                    counts[cell, lane, symbol] = 0
                    counts[spare, lane, symbol] += count
                    part += xlogx[count]
                sums[lane] += part
        memo = uint64(cell_start[first] + s)
        for lane in range(SOURCES):
            part = 0.0
            for symbol in range(6):
                count = counts[spare, lane, symbol]
                counts[spare, lane, symbol] = 0
                if centred and math.isnan(expected[memo + count]):
                    drawn = np.int64(count)
                    expected[memo + count] = _expected_sum(cell_start, first, stop, drawn, xlogx)
                part += expected[memo + count] if centred else xlogx[count]
            sums[lane] -= part


@kernel
def sum_unshifted(table: Table, cell: Ints, sources: Floats, sums: Floats) -> None:
    """Write both sums of `sum_dense` for sources with m <= 3, plain and then centred.

    A source that is counted only once does not repay the sorting of the rows.
    """
    cell_start, state_start, xlogx, expected = table
    counts, last = np.zeros((len(cell_start), 8), np.int64), sources.shape[1] - 1
    places, flat = np.empty(len(cell), np.uint32), counts.ravel()
    for i in range(len(sources)):
        a, b, c = sources[i, 0], sources[i, 1], sources[i, last]
        for row in range(uint64(len(cell))):
            code = (a[row] <= b[row]) + 2 * (a[row] <= c[row]) + 2 * (b[row] <= c[row])
            places[row] = 8 * cell[row] + code
        for row in range(uint64(len(cell))):
            flat[places[row]] += 1
        in_cells = in_states = by_chance = 0.0
        for s in range(len(state_start) - 1):
            first, stop = state_start[s], state_start[s + 1]
            for symbol in range(6):
                drawn = 0
                for j in range(uint64(first), uint64(stop)):
                    in_cells += xlogx[uint64(counts[j, symbol])]
                    drawn += counts[j, symbol]
                    counts[j, symbol] = 0
                memo = uint64(cell_start[first] + s + drawn)
                if math.isnan(expected[memo]):
                    expected[memo] = _expected_sum(cell_start, first, stop, drawn, xlogx)
                in_states += xlogx[uint64(drawn)]
                by_chance += expected[memo]
        sums[0, i], sums[1, i] = in_cells - in_states, in_cells - by_chance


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
        total, start = 0.0, uint64(starts[i])
        for s in range(len(state_start) - 1):
            first, stop = state_start[s], state_start[s + 1]
            if stop - first == 1:  # the future is certain here, so no source can add to it
                continue
            for cell in range(first, stop):
                begin, end = uint64(cell_start[cell]), uint64(cell_start[cell + 1])
                for j in range(begin, end):
                    counts[uint64(symbols[start + order[j]]), 0] += np.uint32(1)
                for j in range(begin, end):
                    symbol = uint64(symbols[start + order[j]])
                    total += xlogx[counts[symbol, 0]]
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
                total -= expected[memo + in_state] if centred else xlogx[in_state]
        sums[i] = total
