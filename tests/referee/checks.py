"""What must be true of any run. Each check yields a sentence for each thing that is not."""

import copy
import re
import traceback
from unittest import mock

import numpy as np
import pandas as pd

import mosaik_tcl
from mosaik_tcl import InputError, RunError, Scenario
from mosaik_tcl.devices import expectation
from mosaik_tcl.link.command import from_arguments
from mosaik_tcl.report import page, verdict
from mosaik_tcl.scenario.plan import prepare
from tests.referee import draw, grid_checks, replay
from tests.referee.run import Run, mean_mw, tolerance_mw

# Laws that no reference guides.
UNGUIDED = (*draw.TIMED, "economic", "threshold", draw.AGENT, draw.FIRST_ONLY)
_SUM_SHARE = 0.003  # of a run's energy: rounding, and the kernel's own error for a slow mass


def _sum_tolerance_mw(fleets, steps):
    """What the replay cannot know mostly cancels over a run."""
    chance_mw = 4 * sum(each.variance_mw2 for each in fleets) ** 0.5
    floor_mw = 1e-5 * steps * sum(each.population.p_rated_mw for each in fleets)
    share_mw = _SUM_SHARE * mean_mw(fleets, steps).sum()
    return share_mw + floor_mw + chance_mw + sum(each.bias_mw for each in fleets)


def means_and_energy(run):
    """With control and without."""
    for side, own in run.sides:
        column, key = f"p_tcl_mean{own}_mw", "baseline_mwh" if own else "mwh"
        told_mw, fine_mw = run.frame[column].to_numpy(), mean_mw(side.fleets, run.steps)
        off = np.abs(told_mw - fine_mw) > tolerance_mw(side.fleets, run.steps)
        for step in np.flatnonzero(off)[:1]:
            yield f"step {step} has {column} {told_mw[step]:.5f}, and finely {fine_mw[step]:.5f}"
        if abs((told_mw - fine_mw).sum()) > _sum_tolerance_mw(side.fleets, run.steps):
            yield f"{column} adds up to {told_mw.sum():.5f}, and finely to {fine_mw.sum():.5f}"
        told_mwh = run.summary["energy"][key] if not run.summary["partial"] else None
        if told_mwh is not None and not np.isclose(told_mw.sum() * run.dt_h, told_mwh, 1e-6, 1e-12):
            yield f"energy.{key} is not the sum of {column}"


def baseline(run):
    """It is the same fleet, left alone."""
    if any(any(each.commanded) for each in run.free.fleets):
        yield "the baseline got a command"
    commanded = np.any([each.commanded for each in run.fleets], axis=0) | (
        run.frame["controlled"] == 1
    )
    quiet = run.frame[commanded.cumsum() == 0]
    # The baseline hears a rate of zero. If that comes late, it cuts the minutes of chance anew.
    late = run.data.get("channel", {}).get("downlink", {}).keys() & {"delay", "jitter"}
    quiet = quiet[:0] if late and _has_chance(run) else quiet
    started = run.frame["p_tcl_mw"][0] == run.frame["p_tcl_baseline_mw"][0]
    if not (started and _same_power(quiet, _free(quiet))):
        yield "the baseline differs from the run before any command"


def _has_chance(run):
    return any(x.single_units and replay.goes_by_pieces(x.population._model) for x in run.fleets)


def _free(frame):
    return {"p_tcl_mean_mw": frame["p_tcl_mean_baseline_mw"]}


def _rates(given, edges_s):
    """The means of written points, which lie on whole seconds."""
    starts_s, values = np.transpose(given["points"])
    area = np.append(0, np.cumsum(values * np.diff(starts_s, append=1e8)))
    means = np.diff(np.interp(edges_s, np.append(starts_s, 1e8), area)) / np.diff(edges_s)
    return means + given.get("fee_per_mwh", 0)


