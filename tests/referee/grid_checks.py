"""What must be true of a run's grid: by pandapower's flows, and by naive sums over time."""

import contextlib

import numpy as np
from pandapower import LoadflowNotConverged

from mosaik_tcl import RunError, Scenario
from mosaik_tcl.cosimulation.runner import execute
from tests.referee import draw, flows
from tests.referee.run import mean_mw, tolerance_mw

_HELD = "Did the grid hold?"
_SOLVERS = flows.Flow(2e-5, 2e-4, 2e-4, 0.3, 0.02)  # how far two of them may differ


def _of_product(flow):
    by = flow.phases or flow
    unbalance = np.abs(flow.phases.unbalance_pct).max() if flow.phases else 0.0
    return by.vm_pu[by.vm_pu > 0].min(), by.vm_pu.max(), unbalance


def _telling_steps(run, side):
    low, high, unbalance = np.transpose([_of_product(x) for x in side.means[: run.steps]])
    steps = {low.argmin(), unbalance.argmax() if unbalance.any() else high.argmax()}
    return map(int, steps | {mean_mw(side.fleets, run.steps).argmax()})


def _beyond(flow, tolerance, limits):
    by_instants = limits.voltage == "instant" and (
        flow.vm_min_pu + tolerance.vm_min_pu < limits.vm_min_pu
        or flow.vm_max_pu - tolerance.vm_max_pu > limits.vm_max_pu
        or flow.unbalance_pct - tolerance.unbalance_pct > limits.unbalance_max_pct
    )
    loaded = flow.loading_max_pct - tolerance.loading_max_pct > 100 and not limits.hot_spot_max_c
    return by_instants or loaded


def power_flows(run):
    """At the steps that decide, and of the baseline at its highest."""
    if "grid" not in run.data:
        return
    figures, limits = run.summary["grid"], run.plan.scenario.grid.limits
    for side, own in run.sides:
        drawn_mw, off_mw = mean_mw(side.fleets, run.steps), tolerance_mw(side.fleets, run.steps)
        for step in [int(drawn_mw.argmax())] if own else _telling_steps(run, side):
            try:
                flow = run.flow(step, side=side)
                more = run.flow(step, 1 + min(off_mw[step] / (drawn_mw[step] + 1e-9), 1), side)
            except LoadflowNotConverged:
                if run.yes(_HELD) and not own:
                    yield f"the grid holds with Yes, but pandapower diverges at step {step}"
                continue
            # All that is unsure may be at one bus, and on one phase.
            tolerance = flows.Flow(*np.abs(np.subtract(more, flow)) * 4 + _SOLVERS)
            tolerance = tolerance._replace(
                p_mw=tolerance.p_mw + off_mw[step] + 2e-4 * abs(flow.p_mw)
            )
            row, (_, high_pu, unbalance) = run.frame.iloc[step], _of_product(side.means[step])
            told = [row[f"p_feeder_mean{own}_mw"], row[f"vm_min_mean{own}_pu"], high_pu]
            told += [row[f"loading_max_mean{own}_pct"], unbalance]
            for name, ours, its, most in zip(flow._fields, told, flow, tolerance, strict=True):
                if abs(ours - its) > most and (name != "loading_max_pct" or figures["rated"]):
                    yield f"{name}{own}[{step}] is {ours:.4f} on the mean, and pandapower {its:.4f}"
            if figures[f"vm_max_mean{own}_pu"] < flow.vm_max_pu - tolerance.vm_max_pu:
                yield f"vm_max_mean{own}_pu is below pandapower's {flow.vm_max_pu:.4f} at {step}"
            if run.yes(_HELD) and not own and _beyond(flow, tolerance, limits):
                yield f"the grid holds with Yes, but pandapower has {flow} at step {step}"


