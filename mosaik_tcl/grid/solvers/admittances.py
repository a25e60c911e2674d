"""A net's admittances, as power-grid-model's own answers show them, factorised once.

Each element's terminal currents are linear in its terminal voltages. So a few flows with made-up
loads fix its admittances, and power-grid-model remains the only model of lines, transformers and
sources. Symmetric elements keep the sequences apart, so three phases make three such nets. Voltages
are in pu, and currents in MVA per pu, so that S = V × conj(I).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mosaik_tcl.base.arrays import Array

Rows = tuple[Array, Array, Array]  # a sparse matrix: where each row starts, columns and values


class Samples(NamedTuple):
    """Flows, indexed by sequence (positive, negative, zero), then bus or terminal, then case."""

    voltages: Array
    drawn: Array  # by each bus's load
    currents: Array  # into each terminal's element, but out of a source


class Wiring(NamedTuple):
    bus: Array  # of each terminal
    sources: int  # their terminals come first
    elements: Sequence[Array]  # for each other kind, a row with each element's terminals


class Factors(NamedTuple):
    """The unknowns are the buses' voltages in each sequence, in the order of elimination."""

    equation: Array  # by sequence and bus, the row that takes its current
    unknown: Array  # and the column that has its voltage
    idle: Array  # the voltages at no load
    free: Array  # for each equation; 0 where the voltage is held, or dead
    lower: Rows
    upper: Rows
    per_pivot: Array
    to_terminals: Rows  # from the voltages, and after them the currents drawn


def _rows(matrix: Any) -> Rows:
    matrix = matrix.tocsr()
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data


def _admittances(samples: Samples, wiring: Wiring, place: Array, kinds: Sequence[Array]) -> Any:
    """From the voltages at `place` to the currents at these kinds' terminals, by least squares."""
    from scipy.sparse import coo_array

    sequences, terminals = samples.currents.shape[:2]
    cells = []
    for ends in kinds:
        buses = wiring.bus[ends]
        fitted = samples.currents[:, ends] @ np.linalg.pinv(samples.voltages[:, buses], 1e-14)
        rows = terminals * np.arange(sequences)[:, None, None] + ends
        parts = np.broadcast_arrays(fitted, rows[..., None], place[:, buses][:, :, None])
        cells.append([each.ravel() for each in parts])
    values, rows, columns = map(np.concatenate, zip(*cells, strict=True))
    return coo_array((values, (rows, columns)), (sequences * terminals, place.size)).tocsr()


def factorised(samples: Samples, wiring: Wiring, held_pu: Array) -> Factors | None:
    """Each source holds its bus's positive sequence at `held_pu`, or is off where that is 0.

    The last case takes no part in the fit. None unless the admittances give that one too.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    sequences, terminals = samples.currents.shape[:2]
    place = np.arange(samples.voltages[..., 0].size).reshape(sequences, -1)
    size, live = place.size, np.flatnonzero(held_pu)
    held = place[0, wiring.bus[live]]
    if np.unique(held).size < held.size:  # nothing here says how they share their bus's load
        return None
    fit, last = (Samples(*(x[..., cases] for x in samples)) for cases in (slice(-1), -1))
    of_sources = _admittances(fit, wiring, place, [np.arange(wiring.sources)[:, None]])
    of_others = 0 * of_sources
    if wiring.elements:
        of_others = _admittances(fit, wiring, place, wiring.elements)
    each = np.arange(sequences * terminals)
    at_bus = sparse.csr_array(
        (np.ones(each.size), (place[:, wiring.bus].ravel(), each)), (size, each.size)
    )
    nodal = at_bus @ (of_others - of_sources)
    free = np.zeros(size)
    free[place[:, fit.voltages[0].any(axis=1)]] = 1
    free[held] = 0
    only_free = sparse.diags_array(free)
    try:
        matrix = only_free @ nodal @ only_free + sparse.diags_array(1 - free)
        lu = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})
    except RuntimeError:  # singular, as is a zero sequence without a way to earth
        return None
    # A source gives all that leaves its bus.
    gives = np.isin(each % terminals, live)
    of_bus = sparse.diags_array(gives * 1.0) @ at_bus.T
    to_terminals = sparse.hstack([of_others + of_bus @ at_bus @ of_others, of_bus]).tocsc()

    def voltages(at_sources: Array, drawn: Array) -> Array:
        fixed = np.zeros(size, complex)
        fixed[held] = at_sources
        return np.asarray(fixed - lu.solve(free * (nodal @ fixed + drawn)))

    drawn = last.drawn.ravel()
    found = voltages(last.voltages[0, wiring.bus[live]], drawn)
    off = np.abs(to_terminals @ np.append(found, drawn) - last.currents.ravel())
    if not (
        np.abs(found[place] - last.voltages).max() < 1e-7
        and off.max() < 1e-6 * np.abs(last.currents).max()
    ):
        return None
    columns, rows = np.argsort(lu.perm_c), np.argsort(lu.perm_r)
    return Factors(
        lu.perm_r[place].astype(np.uint32),
        lu.perm_c[place].astype(np.uint32),
        voltages(held_pu[live], 0 * drawn)[columns],
        free[rows],
        _rows(sparse.tril(lu.L, -1)),
        _rows(sparse.triu(lu.U, 1)),
        1 / lu.U.diagonal(),
        _rows(to_terminals[:, np.append(columns, size + rows)]),
    )
