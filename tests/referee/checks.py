"""What must be true of any run. Each check yields a sentence for each thing that is not."""

import copy
import re
import traceback
from functools import cached_property
from unittest import mock

import numpy as np
import pandas as pd
from pandapower import LoadflowNotConverged

from mosaik_tcl import InputError, RunError, Scenario, Simulation
from mosaik_tcl.cosimulation.runner import execute
from mosaik_tcl.devices import expectation
from mosaik_tcl.report import page, verdict
from tests.referee import draw, flows, replay

# Laws that no reference guides.
UNGUIDED = ("setback", "cycling", "economic", "threshold", draw.AGENT, draw.FIRST_ONLY)


class Run:
    def __init__(self, data):
        with replay.watching() as self.fleets:
            self.data, simulation = data, Simulation(Scenario.from_dict(data))
            while not simulation.done:
                simulation.step()
        self.plan, self.result = simulation._plan, simulation.result()
        self.summary, self.frame = self.result.summary, self.result.timeseries
        self.answers = {each.question: each.text for each in verdict.answers(self.summary)}
        self.dt_h, self.controller = data["time"]["step"] / 3600, data.get("controller", {})
        self.mean_mw = sum(np.real(each.bus_mva).sum(axis=1) for each in self.fleets)
        self.tolerance_mw = sum(np.array(each.tolerance_mw) for each in self.fleets)

    def yes(self, question):
        return self.answers.get(question, "").startswith("Yes")

    @cached_property
    def places(self):
        populations = (each.population for each in self.fleets)
        return [
            x
            for p in populations
            for x in zip(p.buses, p.phases or ["abc"] * len(p.buses), strict=True)
        ]

    def flow(self, step, share=1.0):
        mva = np.concatenate([each.bus_mva[step] for each in self.fleets]) * share
        return flows.solved(self.plan, self.frame["time_s"][step], self.places, mva)

    def changed(self, settings):
        return execute(Scenario.load(Scenario.from_dict(self.data), settings), episode=True)


def means_and_energy(run):
    told_mw, energy = run.frame["p_tcl_mean_mw"].to_numpy(), run.summary["energy"]
    for step in np.flatnonzero(np.abs(told_mw - run.mean_mw) > run.tolerance_mw)[:1]:
        yield f"step {step} has {told_mw[step]:.5f} MW, and finely {run.mean_mw[step]:.5f}"
    for column, key in (("p_tcl_mean_mw", "mwh"), ("p_tcl_mean_baseline_mw", "baseline_mwh")):
        if not np.isclose(run.frame[column].sum() * run.dt_h, energy[key], rtol=1e-6, atol=1e-12):
            yield f"energy.{key} is not the sum of {column}"


def cost(run):
    """From the finely stepped power, and the written points."""
    step_s = run.data["time"]["step"]
    for table, key in (("price", "cost"), ("carbon", "carbon")):
        if given := run.data.get(table):
            starts_s, values = np.transpose(given["points"])
            halves_s = step_s * (np.arange(2 * len(run.frame)) + 0.5) / 2
            rates = values[starts_s.searchsorted(halves_s) - 1].reshape(-1, 2).mean(axis=1)
            rates += given.get("fee_per_mwh", 0)
            true, tolerance = (
                rates @ run.mean_mw * run.dt_h,
                np.abs(rates) @ run.tolerance_mw * run.dt_h,
            )
            if abs(run.summary[key]["total"] - true) > tolerance + 1e-9:
                yield f"{key}.total is {run.summary[key]['total']:.5g}, and finely {true:.5g}"


def heat_balance(run):
    for fleet in run.fleets:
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
    if abs(rmse - summary["rmse_mean_pct"]) > 0.5 * tolerance + 0.01 * rmse:
        yield f"rmse_mean_pct is {summary['rmse_mean_pct']:.3f}, and finely {rmse:.3f}"
    if run.yes("Did it track?") and rmse - tolerance > summary["rmse_mean_baseline_pct"] / 2:
        yield f"it tracks with Yes, but the means are {rmse:.2f} % off"
    if (
        run.yes("Did the cap hold?")
        and (error_mw - tolerance_mw > 0.02 * np.abs(asked_mw[acts])).any()
    ):
        yield f"the cap holds with Yes, but a mean is {error_mw.max():.4f} MW above it"


def homes(run):
    comfort, hours = run.summary["comfort"], run.dt_h * len(run.frame)
    tanks = any(each.population._model.extras.draw_h.size for each in run.fleets)
    worst_kh = max(each.unmet_kh.max() for each in run.fleets)
    furthest_k = max(max(each.furthest_k.max() for each in run.fleets), 0)
    slack_k = 1.5 if tanks else 0.3  # the product looks once a minute
    if comfort["worst_discomfort_kh"] < 0.93 * worst_kh - slack_k * (0.02 + 0.05 * hours):
        yield f"worst_discomfort_kh is {comfort['worst_discomfort_kh']:.2f}, not {worst_kh:.2f}"
    if abs(comfort["worst_beyond_band_k"] - furthest_k) > slack_k + 0.05 * furthest_k:
        yield f"worst_beyond_band_k is {comfort['worst_beyond_band_k']:.2f}, not {furthest_k:.2f}"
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
        fine_mw = sum(np.real(x.bus_mva).sum(axis=1) for x in fleets)
        if (np.abs(told_mw - fine_mw) > sum(np.array(x.tolerance_mw) for x in fleets)).any():
            yield f"{each.name}.p_mean_mw is not its units' power"
        if not np.isclose(
            sum(x.population.read().energy_mwh for x in fleets), figures[each.name]["energy_mwh"]
        ):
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
    if not run.data["grid"].keys() & {"event", "homes"}:
        import_kwh = 1e3 * run.frame["p_feeder_mean_mw"].sum() * run.dt_h
        used_kwh = (
            homes["energy_kwh"].sum() + outside_kwh + 1e3 * run.summary["grid"]["losses_mean_mwh"]
        )
        if abs(used_kwh - import_kwh) > 1e-4 * import_kwh + 1e-6 * len(homes):
            yield f"meters and losses are {used_kwh:.5g} kWh, and the import {import_kwh:.5g}"