def _ten_minutes(run, values, live):
    """The root of the mean square in each window of the clock, second by second."""
    step_s = round(run.dt_h * 3600)
    seconds = np.arange(len(values) * step_s)
    window = (seconds + int(run.plan.scenario.time.span.wall_s % 600)) // 600
    for number in np.unique(window):
        steps, counts = np.unique(seconds[window == number] // step_s, return_counts=True)
        if counts.sum() >= 300 or number < window[-1] or not number:
            lasted = counts @ live[steps]
            yield np.sqrt((counts @ values[steps] ** 2)[lasted > 0] / lasted[lasted > 0])


def ten_minute_values(run):
    if "grid" not in run.data:
        return
    figures, limits = run.summary["grid"], run.plan.scenario.grid.limits
    for side, own in run.sides:
        vm_pu = np.array([(x.phases or x).vm_pu.ravel() for x in side.means])
        each = np.concatenate(list(_ten_minutes(run, vm_pu, vm_pu > 0)))
        found = {"vm_min_10min{}_pu": each.min(), "vm_max_10min{}_pu": each.max()}
        broken = each.min() < limits.vm_min_pu - 1e-5 or each.max() > limits.vm_max_pu + 1e-5
        if side.means[0].phases:
            pct = np.abs([x.phases.unbalance_pct for x in side.means])
            most = max(x.max() for x in _ten_minutes(run, pct, np.ones(pct.shape)))
            found["unbalance_max_10min{}_pct"] = most
            broken |= most > limits.unbalance_max_pct + 1e-5
        for key, value in found.items():
            if abs((told := figures[key.format(own)]) - value) > 1e-6:
                yield f"{key.format(own)} is {told:.5f}, and second by second {value:.5f}"
        if broken and not own and run.yes(_HELD):
            yield f"the grid holds with Yes, but the ten-minute values are {found}"


def _hot_spots_c(first_pct, loadings_pct, ambient_c, step_s):
    """IEC 60076-7's difference equations for an ONAN transformer. Rows have an entry a phase."""

    def finals(pct, around_c):
        load = np.atleast_1d(pct) / 100
        return around_c + 55 * ((1 + 5 * np.mean(load**2)) / 6) ** 0.8, 23 * load.max() ** 1.6

    oil_c, rise_k = finals(first_pct, ambient_c[0])
    for pct, around_c in zip(loadings_pct, ambient_c[1:], strict=True):
        final_c, final_k = finals(pct, around_c)
        for _ in range(step_s // 2):
            oil_c += 2 / 10_800 * (final_c - oil_c)
            rise_k += 2 / 480 * (final_k - rise_k)
            yield oil_c + rise_k


def transformer_heat(run):
    if not run.summary["grid"] or not run.summary["grid"]["transformers"]:
        return
    figures, net, step_s = run.summary["grid"], run.plan.net, round(run.dt_h * 3600)
    outdoors, fine_s = run.plan.weather.ambient_c, (np.arange(10) + 0.5) * step_s / 10
    ambient_c = [outdoors.at(0.0)]
    ambient_c += [outdoors.continued(i * step_s + fine_s).mean() for i in range(run.steps)]
    for side, own in run.sides:
        hottest_c, lost_h = -np.inf, 0.0
        for row in range(len(net.trafo)):
            pct = [
                x.phases.winding_pct[row] if x.phases else x.loading_pct[len(net.line) + row]
                for x in (side.instants[0][0], *side.means)
            ]
            hot_c = np.fromiter(_hot_spots_c(pct[0], pct[1:], ambient_c, step_s), float)
            # The state that it is given at the start is not judged.
            hottest_c = max(hottest_c, hot_c[min(step_s, 60) // 2 - 1 :].max())
            lost_h = max(lost_h, (2 ** np.minimum((hot_c - 98) / 6, 60)).sum() * 2 / 3600)
        if abs((told := figures[f"hot_spot_max{own}_c"]) - hottest_c) > 0.5:
            yield f"hot_spot_max{own}_c is {told:.1f}, and naively {hottest_c:.1f}"
        if abs(np.log((told := figures[f"loss_of_life{own}_h"]) / lost_h)) > 0.06:
            yield f"loss_of_life{own}_h is {told:.4g}, and naively {lost_h:.4g}"
        limit_c = run.plan.scenario.grid.limits.hot_spot_max_c
        if limit_c and hottest_c > limit_c + 0.5 and not own and run.yes(_HELD):
            yield f"the grid holds with Yes, but a hot spot reaches {hottest_c:.1f} °C"


def taps(run):
    if not (run.own.instants and run.own.instants[0][1]):
        return
    for side, own in run.sides:
        positions = np.array([x["trafo", 0] for _, x in side.instants])
        vm_pu = np.array([x.vm_pu[run.plan.net.trafo.lv_bus[0]] for x, _ in side.instants])
        outside = (vm_pu < draw.TAP_BAND_PU[0]) | (vm_pu > draw.TAP_BAND_PU[1])
        if (outside & (np.abs(positions) < draw.TAP_STEPS)).any() and "tap_delay" not in run.data[
            "grid"
        ]:
            yield f"a tap changer{own} left its bus outside its band"
        if run.summary["grid"][f"tap_operations{own}"] != np.abs(np.diff(positions)).sum():
            yield f"tap_operations{own} is not the count of its steps"


def limits_beyond_help(run):
    """What the other load breaks is named, nothing else is, and homes keep their comfort limit."""
    grid = run.data.get("grid", {})
    changing = (
        grid.keys() & {"event", "profile", "households"} or grid.get("network") == draw.OWN_NET
    )
    if not run.controller.get("safe") or changing:
        return
    alone, limits = run.flow(0, 0.0), run.plan.scenario.grid.limits
    named = any("with all units off" in notice for notice in run.summary["notices"])
    lenient = flows.Flow(*-np.array(_SOLVERS))
    if named and not _beyond(
        alone, lenient, limits.model_copy(update={"voltage": "instant", "hot_spot_max_c": None})
    ):
        yield f"the other load is blamed, and alone it gives {alone}"
    if alone.vm_min_pu < limits.vm_min_pu - 0.002:
        if not named:
            yield "a limit that is broken with all units off is not named"
        slow = run.dt_h * 3600 * (1 + 4 * any(run.data["channel"].values())) > 300
        beyond = run.summary["comfort"].get("far_beyond_limit", 0)
        if beyond > 0.1 * run.summary["count"] + 1 and not slow and "reference" not in run.data:
            yield "a limit that is broken with all units off drove homes beyond their comfort limit"


def divergence(run):
    """The run says that it failed, and pandapower is at the edge of collapse there too."""
    if run.summary["status"] != "failed" or any(map(run.yes, run.answers)):
        yield f"a diverged run is {run.summary['status']}, and answers {run.answers}"
    side = run.own if run.error else run.free
    step = len(side.fleets[0].bus_mva) - 1 if side.fleets else -1
    if step < 0:
        return
    found, taps_then = [], side.instants[-1][1]
    for later, powers in ((0.5, "bus_mva"), (1, "end_mva")):
        mva = 1.05 * np.concatenate([getattr(each, powers)[step] for each in side.fleets])
        time_s = (step + later) * run.dt_h * 3600
        try:
            found.append(
                flows.solved(run.plan, step + int(later), time_s, run.places, mva, taps_then)
            )
        except LoadflowNotConverged:
            return
    if min(each.vm_min_pu for each in found) > 0.65:
        yield f"it diverged after step {step}, where pandapower has {found}"


def first_flow(data, error):
    """A run that fails before its first step must have a flow that pandapower cannot solve."""
    with contextlib.suppress(RunError):
        execute(
            Scenario.load(Scenario.from_dict(data), {"grid.solver": "pandapower"}), episode=True
        )
        yield f"it runs on pandapower, and else failed: {error}"
    if "diverged" not in str(error):
        yield f"the run failed: {error}"


def time_beyond_limits(run):
    """Step by step, where neither windows nor heat are judged."""
    grid = run.plan.scenario.grid
    if not grid or grid.limits.voltage != "instant" or grid.limits.hot_spot_max_c:
        return

    def beyond(flow):
        low_pu, high_pu, unbalance_pct = _of_product(flow)
        loading_pct = (flow.phases or flow).loading_pct.max() * bool(run.summary["grid"]["rated"])
        found = flows.Flow(0, low_pu, high_pu, loading_pct, unbalance_pct)
        return _beyond(found, flows.Flow(*[1e-6] * 5), grid.limits)

    for side, own in run.sides:
        steps = sum(
            beyond(a) or beyond(b) for (a, _), b in zip(side.instants, side.means, strict=True)
        )
        if not np.isclose(
            told := run.summary["grid"][f"violation{own}_s"], steps * run.dt_h * 3600
        ):
            yield f"violation{own}_s is {told}, but a limit is broken in {steps} steps"


CHECKS = [power_flows, ten_minute_values, transformer_heat, time_beyond_limits, taps]
CHECKS += [limits_beyond_help]