def cost(run):
    """From the finely stepped power, and the written points."""
    for table, key in (("price", "cost"), ("carbon", "carbon")):
        for side, own in run.sides if table in run.data else ():
            rates = _rates(run.data[table], run.dt_h * 3600 * np.arange(run.steps + 1)) * run.dt_h
            true, told = (
                rates @ mean_mw(side.fleets, run.steps),
                run.summary[key][own[1:] or "total"],
            )
            if abs(told - true) > np.abs(rates) @ tolerance_mw(side.fleets, run.steps) + 1e-9:
                yield f"{key}{own} is {told:.5g}, and finely {true:.5g}"


def _ran_on_mwh(run, fleet, name, edges_s, messages):
    """Rows of each step's energy, and of what would then bring the units to their set-points."""
    population, weather = copy.deepcopy(fleet.ended), run.plan.weather
    middles_s, found = (edges_s[1:] + edges_s[:-1] - run.dt_h * 3600) / 2, []
    ambient_c = weather.ambient_c.continued(middles_s)
    sun = weather.ghi_w_per_m2.continued(middles_s) if weather.ghi_w_per_m2 else 0 * ambient_c
    for i, dt_s in enumerate(np.diff(edges_s).tolist()):
        sent = messages[i] if i < len(messages) else {}
        if isinstance(sent, list):
            sent = next((x for x in sent if x.get("population") in (name, None)), {})
        command = from_arguments({key: value for key, value in sent.items() if key != "sent_s"})
        reading = population.advance(dt_s, ambient_c[i], sun[i], command, None)
        found.append((reading.p_mean_mw * dt_s / 3600, -population.stored_mwh()))
    return np.transpose(found)


def _owed(run, population, edges_s, messages):
    """For each bill: what is owed if the fleets stop after each step, and the last rate."""
    more_mwh, left_mwh = sum(
        sign * _ran_on_mwh(run, fleet, population.name, edges_s, sent)
        for side, sign, sent in ((run.own, 1, messages), (run.free, -1, []))
        for fleet in side.fleets[population.shards]
    )
    for table, key in (("price", "cost"), ("carbon", "carbon")):
        if table in run.data:
            rates = _rates(run.data[table], edges_s)
            yield key, np.cumsum(rates * more_mwh) + rates * left_mwh, abs(rates[-1])


def saving(run):
    """Copies with the same steps, and so the same luck, must owe the same at some stretch's end.

    Two days more must then change that by no more than luck.
    """
    if not run.plan.scenario.settles:
        return
    step_s, hours = run.dt_h * 3600, run.summary["ran_on"]["hours"]
    stretches = [step_s * np.ceil(300 / step_s - 1e-9)]
    stretches += [step_s * np.ceil(900 / step_s - 1e-9)] * int(hours / 3 + 16)
    counts = [int(np.ceil(10_800 / each - 1e-9)) for each in stretches]
    edges_s = run.data["time"]["duration"] + np.append(0, np.cumsum(np.repeat(stretches, counts)))
    ends = np.cumsum(counts)
    ends = ends[edges_s[ends] - edges_s[0] < 3600 * hours + 1] - 1
    messages = run.simulation._loop.last_commands(edges_s[: sum(counts[:8]) + 1].tolist())
    for each in (each for each in run.plan.populations if each.count):
        # Units that are at other places in their cycles meet other weather and other draws.
        luck_mwh = (
            0.5 * sum(x.population.p_rated_mw for x in run.fleets[each.shards]) / each.count**0.5
        )
        for key, owed, rate in _owed(run, each, edges_s, messages):
            bill = run.summary["populations"][each.name][key]
            told = bill["baseline"] - bill["total"] - bill["saving"]
            if np.abs(owed[ends] - told).min() > 0.01 * (abs(told) + 0.01 * luck_mwh * rate) + 1e-9:
                yield f"{key}.owed is {told:.4g}, and running on gives {owed[ends[-1]]:.4g}"
            if (
                abs(owed[-1] - told)
                > 0.01 * abs(bill["baseline"]) + 0.05 * abs(told) + 2 * luck_mwh * rate
            ):
                yield f"{key}.owed is {told:.4g}, and {owed[-1]:.4g} two days later"
    for key in (key for key in ("cost", "carbon") if run.summary[key]):
        parts = [x[key]["saving"] for x in run.summary["populations"].values() if x[key]]
        if not np.isclose(sum(parts), run.summary[key]["saving"]):
            yield f"{key}.saving is not the sum of the populations'"


