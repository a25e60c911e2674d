"""From a scenario's [grid] to the net, its homes, the load that units replace, and their zones."""

from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError, RunError, located
from mosaik_tcl.grid import zones as zoning
from mosaik_tcl.grid.background import Background, scale_loads
from mosaik_tcl.grid.feeder import PHASE_SHARES, Feeder, FeederArguments, ZonePlaces
from mosaik_tcl.grid.homes import households
from mosaik_tcl.grid.homes.loads import home_loads
from mosaik_tcl.grid.homes.table import Homes
from mosaik_tcl.grid.nets import networks
from mosaik_tcl.grid.nets.networks import Net
from mosaik_tcl.scenario import profiles
from mosaik_tcl.scenario.fleet import Shard
from mosaik_tcl.scenario.grid_settings import GridSettings
from mosaik_tcl.scenario.schema import Scenario
from mosaik_tcl.signals.series import Series


def load_net(scenario: Scenario, grid: GridSettings, notices: list[str]) -> Net:
    with located("network"):
        net = networks.load(grid.network, grid.options, scenario.folder)
        if grid.options and not (isinstance(grid.network, str) and grid.network.isidentifier()):
            raise InputError("takes no `options`, which are for builders of pandapower.networks")
    scale_loads(net, grid.load_scaling)
    if grid.pv_scaling is not None:
        found = profiles.generators(net, "pv", grid.pv)
        for table, indices in found.items():
            net[table].loc[indices, "scaling"] = grid.pv_scaling
        if not found:
            notices.append("grid.pv_scaling is not used: the net has no PV; grid.pv can list it")
    return net


def homes_of(net: Net, grid: GridSettings, seed: int, notices: list[str]) -> Homes:
    """With `households`, this also prepares the homes' loads in the net."""
    with located("homes"):
        loads = home_loads(net, grid.homes, notices)
    if grid.households:
        with located("households"):
            factor = grid.households.power_factor
            loads = households.rewire(net, loads, factor, grid.unbalanced, seed)
    homes = Homes.of(net, loads)
    if dead := sum(int(counts.sum()) for counts in loads.values()) - homes.count:
        notices.append(
            f"{dead:,} home(s) have no supply at the start, so they get no units and no row in"
            f" homes.csv{', though a household' if grid.households else ''}; to keep them, put the"
            " net in service and open it by an event at 0"
        )
    return homes


def _by_place(shards: list[Shard], amounts: list[float]) -> dict[tuple[int, str], float]:
    total: dict[tuple[int, str], float] = {}
    for shard, amount in zip(shards, amounts, strict=True):
        for place, share in shard.shares.items():
            if share:
                total[place] = total.get(place, 0.0) + share * amount
    return total


def replaced(
    net: Net, feeder: FeederArguments, shards: list[Shard], knots_s: Array, notices: list[str]
) -> list[list[Any]]:
    """The share of each bus's load that gives way, so that the mean load stays as it was."""
    units_mw: dict[int, float] = {}
    for (bus, _), p_mw in _by_place(shards, [float(s.expected_mw.mean()) for s in shards]).items():
        units_mw[bus] = units_mw.get(bus, 0.0) + p_mw
    buses, wanted_mw = list(units_mw), np.array(list(units_mw.values()))
    background = Background(net, feeder["profiles"])
    load_mw = background.mean_load_mw(knots_s)
    if only := feeder.get("replaceable"):  # what is gone once those have given way in full
        background.give_way(dict.fromkeys(buses, 1.0), only)
        load_mw -= background.mean_load_mw(knots_s)
    load_mw = load_mw[networks.positions(net, "bus", buses)]
    shares = np.divide(wanted_mw, load_mw, out=np.ones(len(buses)), where=load_mw > wanted_mw)
    if (over_mw := np.maximum(wanted_mw - load_mw, 0)).any():
        notices.append(
            f"at {np.count_nonzero(over_mw)} bus(es) the units draw more than the load"
            " that they replace,"
            f" which adds {over_mw.sum():.3g} MW; grid.replace_load = false adds all of them"
        )
    return [buses, shares.tolist()]


def zones(feeder: Feeder, grid: GridSettings, shards: list[Shard]) -> ZonePlaces:
    """The places with units: as `Feeder` takes them. Tells each shard its zones too."""
    rated_mw = _by_place(shards, [shard.ratings.p_rated_mw for shard in shards])
    zone_of = zoning.zones_of(feeder, list(rated_mw), grid.zones, grid.zone_count)
    for shard in shards:
        shard.params["zones"] = [zone_of.get(place, 0) for place in shard.shares]
    by_size = sorted(shards, key=lambda shard: shard.ratings.unit_mw)
    unit_mw = {
        x: shard.ratings.unit_mw for shard in by_size for x, share in shard.shares.items() if share
    }
    return zoning.zone_places(zone_of, rated_mw, unit_mw)


def expected_import_mw(feeder: Feeder, shards: list[Shard], knots_s: Array) -> Series:
    """The import with every population at its expected power."""
    patterns = np.zeros((len(shards), len(feeder.net.bus), 3), complex)
    for pattern, shard in zip(patterns, shards, strict=True):
        mva_per_mw = 1 + 1j * shard.ratings.kvar_per_kw
        shares = [np.multiply(PHASE_SHARES[x], share) for (_, x), share in shard.shares.items()]
        np.add.at(
            pattern, feeder.rows([bus for bus, _ in shard.shares]), np.array(shares) * mva_per_mw
        )
    units_mw = np.array([shard.expected_mw for shard in shards]).T
    values = np.full(knots_s.size, np.nan)
    for i, time_s in enumerate(knots_s):
        try:
            values[i] = feeder.solve(time_s, np.tensordot(units_mw[i], patterns, 1)).import_mva.real
        except RunError:
            if i == 0:
                raise
            values[i] = values[i - 1]  # the run itself will stop there, and keep its results
    return Series(knots_s, values)
