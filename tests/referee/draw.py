"""A random scenario for each seed. A new feature gets a line here."""

import functools
import math
import os
import random
import tempfile
from pathlib import Path

import pandapower as pp
import pandapower.networks as pn

from mosaik_tcl import Command
from mosaik_tcl.devices.presets import PRESETS
from mosaik_tcl.gym import as_law

LAWS = ["ftiss", "pi", "observer", "markov", "priority", "setback", "cycling", *["permits"] * 3]
SWITCHING = ("markov", "priority", "cycling")
# A net, the share of its own load, and about the MW of units that take it to a limit.
NETS = [
    ("case33bw", 0.7, 1.0),
    ("create_kerber_landnetz_freileitung_1", 0.4, 0.07),
    ("create_kerber_landnetz_kabel_1", 0.3, 0.07),
    ("create_cigre_network_lv", 0.5, 0.2),
]
DAYS = ["01-12", "02-04", "03-21", "05-20", "07-10", "09-03", "11-14"]
AGENT = "tests.referee.draw:Agent"
Agent = as_law(lambda seen: [math.sin(40 * seen[2]) + seen[8]])  # swings, and answers the error
FIRST_ONLY = "tests.referee.draw:FirstOnly"
TIMED = ("setback", "cycling", "replay")
# Input files stay there, so that a printed scenario can be run.
FILES = Path(tempfile.gettempdir(), "mosaik-tcl-referee")
OWN_NET, TAP_BAND_PU, TAP_STEPS = str(FILES / "taps-and-pv.json"), (0.988, 1.012), 4


class FirstOnly:
    """Swings the set-points of the first population, and leaves the others alone."""

    needs_reference = False

    def step(self, seen):
        offset_k = math.sin(seen.time_s / seen.dt_s / 4)
        return Command(setpoint_offset_k=offset_k, population=next(iter(seen.populations)))


def _population(rng, count):
    preset = rng.choice([*PRESETS, "home-heat-pump", "home-heat-pump", "home-ac"])
    keys = {"preset": preset, "count": count}
    extras = [
        {"noise_k_per_sqrt_h": 0.1},
        {"offset_step_k": 0.5, "stagger": rng.random() < 0.7},
        {"max_offset_k": rng.choice([0.5, 1.0, 3.0])},
        {"telemetry": rng.choice(["switch-events", "polling"])},
        {"min_output": 0.3},
        {"zip_p": [0.4, 0.2, 0.4]},
        {"shards": min(2, count)},
    ]
    for extra in extras:
        keys |= extra if rng.random() < 0.1 else {}
    return keys


def _grid(rng, data, kw):
    name, scaling, room_mw = rng.choice(NETS)
    grid = {"network": name, "load_scaling": scaling, "replace_load": rng.random() < 0.3}
    grid["limits"] = {"vm_min_pu": rng.choice([0.85, 0.9, 0.93, 0.95, 0.98])}
    grid["limits"] |= {"voltage": "10min"} if rng.random() < 0.2 else {}
    for each in data["population"]:
        each["count"] = min(each["count"], max(round(room_mw * 1e3 / kw), 2))
        each["placement"] = rng.choice(["load", "random", "homes"])
    if name != "case33bw" and rng.random() < 0.25:
        grid["unbalanced"] = True
    if rng.random() < 0.3:
        end = data["time"]["duration"]
        grid["profile"] = [{"points": [[0, 1.0], [end, rng.choice([0.6, 1.2])]]}]
    if rng.random() < 0.12:
        step = data["time"]["step"]
        grid["event"] = [
            {"at": 5 * step, "open": ["Line-3"]},
            {"at": 15 * step, "close": ["Line-3"]},
        ]
        data["population"][0] |= {"restart_delay": 300} if rng.random() < 0.5 else {}
    return grid


