"""From a scenario's populations to the shards that the simulators create."""

import functools
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError, located
from mosaik_tcl.devices import expectation
from mosaik_tcl.devices.density.fokker_planck import check_cost
from mosaik_tcl.devices.parameters import PER_UNIT, Column, Distribution, Parameters
from mosaik_tcl.devices.population import Population
from mosaik_tcl.files import unit_table
from mosaik_tcl.files.formats import locate, read_table
from mosaik_tcl.files.table import Format
from mosaik_tcl.scenario import siting
from mosaik_tcl.scenario.schema import PopulationSettings, Scenario
from mosaik_tcl.signals.series import Series
from mosaik_tcl.signals.weather import Weather

_STAND_IN_UNITS = 1 << 15
_NOT_PHYSICS = ("buses", "phases", "shares", "downlink", "uplink", "identities")


@dataclass
class Shard:
    population: int
    place: str  # "local", "process" or "HOST:PORT"
    params: dict[str, Any]  # of the mosaik model Population, in plain JSON
    p_rated_mw: float
    expected_mw: Array  # uncontrolled, at the plan's knots
    unit_mw: float  # what one start adds

    @property
    def shares(self) -> dict[tuple[int, str], float]:
        """Of the units, by bus and phase."""
        buses, counts = self.params["buses"], np.asarray(self.params["shares"], float)
        places = zip(buses, self.params.get("phases") or ["abc"] * len(buses), strict=True)
        return dict(zip(places, (counts / counts.sum()).tolist(), strict=True))


def _read_columns(
    settings: PopulationSettings, scenario: Scenario, notices: list[str]
) -> dict[str, Array]:
    wanted = {key: value for key, value in settings if isinstance(value, Column)}
    if settings.table is None:
        for key in wanted:
            raise InputError(f"{key}: names a column, so the population needs a `table`")
        return {}
    if not wanted:
        raise InputError(
            'table: no key uses it; add one such as setpoint_c = { column = "setpoint" }'
        )
    with located(f"table: {settings.table}"):
        layout = Format.parse({key: getattr(settings, key) for key in Format.model_fields})
        table = read_table(locate(settings.table, scenario.folder), layout)
        table = unit_table.without_totals(table)
        columns = {
            key: table.texts(table.find(value.column)).to_numpy()
            if key == "phase"
            else unit_table.values(table, value.column, key, value.unit)
            for key, value in wanted.items()
        }
        if settings.count not in (None, table.lines.size):
            raise InputError(
                f"has {table.lines.size} rows, but count is {settings.count}; remove `count`"
            )
    notices += [f"{settings.table}: {note}" for note in table.notes]
    return columns


def _ratings_mw(params: dict[str, Any]) -> tuple[float, float]:
    """Of all units, and of one. This also checks the values.

    A few units stand in for all where their rating is one.
    """
    exact = any(isinstance(params[key], list) for key in PER_UNIT) or any(
        isinstance(params[key], dict) for key in ("p_electric_kw", "backup_kw")
    )
    count = params["count"] if exact else min(params["count"], _STAND_IN_UNITS)
    few: dict[str, Any] = params | ({} if exact else {"count": count, "identities": None})
    population = Population(**few)
    return float(population.p_rated_mw * params["count"] / count), population.unit_mw


@functools.lru_cache(maxsize=16)
def _expected_share(given: str, weather: bytes, held: bool) -> Array:
    """Kept, since the cases of a batch mostly share their fleet and weather."""
    times_s, ambient_c, irradiance = np.frombuffer(weather).reshape(3, -1)
    return expectation.expected_share(json.loads(given), times_s, ambient_c, irradiance, held)


def _expectation(params: dict[str, Any], weather: Weather, knots_s: Array, step_s: float) -> Array:
    """As a share of rated power."""
    irradiance = (weather.ghi_w_per_m2 or Series.constant(0.0)).at(knots_s)
    conditions = np.array([knots_s, weather.ambient_c.at(knots_s), irradiance], float)
    given = json.dumps({key: value for key, value in params.items() if key not in _NOT_PHYSICS})
    return _expected_share(given, conditions.tobytes(), bool(step_s >= knots_s[1]))


