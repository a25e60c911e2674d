"""From a scenario's [grid] to the arguments of the feeder: profiles, replaced load and zones."""

from typing import Any

import numpy as np
import pandas as pd

from mosaik_tcl.arrays import Array
from mosaik_tcl.devices.parameters import Distribution
from mosaik_tcl.errors import InputError, RunError, located
from mosaik_tcl.files.recording import Recording
from mosaik_tcl.grid import networks, placement
from mosaik_tcl.grid.background import Background, Profile, nominal_mva
from mosaik_tcl.grid.feeder import Feeder
from mosaik_tcl.grid.networks import Net
from mosaik_tcl.scenario.fleet import Shard
from mosaik_tcl.scenario.schema import GridSettings, ProfileSettings, Scenario
from mosaik_tcl.signals import shapes, window
from mosaik_tcl.signals.series import Series
from mosaik_tcl.signals.sources import read_series
from mosaik_tcl.signals.weather import Weather
from mosaik_tcl.signals.window import Source, Span

_PV, _WIND = r"\bpv|solar|photovolt", r"\bwp\b|wind|\bwka"


def _sgens(net: Net, pattern: str) -> list[int]:
    """Static generators whose type or name says what they are."""
    words = net.sgen["type"].astype(str) + " " + net.sgen["name"].astype(str)
    return [int(index) for index in net.sgen.index[words.str.contains(pattern, case=False)]]


def load_net(scenario: Scenario, grid: GridSettings) -> Net:
    with located("network"):
        net = networks.load(grid.network, grid.options, scenario.folder)
        if grid.options and not (isinstance(grid.network, str) and grid.network.isidentifier()):
            raise InputError("takes no `options`, which are for builders of pandapower.networks")
    net.load["scaling"] *= grid.load_scaling
    if grid.pv_scaling is not None:
        net.sgen.loc[_sgens(net, _PV), "scaling"] = grid.pv_scaling
    return net


def _simbench_profiles(net: Net, span: Span) -> list[Profile]:
    """SimBench's quarter hours of 2016, in standard time, laid over the run's year."""
    profiles = []
    for table, indices, values, parts in networks.take_simbench_profiles(net):
        wall_s = pd.Timestamp("2016-01-01").timestamp() + 900.0 * np.arange(values.size)
        year = Recording(
            "SimBench", table, None, "typical year", wall_s, wall_s, values, False, False, [], []
        )
        profiles.append(Profile(table, indices, window.cut(year, Source(), span)[0], parts))
    return profiles


def _weather_profiles(
    net: Net, grid: GridSettings, weather: Weather, notices: list[str]
) -> list[Profile]:
    profiles = []
    for wanted, pattern, share, what, needs in (
        (grid.pv, _PV, weather.pv_share, "PV", "irradiance"),
        (grid.wind, _WIND, weather.wind_share, "wind", "wind speed"),
    ):
        indices = _sgens(net, pattern) if wanted else []
        if indices and share is None:
            notices.append(f"the weather has no {needs}, so {what} does not follow it")
        elif indices:
            profiles.append(Profile("sgen", indices, share))
            if what == "PV" and not net.sgen.scaling[indices].any():
                notices.append(
                    "the net's PV has scaling 0 and gives nothing; grid.pv_scaling = 1 turns it on"
                )
    return profiles


def _own_profile(
    net: Net, settings: ProfileSettings, scenario: Scenario, notices: list[str]
) -> Profile:
    table, span = settings.element, scenario.time.span
    indices = [int(i) for i in net[table].index] if settings.indices is None else settings.indices
    with located("indices"):
        rows = networks.positions(net, table, indices)
    if not indices:
        raise InputError(f"element: the net has no {table}")
    if settings.points is None:
        as_mw, by_peak = settings.values == "mw", settings.values == "peak"
        series = read_series(settings, span, scenario.folder, notices, as_mw=as_mw, by_peak=by_peak)
    else:
        series = shapes.through(
            settings.points, span.duration_s, settings.interpolation or "linear"
        )
        if settings.values == "peak":
            series = series.scaled(1 / (np.abs(series.values).max() or 1))
    if settings.values == "mw":
        total_mw = (nominal_mva(net, table).real * net[table].in_service.to_numpy(dtype=float))[
            rows
        ].sum()
        if total_mw == 0:
            raise InputError(
                "values: these elements have 0 MW in the net, so there is nothing to share MW by"
            )
        series = series.scaled(1 / total_mw)
    elif np.abs(series.values).max() > 20:
        raise InputError(
            f"values: a factor of {np.abs(series.values).max():g} is hardly meant;"
            ' use values = "peak" or "mw"'
        )
    return Profile(table, indices, series)


