"""The net's own loads and generators over time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.grid.nets.networks import Net, positions

# What profiles may drive, and the sign with which it draws from its bus. pandapower is given the
# first kinds element by element, and the folded ones as a sum for each bus.
DRIVEN = {"load": 1.0, "sgen": -1.0, "gen": -1.0, "storage": 1.0}
_FOLDED = {"asymmetric_load": 1.0, "motor": 1.0, "ward": 1.0, "xward": 1.0, "asymmetric_sgen": -1.0}
LOADS = ("load", "asymmetric_load", "motor", "ward", "xward")
METERED = ("load", "asymmetric_load")  # the tables whose loads can be homes
_WARDS = ("ward", "xward")
_BLOCK = 128
_SIGNS = DRIVEN | _FOLDED
# Power between two phases, as the phase that it starts from and the next one see it.
DELTA = (
    np.eye(3) * np.exp(-1j * np.pi / 6) + np.roll(np.eye(3), 1, 1) * np.exp(1j * np.pi / 6)
) / 3**0.5


Elements = Mapping[str, Sequence[int]]  # table → indices


class Profile(NamedTuple):
    """Multiplies the net's own values. Of two profiles on one element, the later counts."""

    table: str
    indices: Sequence[int]
    series: Any  # anything with at(time_s)
    parts: str = "pq"  # active power, reactive power, or both


def _mean(series: Any, time_s: float, dt_s: float) -> float:
    return float(series.mean(time_s, dt_s) if hasattr(series, "mean") else series.at(time_s))


def _numbers(frame: Any, *columns: str) -> Array:
    return np.asarray(frame.reindex(columns=columns).to_numpy(dtype=float))


def phase_mva(net: Net, table: str) -> Array:
    """Each element's complex power with its scaling, in a column for each phase."""
    frame = net[table]
    if table.startswith("asymmetric"):
        mva = _numbers(frame, *(f"p_{x}_mw" for x in "abc")) + 1j * _numbers(
            frame, *(f"q_{x}_mvar" for x in "abc")
        )
    elif table == "motor":
        p_mw = _numbers(frame, "pn_mech_mw", "loading_percent").prod(axis=1, keepdims=True)
        p_mw = p_mw / _numbers(frame, "efficiency_percent")
        mva = np.repeat(p_mw * (1 + 1j * np.tan(np.arccos(_numbers(frame, "cos_phi")))) / 3, 3, 1)
    else:
        p, q = ("ps_mw", "qs_mvar") if table in _WARDS else ("p_mw", "q_mvar")
        whole = _numbers(frame, p) + (0j if table == "gen" else 1j * _numbers(frame, q))
        mva = np.repeat(whole / 3, 3, 1)
    mva = mva * (1.0 if table in _WARDS else _numbers(frame, "scaling"))
    for index in frame.index[np.isnan(mva).any(axis=1) & frame.in_service.to_numpy(dtype=bool)]:
        raise InputError(f"{table} {index} has no p_mw, q_mvar or scaling; fill it in")
    return np.nan_to_num(mva)


def nominal_mva(net: Net, table: str) -> Array:
    return np.asarray(phase_mva(net, table).sum(axis=1))


def without_folded(net: Net) -> Net:
    """Take out of a copy of the net what `Demand` gives by bus. A ward's impedance stays."""
    for table in _FOLDED:
        frame = net[table]
        net[table] = frame.assign(ps_mw=0.0, qs_mvar=0.0) if table in _WARDS else frame.iloc[:0]
    return net


def scale_loads(net: Net, factor: float) -> None:
    for table in LOADS:
        net[table][
            ["ps_mw", "qs_mvar", "pz_mw", "qz_mvar"] if table in _WARDS else ["scaling"]
        ] *= factor


