"""In which home, at which bus and on which phase a population's units are."""

from typing import NamedTuple

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError, listed, located
from mosaik_tcl.devices.arguments import PHASES
from mosaik_tcl.devices.layout import apportion
from mosaik_tcl.grid import placement
from mosaik_tcl.grid.homes.table import NO_HOME, Homes
from mosaik_tcl.grid.nets import earthing, networks
from mosaik_tcl.grid.nets.networks import Net
from mosaik_tcl.scenario.population_settings import PopulationSettings

_SPELLINGS = (
    "a l1 r u an 1",
    "b l2 s v bn 2",
    "c l3 t w cn 3",
    "abc l123 l1l2l3 rst uvw 123 3ph 3p three",
)
_MOST_DRAWN = 20_000_000  # units whose places are drawn one by one


class Sites(NamedTuple):
    """Entries of a bus and a phase. `order` sorts a table's rows by entry."""

    buses: list[int]
    phases: list[str] | None
    counts: Array
    order: Array | slice = slice(None)
    homes: Array | None = None  # of each unit in that order, if they were dealt


def _weighted(
    settings: PopulationSettings, net: Net, of_unit: Array | None
) -> tuple[list[int], Array]:
    if of_unit is not None:
        if (of_unit % 1).any():
            raise InputError("the column holds numbers that are no bus indices")
        found, counts = np.unique(of_unit.astype(int), return_counts=True)
        buses, shares = found.tolist(), counts.tolist()
    elif settings.buses is not None:
        buses, shares = settings.buses, settings.shares or [1.0] * len(settings.buses)
    else:
        buses, shares = placement.load_shares(net)
    for row in networks.positions(net, "bus", buses):
        if not net.bus.in_service.iat[row]:
            raise InputError(f"bus {net.bus.index[row]} is out of service; remove it from the list")
    if not sum(shares):
        raise InputError("all `shares` are 0; give at least one above 0")
    if len(set(buses)) < len(buses):
        raise InputError("a bus is listed twice; list it once and raise its share")
    return buses, np.array(shares, float)


def count_for(uptake: float, buses: list[int] | None, homes: Homes) -> int:
    if not (rows := homes.at(buses)).size:
        where = "the net" if buses is None else "these buses"
        raise InputError(f"uptake: there is no home in {where}; give a `count`, or list grid.homes")
    return round(uptake * rows.size)


def _from_column(texts: Array) -> Array:
    known = {word: i for i, words in enumerate(_SPELLINGS) for word in words.split()}
    found, codes = np.unique(texts.astype(str), return_inverse=True)
    spelt = ["".join(filter(str.isalnum, text.removesuffix(".0").casefold())) for text in found]
    if unknown := [
        text for text, word in zip(found.tolist(), spelt, strict=True) if word not in known
    ]:
        raise InputError(f"phase: the column has {listed(unknown, 3)}; write a, b, c or abc")
    if set(spelt) == {"1", "3"}:
        raise InputError("phase: 1 and 3 may count phases or name them; write a, b, c or abc")
    return np.array([known[word] for word in spelt])[codes]


def _three_phase_without_neutral(
    net: Net, bus: Array, phase: Array, free: bool, notices: list[str]
) -> Array:
    reasons, whole = earthing.without_neutral(net), PHASES.index("abc")
    moved = np.isin(bus, list(reasons)) & (phase != whole)
    for why in (reasons[each] for each in bus[moved][:1]):
        if not free:
            raise InputError(f'phase: behind {why}, no unit can be single-phase; use "abc"')
        notices.append(f"{moved.sum()} units are on three phases, since they lie behind {why}")
    return np.where(moved, whole, phase)


def sites(
    settings: PopulationSettings,
    net: Net | None,
    homes: Homes | None,
    unbalanced: bool,
    metered: bool,
    count: int,
    columns: dict[str, Array],
    seed: list[int],
    notices: list[str],
) -> Sites:
    """Takes "buses" and "phase" out of `columns`. Random places stay as the count grows.

    Units that are not placed by home are dealt to the homes at their buses only if that matters.
    """
    bus, listed_phase = columns.pop("buses", None), columns.pop("phase", None)
    if net is None or homes is None:
        if settings.buses is not None:
            raise InputError(
                "buses: there is no [grid] to place units on; add one, or remove `buses`"
            )
        return Sites([], None, np.array([count]))
    with located("buses"):
        buses, weights = _weighted(settings, net, bus)
    where, which, whose = (np.random.default_rng([*seed, 20 + i]) for i in range(3))
    dealer, home = np.random.default_rng([*seed, 22]), None
    if settings.placement == "load" and not unbalanced:
        order = slice(None) if bus is None else np.argsort(bus, kind="stable")
        counts = apportion(count, weights)
        home = homes.at_their_buses(np.repeat(buses, counts), dealer) if metered else None
        return Sites(buses, None, counts, order, home)
    if count > _MOST_DRAWN:
        raise InputError(
            f"count: places and phases are drawn for at most {_MOST_DRAWN:,} units;"
            " split the population"
        )
    if settings.placement == "homes":
        if not homes.at(settings.buses).size:
            raise InputError('placement: "homes" needs loads that are homes at these buses')
        home = homes.in_turn(settings.buses, count, where)
        bus = homes.bus[home]
    elif settings.placement == "random":
        bus = where.choice(buses, count, p=weights / weights.sum())
    elif bus is None:
        bus = np.repeat(buses, apportion(count, weights))
    bus, phase = bus.astype(int), which.integers(3, size=count)
    if home is None and (metered or (unbalanced and (homes.phase >= 0).any())):
        home = homes.at_their_buses(bus, dealer)
    if not unbalanced:
        phase[:] = 0
    elif listed_phase is not None:
        phase = _from_column(listed_phase)
    elif settings.phase == "auto" and settings.three_phase:
        phase[:] = PHASES.index("abc")
    elif settings.phase in ("auto", "own"):
        own = phase if home is None else np.where(home == NO_HOME, -1, homes.phase[home])
        phase = np.where(own >= 0, own, phase)
    elif settings.phase != "random":
        shares = settings.phase if isinstance(settings.phase, dict) else {settings.phase: 1}
        weights = np.array([shares.get(x, 0) for x in PHASES], float)
        if settings.placement == "load":
            phase = whose.permutation(np.repeat(np.arange(len(PHASES)), apportion(count, weights)))
        else:
            phase = whose.choice(len(PHASES), count, p=weights / weights.sum())
    if unbalanced:
        free = listed_phase is None and settings.phase in ("auto", "own", "random")
        phase = _three_phase_without_neutral(net, bus, phase, free, notices)
    entry = bus * len(PHASES) + phase
    found, counts = np.unique(entry, return_counts=True)
    phases = [PHASES[i] for i in found % len(PHASES)] if unbalanced else None
    order = np.argsort(entry, kind="stable")
    dealt = None if home is None else home[order]
    return Sites((found // len(PHASES)).tolist(), phases, counts, order, dealt)