def _check_setpoints(settings: Parameters, given: Any, number: int, notices: list[str]) -> None:
    """A room at 72 °C is one at 72 °F. Only a tank can be meant to be that warm."""
    middle = (
        Distribution.parse(given).from_normal(np.zeros(1)) if isinstance(given, dict) else given
    )
    value, cooling = float(np.max(middle)), settings.mode == "cooling"
    most_c = (25 if cooling else 99) if settings.indoors else 45
    if value > most_c:
        question = (
            f"setpoint_c: is {value:g} °C meant, or {value:g} °F? That would be"
            f" {(value - 32) / 1.8:.1f} °C; a table's header can say (°F)"
        )
        if cooling and value > 50:
            raise InputError(question)
        notices.append(f"population[{number}].{question}")


def _channel(scenario: Scenario) -> dict[str, Any]:
    channel, controller = scenario.channel.model_dump(mode="json"), scenario.controller
    if controller.simulator:  # a foreign controller knows no start and stop, so cut its link
        closed = [(0.0, controller.start), (controller.stop or 1e12, 1e12)]
        channel["downlink"]["outages"] += [[a, b] for a, b in closed if a < b]
    return dict(channel)


def shards(
    scenario: Scenario,
    number: int,
    net: Any,
    weather: Weather,
    knots_s: Array,
    notices: list[str],
    expecting: bool,
) -> list[Shard]:
    """Each shard holds an even part of the units of every bus."""
    settings, start = scenario.population[number], scenario.time.span.start
    columns = _read_columns(settings, scenario, notices)
    count = next((column.size for column in columns.values()), settings.count or 0)
    unbalanced = bool(scenario.grid and scenario.grid.unbalanced)
    sites = siting.sites(
        settings, net, unbalanced, count, columns, [scenario.seed, number], notices
    )
    common = settings.model_dump(
        mode="json", include=set(Parameters.model_fields), exclude_none=True
    )
    for key in (key for key in PER_UNIT if isinstance(common[key], list)):
        columns[key] = np.array(common[key])
        if columns[key].size != count:
            raise InputError(
                f"{key}: has {columns[key].size} values for {count} units; give one each"
            )
    _check_setpoints(settings, columns.get("setpoint_c", common["setpoint_c"]), number, notices)
    columns = {key: column[sites.order] for key, column in columns.items()}
    if sites.phases:
        common["phases"] = sites.phases
    common |= _channel(scenario) | {
        "start_hour": start.hour + start.minute / 60 + start.second / 3600,
        "start_weekday": start.weekday(),
    }
    if changes := scenario.time.span.clock_changes():
        common["clock_changes"] = changes
    if settings.lag_share and (lagged := weather.lagged(settings.lag)):
        common["lagged"] = lagged
    if settings.model != "devices":
        listed = Parameters.parse(
            {key: common[key] for key in common.keys() & Parameters.model_fields.keys()} | columns
        )
        apart = scenario.grid and (scenario.controller.safe or settings.resistive)
        cohorts = (len(sites.buses) if apart else 1) * len(settings.shards)
        check_cost(listed, count, scenario.time.duration / 3600, cohorts)
    parts = len(settings.shards)
    if count < parts:
        raise InputError(f"shards: {parts} are more than the {count} units")
    ends = np.cumsum(sites.counts)
    made = []
    for part, place in enumerate(settings.shards):
        per_bus = np.diff((ends + parts - 1 - part) // parts, prepend=0)  # every parts-th unit
        params = common | {key: column[part::parts].tolist() for key, column in columns.items()}
        params |= {
            "count": int(per_bus.sum()),
            "seed": [scenario.seed, number, part] if number or part else scenario.seed,
            "buses": sites.buses,
            "shares": per_bus.tolist(),
        }
        if settings.placement != "load" and settings.model == "devices" and net is not None:
            params["identities"] = np.arange(count)[sites.order][part::parts].tolist()
        (rated_mw, unit_mw), share = _ratings_mw(params), np.zeros(knots_s.size)
        if expecting:
            share = _expectation(params, weather, knots_s, scenario.time.step)
        made.append(Shard(number, place, params, rated_mw, rated_mw * share, unit_mw))
    return made