class Background:
    def __init__(self, net: Net, profiles: Sequence[Profile]) -> None:
        self._net = net
        tables = [table for table in _SIGNS if table in DRIVEN or len(net[table])]
        self._nominal = {table: phase_mva(net, table) for table in tables}
        self._series = [profile.series for profile in profiles]
        self._have_means = all(hasattr(series, "means") for series in self._series)
        self._block: tuple[float, int, Array] = (0.0, 0, np.zeros(0))
        # For P and Q of each element: 0, or 1 + its profile.
        self._which = {table: np.zeros((2, len(net[table])), int) for table in tables}
        for number, profile in enumerate(profiles, 1):
            rows = positions(net, profile.table, profile.indices)
            for part in profile.parts if rows.size else ():
                self._which[profile.table]["pq".index(part), rows] = number
        self.refresh()

    def refresh(self) -> None:
        """Take up what has been switched, or added to `gen`."""
        net = self._net
        if (more := len(net.gen) - len(self._nominal["gen"])) > 0:
            self._nominal["gen"] = np.pad(self._nominal["gen"], ((0, more), (0, 0)))
            self._which["gen"] = np.pad(self._which["gen"], ((0, 0), (0, more)))
        self._rows = {table: positions(net, "bus", net[table].bus) for table in self._nominal}
        self._on = {table: net[table].in_service.to_numpy(dtype=float) for table in self._nominal}
        self._has_delta = any((net[t]["type"] == "delta").any() for t in _FOLDED if "asym" in t)
        self._maps: dict[tuple[bool, bool], Any] = {}
        self._meters: list[Array] | None = None

    def set_gen_mw(self, row: int, p_mw: float) -> None:
        self._nominal["gen"][row] = p_mw / 3

    def factors(self, time_s: float) -> Array:
        return np.array([1.0, *(series.at(time_s) for series in self._series)])

    def mean_factors(self, time_s: float, dt_s: float) -> Array:
        """A run asks step after step, so a block of steps is worked out for all series at once."""
        step = round(time_s / dt_s)
        if abs(step * dt_s - time_s) > 1e-6 or not self._have_means:
            return np.array([1.0, *(_mean(series, time_s, dt_s) for series in self._series)])
        block, row = divmod(step, _BLOCK)
        if self._block[:2] != (dt_s, block):
            edges_s = dt_s * (block * _BLOCK + np.arange(_BLOCK + 1))
            means = [np.ones(_BLOCK), *(series.means(edges_s) for series in self._series)]
            self._block = (dt_s, block, np.column_stack(means))
        return np.array(self._block[2][row])

    def elements(self, factors: Array) -> dict[str, Array]:
        totals = {table: mva.sum(axis=1) for table, mva in self._nominal.items()}
        return {
            table: totals[table].real * factors[p] + 1j * totals[table].imag * factors[q]
            for table, (p, q) in self._which.items()
        }

    def _map(self, folded_only: bool, by_phase: bool) -> Any:
        """The matrix that turns the profiles' factors into each bus's power."""
        from scipy.sparse import coo_array

        width, cells = 3 if by_phase else 1, []
        for table, mva in self._nominal.items():
            signs = (
                _SIGNS[table]
                * self._on[table]
                * (table not in (DRIVEN if folded_only else ["gen"]))
            )
            delta = (self._net[table]["type"] == "delta").to_numpy() if "asym" in table else False
            for part, which in zip((mva.real + 0j, 1j * mva.imag), self._which[table], strict=True):
                part = np.where(np.reshape(delta, (-1, 1)), part @ DELTA, part) * signs[:, None]
                rows = width * self._rows[table][:, None] + np.arange(3) % width
                cells.append((part.ravel(), rows.ravel(), np.repeat(which, 3)))
        values, rows, columns = map(np.concatenate, zip(*cells, strict=True))
        matrix = coo_array(
            (values, (rows, columns)), (width * len(self._net.bus), 1 + len(self._series))
        )
        return matrix.toarray() if math.prod(matrix.shape) < 2000 else matrix.tocsr()

    def at_buses(self, factors: Array, folded_only: bool = False, by_phase: bool = False) -> Array:
        if (key := (folded_only, by_phase)) not in self._maps:
            self._maps[key] = self._map(*key)
        return np.asarray(self._maps[key] @ factors)

    def _asymmetric_mva(self, factors: Array, delta: bool) -> Array:
        total = np.zeros((len(self._net.bus), 3), complex)
        for table in (table for table in self._nominal if table.startswith("asymmetric")):
            (p, q), mva = self._which[table], self._nominal[table]
            chosen = (self._net[table]["type"] == "delta").to_numpy() == delta
            mva = mva.real * factors[p, None] + 1j * mva.imag * factors[q, None]
            np.add.at(
                total, self._rows[table], mva * (_SIGNS[table] * self._on[table] * chosen)[:, None]
            )
        return total

    def earthed_mva(self) -> Array:
        """What the asymmetric elements at each bus draw between each phase and the neutral."""
        return self._asymmetric_mva(np.ones(1 + len(self._series)), False)

    def delta_mva(self, factors: Array) -> Array | None:
        """What they draw between a and b, b and c, and c and a. None if no element does."""
        return self._asymmetric_mva(factors, True) if self._has_delta else None

    def load_mw(self, factors: Array) -> Array:
        """The load in service at each bus."""
        net, elements, total = self._net, self.elements(factors), np.zeros(len(self._net.bus))
        for table in (table for table in LOADS if table in elements):
            p_mw = elements[table].real + (net[table].pz_mw.to_numpy() if table in _WARDS else 0)
            np.add.at(total, self._rows[table], np.maximum(p_mw, 0) * self._on[table])
        return total

    def metered_mw(self, factors: Array, vm_pu: Array, by_voltage: bool) -> Array:
        """What each element of the METERED tables draws, one table after the other."""
        if self._meters is None:
            tables = [table for table in METERED if table in self._nominal]
            mw = [self._nominal[table].real.sum(axis=1) * self._on[table] for table in tables]
            columns = ("const_z_p_percent", "const_i_p_percent")
            shares = [np.nan_to_num(_numbers(self._net[table], *columns)) / 100 for table in tables]
            which, rows = [self._which[t][0] for t in tables], [self._rows[t] for t in tables]
            self._meters = list(map(np.concatenate, (mw, which, rows, shares)))
        nominal_mw, profile, bus_row, shares_zi = self._meters
        own_pu = vm_pu[bus_row]
        drawn_mw = nominal_mw * factors[profile] * (own_pu > 0)
        if by_voltage and shares_zi.any():
            drawn_mw *= 1 + shares_zi[:, 0] * (own_pu**2 - 1) + shares_zi[:, 1] * (own_pu - 1)
        return np.asarray(drawn_mw)

    def mean_load_mw(self, times_s: Array) -> Array:
        return self.load_mw(np.array([1.0, *(np.mean(each.at(times_s)) for each in self._series)]))

    def give_way(self, shares: Mapping[int, float], only: Elements | None = None) -> None:
        """Take these shares out of the loads at these buses: out of all, or `only` of some."""
        for table in (table for table in LOADS if table in self._nominal):
            frame, mva = self._net[table], self._nominal[table]
            kept = 1 - frame.bus.map(dict(shares)).fillna(0).to_numpy(dtype=float)
            drawn_mw = mva.real.sum(axis=1) + (frame.pz_mw.to_numpy() if table in _WARDS else 0)
            gives = True if only is None else frame.index.isin(only.get(table, ()))
            kept = np.where((drawn_mw > 0) & gives, kept, 1.0)[:, None]
            self._nominal[table] = mva * kept
            if table in _WARDS:
                frame[["pz_mw", "qz_mvar"]] *= kept
        self.refresh()


@dataclass
class Demand:
    """The net's own power at one time, and `added` MVA: one for each bus, or for each phase."""

    background: Background
    factors: Array
    added: Array
    _own: dict[bool, Array] = field(default_factory=dict)  # a step's probes share it

    @cached_property
    def elements(self) -> dict[str, Array]:
        return self.background.elements(self.factors)

    @property
    def added_mva(self) -> Array:
        return self.added if self.added.ndim == 1 else self.added.sum(axis=1)

    def with_added(self, added: Array) -> "Demand":
        return Demand(self.background, self.factors, added, self._own)

    def _own_mva(self, by_phase: bool) -> Array:
        if by_phase not in self._own:
            self._own[by_phase] = self.background.at_buses(self.factors, by_phase=by_phase)
        return self._own[by_phase]

    def bus_mva(self) -> Array:
        return self._own_mva(False) + self.added_mva

    def beyond_driven_mva(self) -> Array:
        return self.background.at_buses(self.factors, folded_only=True) + self.added_mva

    def phase_mva(self) -> Array:
        """Delta loads count as the wye loads that they are at balanced voltages."""
        added = self.added if self.added.ndim == 2 else self.added[:, None] / 3
        return self._own_mva(True).reshape(-1, 3) + added