def heat_balance(run):
    for fleet in (each for each in run.fleets if each.single_units):
        model = fleet.population._model
        missing_kwh = fleet.stored_kwh - fleet.gained_kwh - fleet.delivered_kwh
        size_kwh = abs(fleet.gained_kwh) + abs(fleet.delivered_kwh) + abs(fleet.stored_kwh)
        noise_k = model.value("noise_k_per_sqrt_h") * (run.dt_h * len(run.frame)) ** 0.5
        noise_kwh = (
            5
            * noise_k
            * np.linalg.norm(np.broadcast_to(model.value("capacitance_kwh_per_k"), model.count))
        )
        if abs(missing_kwh) > 0.01 * size_kwh + noise_kwh + 1e-4 * model.count:
            yield f"the heat balance misses {missing_kwh:.3g} of {size_kwh:.3g} kWh"


def heat_pumps(run):
    """Rods keep to their rules, and weather beyond what was checked is told."""
    day = min(round(24 / run.dt_h), len(run.frame))
    coldest_c = run.frame["ambient_c"].rolling(day).mean().min()
    told, limits_c = any("checked for" in each for each in run.summary["notices"]), [-np.inf]
    for fleet in (each for side, _ in run.sides for each in side.fleets):
        yield from (f"a rod {fault}" for fault in fleet.rod_faults)
        limits_c.append(fleet.population.settings.checked_down_to_c or -np.inf)
    beyond_k = max(limits_c) - coldest_c
    if abs(beyond_k) > 0.3 and told != (beyond_k > 0) and not run.summary["partial"]:
        yield f"the coldest day has {coldest_c:.1f} °C, and {'a' if told else 'no'} notice says so"


def tracking_and_cap(run):
    if "reference" not in run.data:
        return
    frame, summary = run.frame, run.summary
    fine_s = frame["time_s"].to_numpy()[:, None] + run.dt_h * 3600 * (np.arange(24) + 0.5) / 24
    series = run.plan.reference
    asked_mw = series.at(np.minimum(fine_s, series.times_s[-1])).mean(axis=1)
    drawn_mw = run.mean_mw
    if run.plan.target == "feeder":  # `grid` checks what the feeder adds
        drawn_mw = drawn_mw + frame["p_feeder_mean_mw"] - frame["p_tcl_mean_mw"]
    acts, cap = frame["controlled"] == 1, run.data["reference"]["kind"] == "cap"
    error_mw, tolerance_mw = np.array(drawn_mw - asked_mw)[acts], run.tolerance_mw[acts]
    error_mw = np.maximum(error_mw, 0) if cap else error_mw
    rmse, tolerance = (
        100 * np.mean(x**2) ** 0.5 / summary["p_rated_mw"] for x in (error_mw, tolerance_mw)
    )
    if abs(rmse - summary["rmse_mean_pct"]) > tolerance + 0.01 * rmse:
        yield f"rmse_mean_pct is {summary['rmse_mean_pct']:.3f}, and finely {rmse:.3f}"
    if run.yes("Did it track?") and rmse - tolerance > summary["rmse_mean_baseline_pct"] / 2:
        yield f"it tracks with Yes, but the means are {rmse:.2f} % off"
    if (
        run.yes("Did the cap hold?")
        and (error_mw - tolerance_mw > 0.02 * np.abs(asked_mw[acts])).any()
    ):
        yield f"the cap holds with Yes, but a mean is {error_mw.max():.4f} MW above it"