def grid(run):
    if "grid" not in run.data:
        return
    frame, figures, limits = run.frame, run.summary["grid"], run.plan.scenario.grid.limits
    for step in {int(run.mean_mw.argmax()), int(frame["vm_min_mean_pu"].argmin())}:
        row, share = (
            frame.iloc[step],
            1 + min(run.tolerance_mw[step] / (run.mean_mw[step] + 1e-9), 1),
        )
        if row["p_tcl_mean_mw"] > 2 * run.mean_mw[step] + 1e-9:
            continue  # other chance, which `share` cannot span; `means_and_energy` judges it
        try:
            flow, more = run.flow(step), run.flow(step, share)
        except LoadflowNotConverged:
            if run.yes("Did the grid hold?"):
                yield f"the grid holds with Yes, but pandapower diverges at step {step}"
            continue
        tolerance = np.abs(np.subtract(more, flow)) * 3 + (
            2e-4 + 2 * run.tolerance_mw[step],
            2e-3,
            1.5,
        )
        told = [row["p_feeder_mean_mw"], row["vm_min_mean_pu"], row["loading_max_mean_pct"]]
        for name, ours, its, most in zip(flows.Flow._fields, told, flow, tolerance, strict=True):
            if abs(ours - its) > most and (name != "loading_max_pct" or figures["rated"]):
                yield f"step {step} has {name} {ours:.4f} on the mean, and pandapower {its:.4f}"
        low = flow.vm_min_pu + tolerance[1] < limits.vm_min_pu and limits.voltage == "instant"
        if run.yes("Did the grid hold?") and (low or flow.loading_max_pct - tolerance[2] > 100):
            yield f"the grid holds with Yes, but pandapower has {flow} at step {step}"


def limits_beyond_help(run):
    """Where the background breaks a limit throughout, homes keep their comfort limit."""
    grid, steady = run.data.get("grid", {}), "reference" not in run.data
    if not (run.controller.get("safe") and steady) or grid.keys() & {"event", "profile"}:
        return
    if run.flow(0, 0.0).vm_min_pu < grid["limits"]["vm_min_pu"] - 0.002:
        if not any("with all units off" in notice for notice in run.summary["notices"]):
            yield "a limit that is broken with all units off is not named"
        slow = run.dt_h * 3600 * (1 + 4 * any(run.data["channel"].values())) > 300
        if run.summary["comfort"]["far_beyond_limit"] > 0.1 * run.summary["count"] + 1 and not slow:
            yield "a limit that is broken with all units off drove homes beyond their comfort limit"


def _same_power(one, other):
    return np.allclose(one["p_tcl_mean_mw"], other["p_tcl_mean_mw"], rtol=1e-4, atol=1e-7)


def _about_the_same(run, one, other):
    """Commands cut a step at other moments, which gives noise and draws other luck."""
    gap_mw = np.abs(one["p_tcl_mean_mw"] - other["p_tcl_mean_mw"])
    return _same_power(one, other) or (gap_mw <= 3 * run.tolerance_mw).mean() > 0.9


def what_never_binds(run):
    """One more run, so each seed tries one of these."""
    law, turn = run.controller.get("type"), run.data["seed"] % 3
    channel = run.data.get("channel", {})
    if turn == 0 and law not in (None, *UNGUIDED):
        idle = {"reference": {"kind": "cap", "limit_mw": 1e3}, "controller.safe": False}
        frame = run.changed(idle).timeseries
        free = {"p_tcl_mean_mw": frame["p_tcl_mean_baseline_mw"]}
        if not _about_the_same(run, frame, free):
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
        ours_s, blind_s = (each.summary["grid"]["violation_s"] for each in (run, blind))
        if ours_s > 1.25 * blind_s + max(0.1 * run.data["time"]["duration"], 600):
            yield f"a limit is broken for {ours_s} s with safe, and for {blind_s} s without"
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
        if acted and _same_power(run.changed({f"channel.{link}": worse}).timeseries, run.frame):
            yield f"a far worse {link} changes nothing"


def report(run):
    if run.data["seed"] % 8 == 0 and "nan" in re.findall(r"\w+", " ".join(run.answers.values())):
        yield "an answer has a NaN"
    elif run.data["seed"] % 8 == 0:
        page.page(run.result)


CHECKS = [means_and_energy, heat_balance, tracking_and_cap, homes, grid, limits_beyond_help]
CHECKS += [populations, meters, cost, what_never_binds, report]


@mock.patch.object(
    expectation, "_MOST", 512
)  # a rough baseline will do, and saves most of the time
def judge(data):
    """What is wrong with this scenario's run. None if it was refused, as bad input may be."""
    try:
        try:
            run = Run(data)
        except InputError:
            return None
        return [each for check in CHECKS for each in check(run)]
    except RunError as error:
        return [] if "diverged" in str(error) else [f"the run failed: {error}"]
    except Exception:
        return [traceback.format_exc(limit=-3)]