def profiles(
    net: Net, scenario: Scenario, grid: GridSettings, weather: Weather, notices: list[str]
) -> list[Profile]:
    made = _simbench_profiles(net, scenario.time.span) + _weather_profiles(
        net, grid, weather, notices
    )
    for i, settings in enumerate(grid.profile):
        with located(f"profile[{i}]", "."):
            made.append(_own_profile(net, settings, scenario, notices))
    return made


def by_bus(shards: list[Shard], amounts: list[float]) -> dict[int, float]:
    total: dict[int, float] = {}
    for shard, amount in zip(shards, amounts, strict=True):
        for bus, share in shard.bus_shares.items():
            if share:
                total[bus] = total.get(bus, 0.0) + share * amount
    return total


def replaced(
    net: Net, made: list[Profile], shards: list[Shard], knots_s: Array, notices: list[str]
) -> list[list[Any]]:
    """The share of each bus's load that gives way, so that the mean load stays as it was."""
    units_mw = by_bus(shards, [float(shard.expected_mw.mean()) for shard in shards])
    buses, wanted_mw = list(units_mw), np.array(list(units_mw.values()))
    load_mw = Background(net, made).mean_load_mw(knots_s)[networks.positions(net, "bus", buses)]
    shares = np.divide(wanted_mw, load_mw, out=np.ones(len(buses)), where=load_mw > wanted_mw)
    if (over_mw := np.maximum(wanted_mw - load_mw, 0)).any():
        notices.append(
            f"at {np.count_nonzero(over_mw)} bus(es) the units draw more than the load"
            " that they replace,"
            f" which adds {over_mw.sum():.3g} MW; grid.replace_load = false adds all of them"
        )
    return [buses, shares.tolist()]


def zones(feeder: Feeder, grid: GridSettings, shards: list[Shard]) -> list[list[Any]]:
    """The buses with units, their zones and their rated MW. Tells each shard its zones too."""
    rated_mw = by_bus(shards, [shard.p_rated_mw for shard in shards])
    buses = list(rated_mw)
    if grid.zones == "feeder":
        numbers = placement.zones_by_feeder(feeder.net, buses)
    elif grid.zones == "sensitivity":
        numbers = placement.zones_by_sensitivity(feeder, buses, grid.zone_count)
    else:
        feeder.rows([bus for zone in grid.zones for bus in zone])
        numbers = placement.zones_as_listed(grid.zones, buses)
    zone_of = dict(zip(buses, numbers, strict=True))
    for shard in shards:
        shard.params["zones"] = [zone_of.get(bus, 0) for bus in shard.params["buses"]]
    return [buses, numbers, list(rated_mw.values())]


def expected_import_mw(feeder: Feeder, shards: list[Shard], knots_s: Array) -> Series:
    """The import with every population at its expected power."""
    patterns = np.zeros((len(shards), len(feeder.net.bus)), complex)
    for pattern, shard in zip(patterns, shards, strict=True):
        factor = shard.params["power_factor"]
        if isinstance(factor, dict):
            factor = Distribution.parse(factor).from_normal(np.zeros(1))
        mva_per_mw = 1 + 1j * np.tan(np.arccos(np.mean(factor)))
        pattern[feeder.rows(list(shard.bus_shares))] = (
            np.array(list(shard.bus_shares.values())) * mva_per_mw
        )
    units_mw = np.array([shard.expected_mw for shard in shards]).T
    values = np.full(knots_s.size, np.nan)
    for i, time_s in enumerate(knots_s):
        try:
            values[i] = feeder.solve(time_s, units_mw[i] @ patterns).import_mva.real
        except RunError:
            if i == 0:
                raise
            values[i] = values[i - 1]  # the run itself will stop there, and keep its results
    return Series(knots_s, values)