def homes(run):
    if not all(each.single_units for each in run.fleets):
        return
    comfort, hours = run.summary["comfort"], run.dt_h * len(run.frame)
    slack_k = 0.15  # the product looks once a minute
    for side, own in run.sides:
        worst_kh = max(each.unmet_kh.max() for each in side.fleets)
        found_k = max(max(each.furthest_k.max() for each in side.fleets), 0)
        told_kh, told_k = comfort[f"worst_discomfort{own}_kh"], comfort[f"worst_beyond_band{own}_k"]
        if told_kh < 0.97 * worst_kh - slack_k * (0.02 + 0.05 * hours):
            yield f"worst_discomfort{own}_kh is {told_kh:.2f}, not {worst_kh:.2f}"
        if abs(told_k - found_k) > slack_k:
            yield f"worst_beyond_band{own}_k is {told_k:.2f}, not {found_k:.2f}"
    furthest_k = comfort["worst_beyond_band_k"]
    rounding_kh = 1e-6 * (1 + comfort["outside_band_kh"])  # accounts are in single precision
    if comfort["worst_discomfort_kh"] < comfort["discomfort_kh"] * (1 - 1e-3) - rounding_kh:
        yield "the worst home is better off than the mean"
    offset_k = max(each.offset_k for each in run.fleets)
    said = re.search(r"moved by up to ([\d.]+) K", " ".join(run.answers.values()))
    if (
        run.controller.get("type") != "setback"
        and float(said[1] if said else 0) < 0.8 * offset_k - 0.05
    ):
        yield f"the report gives {said and said[1]} K, and one moved by {offset_k:.2f}"
    limit_k = max(np.max(each.population._model.value("max_offset_k")) for each in run.fleets)
    band_k = max(np.max(each.population._model.value("deadband_k")) for each in run.fleets)
    if furthest_k > comfort["worst_beyond_band_baseline_k"] + limit_k + band_k + slack_k:
        for question in (q for q, text in run.answers.items() if text.startswith("Yes.")):
            yield f"{question} has a plain Yes, with a home {furthest_k:.1f} K outside its band"


def populations(run):
    """Each against its own finely stepped units, and together against the totals."""
    frame, figures = run.frame, run.summary["populations"]
    for each in run.plan.populations:
        fleets, told_mw = run.fleets[each.shards], frame[f"{each.name}.p_mean_mw"]
        if (np.abs(told_mw - mean_mw(fleets, run.steps)) > tolerance_mw(fleets, run.steps)).any():
            yield f"{each.name}.p_mean_mw is not its units' power"
        if not np.isclose(sum(x.energy_mwh for x in fleets), figures[each.name]["energy_mwh"]):
            yield f"populations.{each.name}.energy_mwh is not its units' energy"
    if (
        len(
            {
                run.plan.populations[list(figures).index(x)].settings.indoors
                for x in run.summary["comfort"]["populations"]
            }
        )
        > 1
    ):
        yield "the mean discomfort has rooms and tanks or fridges in it"
    left_out = run.controller.get("type") == draw.FIRST_ONLY and not run.controller.get("safe")
    if left_out and any(x.offset_k for x in run.fleets[run.plan.populations[0].shards.stop :]):
        yield "a command for the first population moved another"


def meters(run):
    """Each bus's homes against its units, and all homes against the import."""
    if (homes := run.result.homes) is None:
        return
    outside_kwh = 0.0
    for each in run.plan.populations:
        metered_kwh = homes.groupby("bus")[f"{each.name}.energy_kwh"].sum()
        for fleet in run.fleets[each.shards]:
            by_bus = pd.Series(fleet.bus_kwh, fleet.population.buses).groupby(level=0).sum()
            outside_kwh += by_bus.drop(metered_kwh.index, errors="ignore").sum()
            metered_kwh -= by_bus.reindex(metered_kwh.index, fill_value=0)
        if metered_kwh.abs().max() > 1e-3 + 1e-5 * homes["energy_kwh"].sum():
            yield f"the meters of a bus are {metered_kwh.abs().max():.3g} kWh off its {each.name}"
    # A unit learns of an outage a step late, and loads that are no homes have no meter.
    if not (run.data["grid"].keys() & {"event", "homes"} or len(run.plan.net.sgen)):
        import_kwh = 1e3 * run.frame["p_feeder_mean_mw"].sum() * run.dt_h
        used_kwh = (
            homes["energy_kwh"].sum() + outside_kwh + 1e3 * run.summary["grid"]["losses_mean_mwh"]
        )
        if abs(used_kwh - import_kwh) > 1e-4 * import_kwh + 1e-6 * len(homes):
            yield f"meters and losses are {used_kwh:.5g} kWh, and the import {import_kwh:.5g}"


