"""A key is used, or the run says that it is not. A key at its default asks for nothing."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from mosaik_tcl.base.settings import Settings, clock
from mosaik_tcl.control import registry
from mosaik_tcl.control.laws.setback import Setback
from mosaik_tcl.devices.parameters import PER_UNIT
from mosaik_tcl.scenario.schema import (
    ControllerSettings,
    GridSettings,
    PopulationSettings,
    Scenario,
)
from mosaik_tcl.signals.window import Source

Rule = tuple[str, Any, str]  # keys, whether they are used, and why not
_OF_FILES = " ".join(sorted(Source.model_fields.keys() - {"file", "unit", "interpolation"}))
_NO_LAW = "no controller runs"


def _changed(given: Settings, usual: dict[str, Any], key: str) -> bool:
    value = getattr(given, key, usual[key])
    return isinstance(value, np.ndarray) or bool(value != usual[key])


def _said(where: str, given: Settings, rules: Iterable[Rule], usual: Any = None) -> Iterator[str]:
    fields = type(given).model_fields
    defaults = {k: f.get_default(call_default_factory=True) for k, f in fields.items()} | dict(
        usual or {}
    )
    told: set[str] = set()
    for keys, used, why in rules:
        idle = [
            k for k in keys.split() if not used and k not in told and _changed(given, defaults, k)
        ]
        told.update(idle)
        if idle:
            yield f"{where}: {', '.join(idle)} {'is' if len(idle) == 1 else 'are'} not used: {why}"


def _of_source(source: Source) -> list[Rule]:
    return [
        (_OF_FILES, source.file, "there is no `file`"),
        (
            "interpolation unit",
            source.file or getattr(source, "points", None),
            "there is no `file` and no `points`",
        ),
    ]


def _of_population(p: PopulationSettings, scenario: Scenario) -> list[Rule]:
    def has(*keys: str) -> bool:
        return not all(map(p.is_zero, keys))

    law, grid, single = scenario.controller.type, scenario.grid, p.model == "devices"
    weather = scenario.weather
    telemetry = scenario.controlled and (law in registry.NEEDS or law not in registry.BUILT_IN)
    spreads = any(isinstance(getattr(p, key), float) for key in PER_UNIT[:2]) or has(
        "mass_conductance_kw_per_k"
    )
    varied = any(not isinstance(value, float) for value in p.per_unit().values())
    of_backup = "backup_on_k backup_band_k backup_below_c backup_power_factor backup_zip"
    return [
        ("lockout_s threads", single, "the Fokker-Planck model has none"),
        ("cells classes", not single, 'they belong to model = "fokker-planck"'),
        ("sampling", single, "the Fokker-Planck model's classes are always even"),
        ("classes sampling", varied, "all units are alike"),
        ("spread", spreads, "R and C have values of their own"),
        ("decimal encoding sheet where", p.table, "there is no `table`"),
        ("room_c", p.indoors, "the units stand outdoors; indoors = true changes that"),
        ("lag_share lag", not p.indoors or has("solar_aperture_m2"), "the units stand indoors"),
        ("lag_share lag", not weather or weather.constant_c is None, "the weather is constant"),
        ("printed_form", scenario.controlled, _NO_LAW),
        ("backup_below_c", not p.indoors, "the units stand indoors"),
        ("lag", p.lag_share, "lag_share is 0"),
        (
            "mass_capacitance_kwh_per_k mass_gain_share",
            has("mass_conductance_kw_per_k"),
            "mass_conductance_kw_per_k is 0",
        ),
        ("mass_gain_share", has("internal_gain_kw", "solar_aperture_m2"), "there are no gains"),
        ("draw_litres inlet_c", has("draws_per_day"), "draws_per_day is 0"),
        ("draw_profile", has("draws_per_day") or p.hot_water_kwh_per_day, "draws_per_day is 0"),
        ("temperature_curves", not p.emitters, "with `emitters` the heating curve decides"),
        ("flow_c design_c", p.emitters, "there are no `emitters`"),
        (of_backup, has("backup_kw"), "backup_kw is 0"),
        ("defrost_below_c", p.defrost_share, "defrost_share is 0"),
        ("schedule_share weekend_later", p.scheduled, "there is no setback"),
        ("sleep_h wake_h", has("night_setback_k"), "night_setback_k is 0"),
        ("leave_h return_h", has("away_setback_k"), "away_setback_k is 0"),
        ("override_duration", p.overrides_per_kh, "overrides_per_kh is 0"),
        ("stagger", p.offset_step_k, "offset_step_k is 0"),
        (
            "power_factor zip_p zip_q resistive backup_power_factor backup_zip placement phase",
            grid,
            "there is no [grid]",
        ),
        ("resistive", p.zip_p != (0, 0, 1), "zip_p says constant power"),
        ("phase", grid and grid.unbalanced, "the flow is balanced; set grid.unbalanced = true"),
        ("restart_delay", grid and grid.event, "no grid.event cuts the power"),
        (
            "max_offset_k offset_step_k hold release_rate_k_per_h overrides_per_kh",
            scenario.controlled,
            _NO_LAW,
        ),
        (
            "bins bin_width_k",
            telemetry,
            "no law reads the boundary density; only the count of messages changes",
        ),
    ]


def _of_controller(scenario: Scenario) -> list[Rule]:
    c, reference, up = scenario.controller, scenario.reference, scenario.channel.uplink
    own, cap = c.model_extra or {}, reference is not None and reference.kind == "cap"
    rules: list[Rule] = [
        ("type timeout", not c.simulator, "`simulator` takes the law's place"),
        (
            "release_rate_k_per_h",
            c.stop or cap or not reference or c.type == "permits",
            "there is no `stop` and no cap",
        ),
        ("timeout", up.outages, "the uplink has no outages"),
    ]
    if c.type == "setback":
        rules += [
            ("precondition_k", own.get("precondition"), "`precondition` is 0"),
            (
                "precondition",
                c.start or c.repeat_every or c.events,
                "the event starts with the run",
            ),
            (
                "release release_over",
                c.stop and not c.release_rate_k_per_h,
                "there is no `stop`, or release_rate_k_per_h ends the event",
            ),
            ("release_over", own.get("release") != "sudden", "the release is sudden"),
        ]
    if c.type == "replay":
        rules += [("offsets_k", not c.setpoint, "`setpoint` gives them")]
    if c.type == "permits":
        rules += [
            ("comfort_overrides_cap", cap or not reference, "comfort always goes before tracking"),
            (
                "loss_allowance",
                cap and reference and reference.target == "feeder",
                "there is no cap on the feeder",
            ),
        ]
    return rules


def _of_grid(grid: GridSettings, zoned: bool) -> Iterator[str]:
    three, wrapper = "the flow is balanced; set unbalanced = true", "controller.safe is off"
    rules: list[Rule] = [
        ("zones zone_count", zoned, wrapper),
        ("zone_count", grid.zones == "sensitivity", "the zones are given otherwise"),
        ("zero_sequence", grid.unbalanced, three),
    ]
    if grid.households:
        yield from _said("grid.households", grid.households, _of_source(grid.households))
    yield from _said("grid", grid, rules)
    rules = [
        ("unbalance_max_pct unbalance_margin_pct", grid.unbalanced, three),
        ("vm_margin_pu loading_margin_pct unbalance_margin_pct", zoned, wrapper),
    ]
    yield from _said("grid.limits", grid.limits, rules)
    for i, profile in enumerate(grid.profile):
        yield from _said(f"grid.profile[{i}]", profile, _of_source(profile))


def _of_times(scenario: Scenario) -> Iterator[str]:
    """Things happen at steps, so what lies between two is late, and what lies beyond is lost."""
    step_s, last_s = scenario.time.step, scenario.time.duration - scenario.time.step

    def acts_s(time_s: float) -> float:
        return math.ceil(time_s / step_s - 1e-9) * step_s

    controller, events = scenario.controller, scenario.grid.event if scenario.grid else []
    moments = [(f"grid.event[{i}]", event.at) for i, event in enumerate(events)]
    if scenario.controlled:
        moments += [("controller.start", controller.start)]
        stops = controller.stop not in (None, scenario.time.duration)
        moments += [("controller.stop", controller.stop or 0.0)] * stops
        again = controller.start + (controller.repeat_every or 0)
        moments += [("controller.repeat_every", again)] * bool(controller.repeat_every)
    for name in ("downlink", "uplink") if scenario.controlled else ():
        for i, (start_s, end_s) in enumerate(getattr(scenario.channel, name).outages):
            where = f"channel.{name}.outages[{i}]"
            if acts_s(start_s) >= end_s and start_s <= last_s:
                yield f"{where} is not used: it lies between two steps; shorten time.step"
            else:
                moments += [(where, start_s), *[(f"the end of {where}", end_s)] * (end_s <= last_s)]
    for where, time_s in moments:
        if time_s > last_s + 1e-6:
            yield (
                f"{where} is not used: {clock(time_s)} is after the run's last step,"
                f" at {clock(last_s)}"
            )
        elif acts_s(time_s) > time_s + 1e-6:
            yield (
                f"{where}: {clock(time_s)} lies between two steps,"
                f" and takes effect at {clock(acts_s(time_s))}"
            )
    for i, event in enumerate(events):
        undone = (
            set(e.close) & set(event.open) or set(e.open) & set(event.close)
            for e in events
            if e.at > event.at and acts_s(e.at) == acts_s(event.at)
        )
        if any(undone):
            yield (
                f"grid.event[{i}] is not used: another event undoes it before the next"
                " step; shorten time.step"
            )
    reference = scenario.reference
    if (
        reference
        and reference.kind in ("steps", "schedule")
        and reference.points
        and reference.points[-1][0] > scenario.time.duration
    ):
        yield (
            f"reference.points after {clock(scenario.time.duration)} are not used:"
            " the run ends there"
        )


def _doubts(
    p: PopulationSettings, controller: ControllerSettings, controlled: bool
) -> Iterator[str]:
    own = controller.model_extra or {}
    offset_k = (
        abs(own.get("offset_k", Setback.offset_k))
        if controller.type == "setback" and controlled
        else 0.0
    )
    if isinstance(p.max_offset_k, float) and offset_k > p.max_offset_k:
        yield f"max_offset_k holds the setback of {offset_k:g} K to {p.max_offset_k:g} K"
    if p.offset_step_k and not p.stagger and controlled and controller.type in registry.NEEDS:
        yield "without `stagger` all thermostats step at once, which no set-point law can smooth"


def notices(scenario: Scenario, zoned: bool) -> list[str]:
    found = list(_of_times(scenario))
    if scenario.weather:
        site = "irradiance_column wind_column wind_height_m latitude longitude utc_offset_h"
        rules = [*_of_source(scenario.weather), (site, scenario.weather.file, "there is no `file`")]
        found += _said("weather", scenario.weather, rules)
    for i, each in enumerate(scenario.population):
        preset = PopulationSettings.parse({"preset": each.preset, "count": 1})
        found += _said(f"population[{i}]", each, _of_population(each, scenario), preset)
        found += [
            f"population[{i}]: {x}" for x in _doubts(each, scenario.controller, scenario.controlled)
        ]
    if scenario.grid:
        found += _of_grid(scenario.grid, zoned)
    if scenario.reference:
        found += _said("reference", scenario.reference, _of_source(scenario.reference))
    for name, rate in (("price", scenario.price), ("carbon", scenario.carbon)):
        if rate:
            of_files = _OF_FILES.replace("repeat", "") if rate.points else _OF_FILES
            rules = [(of_files, rate.file, "there is no `file`")]
            found += _said(
                name, rate, [*rules, ("interpolation", rate.constant is None, "it is constant")]
            )
    looks = zoned or scenario.controller.type in registry.PRICED or scenario.controller.simulator
    rules = [("ambient_error_k irradiance_error weather price", looks, "the law uses no forecast")]
    found += _said("forecast", scenario.forecast, rules)
    law, extra = (
        registry.BUILT_IN.get(scenario.controller.type),
        scenario.controller.model_extra or {},
    )
    found += _said(
        "controller", scenario.controller, _of_controller(scenario), vars(law()) if law else None
    )
    if scenario.controller.simulator and extra:
        found.append(
            f"controller: {', '.join(extra)} not used: give a simulator's settings in `params`"
        )
    return found + list(
        _said("channel", scenario.channel, [("downlink uplink", scenario.controlled, _NO_LAW)])
    )