def _reference(rng, duration_s, step_s, grid):
    target = {"target": "feeder"} if grid and rng.random() < 0.5 else {}
    level = rng.choice([-0.5, -0.2, -0.1, 0.1, 0.3])
    steps = {"basis": "baseline", "points": [[0, 0], [duration_s // 4, level]], "ramp": 3 * step_s}
    kinds = [
        {"kind": "steps"} | steps,
        {"kind": "schedule", "block": 10 * step_s, "ramp": 2 * step_s},
        *[{"kind": "cap", "basis": "baseline", "points": [[0, 0.3], [3 * step_s, level]]}] * 2,
        *[{"kind": "regulation"}] * (step_s <= 10),
    ]
    return rng.choice(kinds) | target


def _link(rng, step_s, up):
    options = [
        {"delay": rng.choice([0.4, 1, 2]) * step_s},
        {"jitter": 1.5 * step_s},
        {"loss": rng.choice([0.05, 0.2])},
        {"opt_out": 0.2},
        {"outages": [[10 * step_s, 20 * step_s]]},
        *[{"period": 3 * step_s}, {"meter_noise": 0.01}] * up,
    ]
    return {key: value for each in options if rng.random() < 0.12 for key, value in each.items()}


def _basic(seed):
    rng = random.Random(seed)
    step_s = rng.choice([4, 30, 60, 60, 120, 300, 300, 900])
    duration_s = step_s * rng.choice([32, 48, 72])
    populations = [
        _population(rng, rng.choice([1, 5, 30, 100, 300])) for _ in range(1 + (rng.random() < 0.2))
    ]
    first = PRESETS[populations[0]["preset"]]
    in_season = DAYS[:3] if first.get("mode") == "heating" else DAYS[3:6]
    day = rng.choice(in_season if rng.random() < 0.85 else DAYS)
    data = {
        "seed": seed,
        "time": {
            "start": f"2017-{day} {rng.randrange(24):02}:00",
            "duration": duration_s,
            "step": step_s,
        },
        "weather": {"file": "pvlib:723170TYA.CSV"},
        "population": populations,
    }
    if rng.random() < 0.3:
        data["weather"] = {
            "constant_c": rng.choice([-20, -8, 5] if day in DAYS[:3] else [24, 32, 42])
        }
    if rng.random() < 0.55:
        data["grid"] = _grid(rng, data, 4.0 * len(populations))
    if rng.random() < 0.05:
        return data
    law = rng.choice(LAWS)
    data["controller"] = controller = {"type": law}
    if "grid" in data and law not in SWITCHING and rng.random() < 0.6:
        controller["safe"] = True
    if law in ("setback", "cycling") or rng.random() < 0.25:
        controller |= {"start": 4 * step_s, "stop": duration_s // 2}
        controller |= {"release_rate_k_per_h": 0.5} if rng.random() < 0.3 else {}
    if law == "setback":
        controller |= {"precondition": rng.choice([0, 3 * step_s])}
    if law == "permits" and rng.random() < 0.3:
        controller["comfort_overrides_cap"] = True
    if law not in ("setback", "cycling") and not (controller.get("safe") and rng.random() < 0.4):
        data["reference"] = _reference(rng, duration_s, step_s, "grid" in data)
    data["channel"] = {"downlink": _link(rng, step_s, False), "uplink": _link(rng, step_s, True)}
    return data


def _with_prices(seed):
    rng, data = random.Random(f"more {seed}"), _basic(seed)
    step_s, controller, grid = data["time"]["step"], data.get("controller", {}), data.get("grid")
    if grid and "profile" not in grid and rng.random() < 0.3:
        grid["households"] = {"kwh_per_year": rng.choice([2000, 5000])}
    if "stop" in controller and rng.random() < 0.3:
        del controller["start"], controller["stop"]
        controller["events"] = [[4 * step_s, 9 * step_s], [15 * step_s, 22 * step_s]]
    if rng.random() < 0.35:
        points = [[7 * step_s * i, rng.choice([-30, 40, 120, 400])] for i in range(4)]
        data["price"] = {"points": points, "fee_per_mwh": rng.choice([0, 150])}
        data |= (
            {"carbon": {"points": [[0, 500], [9.5 * step_s, 200]]}} if rng.random() < 0.4 else {}
        )
        if controller and rng.random() < 0.6:
            kept = {k: v for k, v in controller.items() if k in ("safe", "start", "stop", "events")}
            data["controller"] = kept | {"type": rng.choice(["economic", "economic", "threshold"])}
            if data.get("reference", {}).get("kind") != "cap":
                data.pop("reference", None)
            data |= {"forecast": {"ambient_error_k": 2}} if rng.random() < 0.3 else {}
    if controller and random.Random(f"agent {seed}").random() < 0.06:
        kept = {k: v for k, v in controller.items() if k in ("safe", "start", "stop", "events")}
        data["controller"] = kept | {"type": AGENT}
    return data


def _with_homes(rng, data):
    """Names, uptakes, listed homes, a second kind of unit, and commands for one population."""
    populations, grid = data["population"], data.get("grid")
    if len(populations) == 1 and rng.random() < 0.15:
        second = rng.choice(["home-water-heater", "home-fridge", "home-heat-pump"])
        populations.append({"preset": second, "count": min(populations[0]["count"], 10)})
    for i, each in enumerate(populations):
        each |= {"name": f"fleet {i}"} if rng.random() < 0.5 else {}
        if grid and "kerber" in grid["network"] and rng.random() < 0.5:
            populations[i] = {k: v for k, v in each.items() if k not in ("count", "placement")}
            populations[i]["uptake"] = rng.choice([0.4, 0.7, 1])
    if grid and rng.random() < 0.15:
        grid["homes"] = [0, 2, 3, 5, 7]
    if len(populations) > 1 and "controller" in data and rng.random() < 0.3:
        kept = {
            k: v for k, v in data["controller"].items() if k in ("safe", "start", "stop", "events")
        }
        data["controller"] = kept | {"type": FIRST_ONLY}
    return data


def _written(path, text):
    FILES.mkdir(exist_ok=True)
    (own := Path(f"{path}.{os.getpid()}")).write_text(text, encoding="utf-8")
    own.replace(path)  # at once, since other workers may be reading it
    return str(path)


@functools.cache
def _own_net():
    """A street with PV on every other roof, behind a tap changer."""
    random.seed(0)
    net = pn.create_kerber_landnetz_kabel_1()
    for bus in net.load.bus[::2]:
        pp.create_sgen(net, bus, 0.03, type="PV")
    taps = {"neutral": 0, "pos": 0, "min": -TAP_STEPS, "max": TAP_STEPS, "step_percent": 1.5}
    for key, value in (taps | {"side": "hv", "changer_type": "Ratio"}).items():
        net.trafo[f"tap_{key}"] = value
    pp.control.DiscreteTapControl(net, 0, *TAP_BAND_PU)
    return _written(OWN_NET, pp.to_json(net))


def _other_units(rng, data):
    """The Fokker-Planck model, or units from a table."""
    first, law = data["population"][0], data.get("controller", {}).get("type")
    gated = law in ("permits", "priority", "cycling")
    if rng.random() < 0.08 and not gated and data["time"]["step"] <= 300:
        own = {key: first[key] for key in first.keys() & {"name", "count", "uptake"}}
        data["population"] = [own | {"preset": "ac", "model": "fokker-planck"}]
        for link in data.get("channel", {}).values():
            link.pop("loss", None), link.pop("opt_out", None)
    elif rng.random() < 0.1 and "count" in first:
        rows = [
            f"{rng.uniform(0.5, 1.5):.2f},{rng.choice([0, 1, 2])}" for _ in range(first["count"])
        ]
        text = "\n".join(["band,limit", *rows])
        first["table"] = _written(FILES / f"units-{data['seed']}.csv", text)
        first |= {"deadband_k": {"column": "band"}, "max_offset_k": {"column": "limit"}}


def _heat_pumps(rng, data):
    """Sizing, and the controls of one kind of heat pump on the other."""
    keys = [
        {"bivalence_c": rng.choice([-12, -3, 4])},
        {"backup_wait_kh": rng.choice([0, 0.2])},
        {"output_by": rng.choice(["band", "curve"]), "min_output": 0.3},
    ]
    hydronic = [{"emitters": "floor"}, {"cop_swing": 0.3}, {"p_electric_kw": 1.5}]
    for each in data["population"]:
        if "backup_kw" in (preset := PRESETS[each["preset"]]):
            for extra in keys + hydronic * ("emitters" in preset):
                each |= extra if rng.random() < 0.25 else {}
    return data


def _with_the_rest(rng, data):
    """PV and taps, further limits, a replay, repeated hours and a change of the clocks."""
    time, grid, controller = data["time"], data.get("grid"), data.get("controller", {})
    step_s = time["step"]
    if grid and grid["network"].endswith("kabel_1") and rng.random() < 0.6:
        grid |= {"network": _own_net()} | ({"tap_delay": 2 * step_s} if rng.random() < 0.3 else {})
        grid["limits"]["vm_max_pu"] = rng.choice([1.02, 1.04, 1.1])
    if grid and grid["network"] != "case33bw" and rng.random() < 0.2:
        grid["limits"]["hot_spot_max_c"] = rng.choice([50, 80, 120])
    if controller.get("type") == "setback" and rng.random() < 0.4:
        del controller["precondition"]
        offsets_k = [[6 * step_s * i, rng.choice([-1, 0, 0.5, 2])] for i in range(4)]
        controller |= {"type": "replay", "offsets_k": offsets_k}
    if "stop" in controller and rng.random() < 0.3:
        controller |= {"stop": 9 * step_s, "repeat_every": 12 * step_s}
    if rng.random() < 0.15 and step_s >= 120:
        day = rng.choice(["03-12", "11-05"])
        time |= {"start": f"2017-{day} 00:55", "timezone": "America/New_York"}
    _other_units(rng, data)
    return data


def scenario(seed):
    data = _with_homes(random.Random(f"homes {seed}"), _with_prices(seed))
    data = _with_the_rest(random.Random(f"rest {seed}"), data)
    return _heat_pumps(random.Random(f"heat pumps {seed}"), data)