def _same_power(one, other):
    return np.allclose(one["p_tcl_mean_mw"], other["p_tcl_mean_mw"], rtol=1e-4, atol=1e-7)


def _about_the_same(run, one, other):
    """Commands cut a step at other moments, which gives noise and draws other luck."""
    gap_mw = np.abs(one["p_tcl_mean_mw"] - other["p_tcl_mean_mw"])
    luck_mw = sum(x.population.p_rated_mw / x.population.count**0.5 for x in run.fleets)
    lucky = _has_chance(run)
    return (gap_mw <= run.tolerance_mw + (1.5 if lucky else 0.05) * luck_mw).mean() > 0.9


def harm_of_safe(run):
    """Limits are broken no longer with it than without. Further seeds tell harm from luck."""
    if not run.controller.get("safe"):
        return
    law, first = run.controller["type"], run.data["seed"]
    alone = "reference" not in run.data and law not in UNGUIDED  # only the limits keep it going

    def apart_s(seed):
        grid = (run if seed == first else run.changed({"seed": seed})).summary["grid"]
        if alone or not grid["violation_s"]:
            return grid["violation_s"] - grid["violation_baseline_s"] * alone
        blind = run.changed({"seed": seed, "controller.safe": False})
        return grid["violation_s"] - blind.summary["grid"]["violation_s"]

    most_s = 0.05 * run.data["time"]["duration"]
    if (found := apart_s(first)) > most_s:
        each_s = [found, *map(apart_s, range(first + 1, first + 6))]
        if np.mean(each_s) - 2 * np.std(each_s, ddof=1) / 6**0.5 > most_s:
            yield f"limits are broken for {np.mean(each_s):.0f} s longer with safe than without"


def what_never_binds(run):
    """One more run, so each seed tries one of these."""
    law, turn = run.controller.get("type"), run.data["seed"] % 3
    channel = run.data.get("channel", {})
    if turn == 0 and law not in (None, *UNGUIDED):
        idle = {"reference": {"kind": "cap", "limit_mw": 1e3}, "controller.safe": False}
        frame = run.changed(idle).timeseries
        if not _about_the_same(run, frame, _free(frame)):
            yield "a cap that never binds changes the units' power"
    elif turn == 1 and run.controller.get("safe") and ("reference" in run.data or law == "setback"):
        wide = {"vm_min_pu": 0.01, "vm_max_pu": 9, "loading_max_pct": 1e5, "unbalance_max_pct": 900}
        blind = run.changed({"controller.safe": False})
        # After the hours, `safe` leads the set-points back, where they would go by themselves.
        until = np.flatnonzero(run.frame["controlled"].diff() < 0)[:1]
        within = run.changed({"grid.limits": wide}).timeseries
        for step in () if law == "setback" else until:
            within.loc[step:, "p_tcl_mean_mw"] = blind.timeseries["p_tcl_mean_mw"]
        if not _about_the_same(run, within, blind.timeseries):
            yield "limits that never bind change the units' power under safe"
    elif turn == 2 and law and not channel["downlink"].get("outages"):
        moved = (
            np.abs(run.frame["p_tcl_mean_mw"] - run.frame["p_tcl_mean_baseline_mw"])
            > run.tolerance_mw
        )
        link = "downlink" if law in UNGUIDED or "reference" not in run.data else "uplink"
        worse = copy.deepcopy(channel[link]) | {"loss": 0.9, "opt_out": 0.5}
        if link == "uplink" and run.plan.target == "feeder":  # whose meter loses nothing
            worse["delay"] = 4 * run.data["time"]["step"]
        acted = moved.mean() > 0.3 and run.summary["count"] > 20  # a few may all hear by luck
        acted &= all(each.single_units for each in run.fleets)  # the others lose no packets
        if acted and _same_power(run.changed({f"channel.{link}": worse}).timeseries, run.frame):
            yield f"a far worse {link} changes nothing"


