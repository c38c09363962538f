"""Compiled loops of the rank measures.

Indices are unsigned where speed matters, which spares a test for negative values. Kernels that
call each other share this file, because numba's cache does not notice changes in another.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from .._jit import kernel
from .._typing import Floats, Ints

Labels = NDArray[np.uint32]

_CHUNK = 512  # rows whose vectors stay in the fastest cache


class Table(NamedTuple):
    """The rows by cell, a pairing of a conditioning state with a future symbol."""

    cell: Labels  # of each row; the cells of a state are adjacent
    order: Labels  # the rows, sorted by cell
    cell_start: Ints  # where each cell begins in `order`
    state_start: Ints  # the first cell of each state
    xlogx: Floats  # c ln c for each count c
    expected: Floats  # a memo of `_expected_sum`, NaN until first needed


@kernel
def relabel(codes: Ints, labels: Labels) -> int:
    """Number the distinct codes from 0 into ``labels``, and return how many there are."""
    bits = 2
    while 1 << bits < 2 * len(codes):
        bits += 1
    first_row = np.zeros(1 << bits, np.uint32)  # a hash table; 0 is an empty slot
    count = 0
    for row in range(len(codes)):
        slot = uint64(codes[row]) * uint64(0x9E3779B97F4A7C15) >> uint64(64 - bits)
        while first_row[slot] and codes[first_row[slot] - 1] != codes[row]:
            slot = (slot + uint64(1)) & uint64(len(first_row) - 1)
        if first_row[slot]:
            labels[row] = labels[first_row[slot] - 1]
        else:
            first_row[slot] = row + 1
            labels[row] = count
            count += 1
    return count


@kernel
def encode(moving: Floats, fixed: Floats, shift: int, codes: Ints) -> None:
    """Write the rank pattern of ``fixed + moving``, shifted, as a code below m!.

    ``fixed`` may be empty. Of equal samples, the one that comes first ranks lower.
    """
    m, n = moving.shape
    chunk = np.empty((m, _CHUNK))
    start = 0
    while start < n:
        origin = (start + shift) % n
        size = min(_CHUNK, n - start, n - origin)
        first, moved = uint64(start), uint64(origin)
        for row in range(uint64(size)):
            codes[first + row] = 0
        weight = 1
        for i in range(m):
            if len(fixed):
                for row in range(uint64(size)):
                    chunk[i, row] = fixed[i, first + row] + moving[i, moved + row]
            else:
                for row in range(uint64(size)):
                    chunk[i, row] = moving[i, moved + row]
            for j in range(i):
                for row in range(uint64(size)):
                    codes[first + row] += weight if chunk[j, row] <= chunk[i, row] else 0
            weight *= i + 1
        start += size


@kernel
def sort_rows(state: Labels, cell: Labels, n_states: int, n_cells: int) -> tuple:
    """Return the first four fields of a `Table`, by two counting sorts."""
    state_of, size = np.empty(n_cells, np.int64), np.zeros(n_cells, np.int64)
    for row in range(len(cell)):
        state_of[cell[row]] = state[row]
        size[cell[row]] += 1
    state_start = np.zeros(n_states + 1, np.int64)
    for old in range(n_cells):
        state_start[state_of[old] + 1] += 1
    for s in range(n_states):
        state_start[s + 1] += state_start[s]
    next_cell, new = state_start.copy(), np.empty(n_cells, np.int64)
    cell_start = np.zeros(n_cells + 1, np.int64)
    for old in range(n_cells):
        new[old] = next_cell[state_of[old]]
        next_cell[state_of[old]] += 1
        cell_start[new[old] + 1] = size[old]
    for c in range(n_cells):
        cell_start[c + 1] += cell_start[c]
    next_row = cell_start.copy()
    sorted_cell, order = np.empty(len(cell), np.uint32), np.empty(len(cell), np.uint32)
    for row in range(len(cell)):
        c = new[cell[row]]
        sorted_cell[row] = c
        order[next_row[c]] = row
        next_row[c] += 1
    return sorted_cell, order, cell_start, state_start


@kernel
def _expected_xlogx(total: int, marked: int, drawn: int, xlogx: Floats) -> float:
    """E[c ln c] for a hypergeometric count c, summed outward from its mode."""
    rest = total - marked - drawn
    mode = (marked + 1) * (drawn + 1) // (total + 2)
    mass, weighted = 1.0, xlogx[mode]
    weight, c = 1.0, mode
    while weight > 1e-18 and c < min(marked, drawn):
        weight *= (marked - c) * (drawn - c) / ((c + 1) * (rest + c + 1))
        c += 1
        mass += weight
        weighted += weight * xlogx[c]
    weight, c = 1.0, mode
    while weight > 1e-18 and c > max(0, -rest):
        weight *= c * (rest + c) / ((marked - c + 1) * (drawn - c + 1))
        c -= 1
        mass += weight
        weighted += weight * xlogx[c]
    return weighted / mass


@kernel
def _expected_sum(starts: Ints, count: int, xlogx: Floats) -> float:
    """What a symbol seen ``count`` times adds by chance to the cells that begin at ``starts``."""
    total = 0.0
    for c in range(len(starts) - 1):
        total += _expected_xlogx(starts[-1] - starts[0], starts[c + 1] - starts[c], count, xlogx)
    return total


@kernel
def _sum_dense(table: Table, symbols: Labels, shift: int, counts: Labels, centred: bool) -> float:
    """Count into a table of cells by symbols, then sweep it. Best when few entries are empty."""
    cell, _, cell_start, state_start, xlogx, expected = table
    n, n_symbols = uint64(len(cell)), uint64(len(counts) // (len(cell_start) - 1))
    for row in range(n):
        counts[cell[row] * n_symbols + symbols[row + uint64(shift)]] += np.uint32(1)
    total = 0.0
    for s in range(len(state_start) - 1):
        first, stop = uint64(state_start[s]), uint64(state_start[s + 1])
        memo = uint64(cell_start[first] + s)
        for symbol in range(n_symbols):
            in_state, part = uint64(0), 0.0
            for c in range(first, stop):
                count = counts[c * n_symbols + symbol]
                in_state += count
                part += xlogx[count]
            if centred and math.isnan(expected[memo + in_state]):
                starts = cell_start[state_start[s] : state_start[s + 1] + 1]
                expected[memo + in_state] = _expected_sum(starts, np.int64(in_state), xlogx)
            total += part - (expected[memo + in_state] if centred else xlogx[in_state])
    for entry in range(uint64(len(counts))):
        counts[entry] = 0
    return total


@kernel
def _sum_sparse(table: Table, symbols: Labels, shift: int, counts: Labels, centred: bool) -> float:
    """Go state by state with two rows of counts, and touch only what is occupied."""
    _, order, cell_start, state_start, xlogx, expected = table
    half, offset = uint64(len(counts) // 2), uint64(shift)
    total = 0.0
    for s in range(len(state_start) - 1):
        first, stop = state_start[s], state_start[s + 1]
        if stop - first == 1:  # the future is certain here, so no source can add to it
            continue
        for c in range(first, stop):
            for i in range(uint64(cell_start[c]), uint64(cell_start[c + 1])):
                counts[symbols[order[i] + offset]] += np.uint32(1)
            for i in range(uint64(cell_start[c]), uint64(cell_start[c + 1])):
                symbol = symbols[order[i] + offset]
                total += xlogx[counts[symbol]]
                counts[half + symbol] += counts[symbol]
                counts[symbol] = 0
        memo = uint64(cell_start[first] + s)
        for i in range(uint64(cell_start[first]), uint64(cell_start[stop])):
            entry = half + symbols[order[i] + offset]
            in_state = counts[entry]
            counts[entry] = 0
            if centred and math.isnan(expected[memo + in_state]):
                starts = cell_start[first : stop + 1]
                expected[memo + in_state] = _expected_sum(starts, np.int64(in_state), xlogx)
            total -= expected[memo + in_state] if centred else xlogx[in_state]
    return total


@kernel
def source_sums(table: Table, moving: Floats, fixed: Floats, shifts: Ints, centred: bool) -> Floats:
    """The terms of n times the value that depend on the source, for each source and shift.

    That is sum(c ln c) over cells and symbols, less the same over states and symbols or, if
    ``centred``, less its own expectation. ``fixed`` has m = 0 when there is no fixed part.
    """
    n_sources, m, n = moving.shape
    n_cells, n_patterns = len(table.cell_start) - 1, 1
    for i in range(m):
        n_patterns *= i + 1
    rigid = fixed.shape[1] == 0  # then symbols move as a whole, and are found only once
    codes, symbols = np.empty(n, np.int64), np.empty(2 * n, np.uint32)
    counts = np.zeros(4 * n + 48, np.uint32)
    sums = np.empty((n_sources, len(shifts)))
    n_symbols = n_patterns
    for source in range(n_sources):
        for i in range(len(shifts)):
            if i == 0 or not rigid:
                encode(moving[source], fixed[source], 0 if rigid else shifts[i], codes)
                if n_patterns > 24:
                    n_symbols = relabel(codes, symbols)
                else:
                    for row in range(uint64(n)):
                        symbols[row] = codes[row]
                if rigid:
                    for row in range(uint64(n)):
                        symbols[uint64(n) + row] = symbols[row]
            shift = shifts[i] if rigid else 0
            if n_cells * n_symbols <= 4 * n:
                entries = counts[: n_cells * n_symbols]
                sums[source, i] = _sum_dense(table, symbols, shift, entries, centred)
            else:
                entries = counts[: 2 * n_symbols]
                sums[source, i] = _sum_sparse(table, symbols, shift, entries, centred)
    return sums
