"""From a scenario's populations to the shards that the simulators create."""

import functools
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from mosaik_tcl.arrays import Array
from mosaik_tcl.devices import expectation
from mosaik_tcl.devices.layout import apportion
from mosaik_tcl.devices.parameters import PER_UNIT, Column, Parameters
from mosaik_tcl.devices.population import Population
from mosaik_tcl.errors import InputError, located
from mosaik_tcl.files import unit_table
from mosaik_tcl.files.formats import locate, read_table
from mosaik_tcl.files.table import Format
from mosaik_tcl.grid import networks, placement
from mosaik_tcl.scenario.schema import PopulationSettings, Scenario
from mosaik_tcl.signals.series import Series
from mosaik_tcl.signals.weather import Weather

_STAND_IN_UNITS = 1 << 15
_NOT_PHYSICS = ("buses", "phases", "shares", "downlink", "uplink")


@dataclass
class Shard:
    population: int
    place: str  # "local", "process" or "HOST:PORT"
    params: dict[str, Any]  # of the mosaik model Population, in plain JSON
    p_rated_mw: float
    expected_mw: Array  # uncontrolled, at the plan's knots

    @property
    def bus_shares(self) -> dict[int, float]:
        shares = np.asarray(self.params["shares"], float)
        return dict(zip(self.params["buses"], (shares / shares.sum()).tolist(), strict=True))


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


def _placed(
    settings: PopulationSettings, net: Any, of_unit: Array | None
) -> tuple[list[int], Array]:
    if net is None:
        if settings.buses is not None:
            raise InputError("there is no [grid] to place units on; add one, or remove `buses`")
        return [], np.ones(1)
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
    return buses, np.array(shares, float)


def _rated_mw(params: dict[str, Any]) -> float:
    """This also checks the values. A few units stand in for all where their rating is one."""
    exact = any(isinstance(params[key], list) for key in PER_UNIT) or any(
        isinstance(params[key], dict) for key in ("p_electric_kw", "backup_kw")
    )
    count = params["count"] if exact else min(params["count"], _STAND_IN_UNITS)
    return float(Population(**params | {"count": count}).p_rated_mw * params["count"] / count)


@functools.lru_cache(maxsize=16)
def _expected_share(given: str, weather: bytes, held: bool) -> Array:
    """Kept, since the cases of a batch mostly share their fleet and weather."""
    times_s, ambient_c, irradiance = np.frombuffer(weather).reshape(3, -1)
    return expectation.expected_share(json.loads(given), times_s, ambient_c, irradiance, held)


def _expectation(
    params: dict[str, Any], weather: Weather, knots_s: Array, step_s: float
) -> tuple[float, Array]:
    """Rated and expected power."""
    rated_mw = _rated_mw(params)
    irradiance = (weather.ghi_w_per_m2 or Series.constant(0.0)).at(knots_s)
    conditions = np.array([knots_s, weather.ambient_c.at(knots_s), irradiance], float)
    given = json.dumps({key: value for key, value in params.items() if key not in _NOT_PHYSICS})
    return rated_mw, rated_mw * _expected_share(
        given, conditions.tobytes(), bool(step_s >= knots_s[1])
    )


def _channel(scenario: Scenario) -> dict[str, Any]:
    channel, controller = scenario.channel.model_dump(mode="json"), scenario.controller
    if controller.simulator:  # a foreign controller knows no start and stop, so cut its link
        closed = [(0.0, controller.start), (controller.stop or 1e12, 1e12)]
        channel["downlink"]["outages"] += [[a, b] for a, b in closed if a < b]
    return dict(channel)


def shards(
    scenario: Scenario, number: int, net: Any, weather: Weather, knots_s: Array, notices: list[str]
) -> list[Shard]:
    """Each shard holds an even part of the units of every bus."""
    settings, start = scenario.population[number], scenario.time.span.start
    columns = _read_columns(settings, scenario, notices)
    count = next((column.size for column in columns.values()), settings.count or 0)
    of_unit = columns.pop("buses", None)
    with located("buses"):
        buses, weights = _placed(settings, net, of_unit)
    common = settings.model_dump(
        mode="json", include=set(Parameters.model_fields), exclude_none=True
    )
    for key in (key for key in PER_UNIT if isinstance(common[key], list)):
        columns[key] = np.array(common[key])
        if columns[key].size != count:
            raise InputError(
                f"{key}: has {columns[key].size} values for {count} units; give one each"
            )
    if of_unit is not None:
        columns = {
            key: column[np.argsort(of_unit, kind="stable")] for key, column in columns.items()
        }
    common |= _channel(scenario) | {
        "start_hour": start.hour + start.minute / 60 + start.second / 3600,
        "start_weekday": start.weekday(),
    }
    if settings.lag_share and (lagged := weather.lagged(settings.lag)):
        common["lagged"] = lagged
    parts = len(settings.shards)
    if count < parts:
        raise InputError(f"shards: {parts} are more than the {count} units")
    ends = np.cumsum(apportion(count, weights))
    made = []
    for part, place in enumerate(settings.shards):
        per_bus = np.diff((ends + parts - 1 - part) // parts, prepend=0)  # every parts-th unit
        params = common | {key: column[part::parts].tolist() for key, column in columns.items()}
        params |= {
            "count": int(per_bus.sum()),
            "seed": [scenario.seed, number, part] if number or part else scenario.seed,
            "buses": buses,
            "shares": per_bus.tolist(),
        }
        made.append(
            Shard(
                number, place, params, *_expectation(params, weather, knots_s, scenario.time.step)
            )
        )
    return made