def report(run):
    if run.data["seed"] % 8 == 0 and "nan" in re.findall(r"\w+", " ".join(run.answers.values())):
        yield "an answer has a NaN"
    elif run.data["seed"] % 8 == 0:
        page.page(run.result)


def world(run):
    """mosaik's scheduler, and now and then its processes, give the numbers that were checked."""
    if run.data["seed"] % 4 != 1:
        return
    apart = run.data["seed"] % 64 == 1 and run.controller.get("type") not in (
        draw.AGENT,
        draw.FIRST_ONLY,
    )
    settings = {"mosaik.processes": apart, "mosaik.time_resolution": 2}
    result = mosaik_tcl.run(Scenario.from_dict(run.data), settings=settings)
    ours, its = (x.timeseries.select_dtypes(float) for x in (run.result, result))
    for column in ours.columns.intersection(its.columns):
        # A last bit can flip the kernel's single precision, which goes by a value's usual size.
        most = 1e-9 + 1e-6 * np.nan_to_num(ours[column].abs().max())
        if not np.allclose(ours[column], its[column], 0, most, equal_nan=True):
            yield f"{column} differs in a World"
            return
    for key in ("cost.saving", "grid.violation_s", "grid.loss_of_life_h", "comfort.discomfort_kh"):
        ours, its = (verdict.lookup(x.summary, key) for x in (run, result))
        if ours != its and not np.isclose(ours, its, 1e-6, 1e-9):
            yield f"{key} is {ours}, and {its} in a World"


def hours(run):
    """The steps of control are those that the keys name, and the clock is the zone's."""
    given, time_s = run.controller, run.frame["time_s"].to_numpy()
    if "repeat_every" in given and "timezone" not in run.data["time"]:
        into_s = (time_s - given["start"]) % given["repeat_every"]
        wanted = (time_s >= given["start"]) & (into_s < given["stop"] - given["start"])
        if (wanted != run.frame["controlled"]).any():
            yield "the repeated hours are not the steps of control"
    if zone := run.data["time"].get("timezone"):
        last = pd.Timestamp(run.data["time"]["start"], tz=zone) + pd.Timedelta(seconds=time_s[-1])
        week_h = 24 * last.weekday() + last.hour + last.minute / 60 + last.second / 3600
        for each in (each for each in run.fleets if each.single_units):
            if (
                abs((each.population._model.week_h + time_s[-1] / 3600 - week_h + 84) % 168 - 84)
                > 1e-6
            ):
                yield "the homes' clock is not the zone's"


CHECKS = [means_and_energy, baseline, heat_balance, tracking_and_cap, homes, *grid_checks.CHECKS]
CHECKS += [populations, meters, cost, saving, hours, what_never_binds, harm_of_safe, world]
CHECKS += [heat_pumps, report]


def _found(check, run):
    try:
        yield from check(run)
    except RunError as error:  # a further run, with other settings or another seed, may diverge
        if "diverged" not in str(error) or check is world:
            yield f"a run of {check.__name__} failed: {error}"


# A rough baseline will do, and saves most of the time.
@mock.patch.object(expectation, "_MOST", 512)
def judge(data):
    """What is wrong with this scenario's run. None if it was refused, as bad input may be."""
    try:
        try:
            prepare(Scenario.from_dict(data), lean=True)
        except InputError:
            return None
        try:
            run = Run(data)
        except RunError as error:
            return list(grid_checks.first_flow(data, error))
        checks = CHECKS
        if run.summary["partial"]:
            checks = [grid_checks.divergence, *[means_and_energy] * bool(run.steps)]
        return [each for check in checks for each in _found(check, run)]
    except Exception:
        return [traceback.format_exc(limit=-3)]
