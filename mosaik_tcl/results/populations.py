"""The summary's figures for each population."""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.devices.fleet import Account
from mosaik_tcl.results.bill import Aftermath, tallies
from mosaik_tcl.results.readings import Figures, Readings
from mosaik_tcl.results.summary import SHORT_OF_POWER, PopulationFigures, service_keys
from mosaik_tcl.scenario.fleet import PopulationPlan
from mosaik_tcl.scenario.plan import Plan

Accounts = Sequence[Account] | None  # of each shard


def shortfall_each(run: Account, baseline: Account) -> Array:
    """What each device's user went without: a row with control, and one without.

    It has no columns if the devices keep no accounts.
    """
    if run.lacking_each is None or baseline.lacking_each is None:
        return np.zeros((2, 0))
    found = np.array([run.lacking_each, baseline.lacking_each], float)
    if run.surplus_each is not None and baseline.surplus_each is not None:
        found[0] += np.maximum(run.surplus_each.astype(float) - baseline.surplus_each, 0)
    return found


def _service(each: PopulationPlan, run: Accounts, baseline: Accounts) -> dict[str, float | None]:
    keys = service_keys(each.service.name, each.service.suffix)
    if not (run and baseline):
        return dict.fromkeys(keys)
    lacking, lacking_free = (math.fsum(x.lacking for x in side) for side in (run, baseline))
    added = max(math.fsum(a.surplus - b.surplus for a, b in zip(run, baseline, strict=True)), 0)
    count = each.count if each.service.averaged else 1
    single = np.concatenate(list(map(shortfall_each, run, baseline)), axis=1)
    worst = single.max(axis=1).tolist() if single.size else [None, None]
    return dict(zip(keys, [(lacking + added) / count, lacking_free / count, *worst], strict=True))


class _Tally:
    """Lists have the run's figure, and then the baseline's."""

    def __init__(self, plan: Plan) -> None:
        self.energy_mwh = [0.0, 0.0]
        self.peak_mw, self.mean_peak_mw = [-math.inf] * 2, [-math.inf] * 2
        self.bills = tallies(plan)


class Populations:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._dt_h = plan, plan.scenario.time.step / 3600
        self._tallies = [(each, _Tally(plan)) for each in plan.populations]
        self.last: tuple[list[Figures], list[Figures]] | None = None  # at the last step's end
        self._hours = 0.0

    def add_instant(self, *both: Readings) -> None:
        for each, tally in self._tallies:
            for i, readings in enumerate(both):
                p_mw = sum(x["p_mw"] for x in readings.units[each.shards])
                tally.peak_mw[i] = max(tally.peak_mw[i], p_mw)

    def add_step(self, row: Figures, run: Readings, baseline: Readings) -> None:
        """A row of the time series with its means, and the readings at its end."""
        self.last, self._hours = (run.units, baseline.units), self._hours + self._dt_h
        for each, tally in self._tallies:
            powers_mw = row[f"{each.name}.p_mean_mw"], row[f"{each.name}.p_mean_baseline_mw"]
            for i, p_mw in enumerate(powers_mw):
                tally.energy_mwh[i] += p_mw * self._dt_h
                tally.mean_peak_mw[i] = max(tally.mean_peak_mw[i], p_mw)
            for rate in tally.bills.keys() & row.keys():
                tally.bills[rate].add(row[rate], *powers_mw, self._dt_h)

    def summary(
        self, run: Accounts, baseline: Accounts, after: Aftermath | None
    ) -> dict[str, PopulationFigures] | None:
        if not self.last:
            return None
        plan, found = self._plan, {}
        for each, tally in self._tallies:
            own, free = (side and side[each.shards] for side in (run, baseline))
            owed, (cost, carbon) = after and after.of(each.name), tally.bills.values()
            homes = plan.homes_with([each]) or each.count or 1
            figures: PopulationFigures = {
                "preset": each.settings.preset,
                "count": each.count,
                "p_rated_mw": math.fsum(x.ratings.p_rated_mw for x in plan.shards[each.shards]),
                "energy_mwh": tally.energy_mwh[0],
                "energy_baseline_mwh": tally.energy_mwh[1],
                "p_peak_mw": float(tally.peak_mw[0]),
                "p_peak_baseline_mw": float(tally.peak_mw[1]),
                "p_mean_peak_mw": tally.mean_peak_mw[0],
                "p_mean_peak_baseline_mw": tally.mean_peak_mw[1],
                "cost": cost.bill(homes, owed),
                "carbon": carbon.bill(homes, owed),
                "service": {
                    "name": each.service.name,
                    "suffix": each.service.suffix,
                    "unit": each.service.unit,
                    "averaged": each.service.averaged,
                },
            }
            found[each.name] = cast(PopulationFigures, {**figures, **_service(each, own, free)})
        return found

    def undersized(self, baseline: Accounts) -> list[str]:
        """A notice for each population that falls short even without control."""
        notices, grid = [], self._plan.scenario.grid
        why = "They are too small for this weather or use"
        why = "That includes any outage" if grid and grid.event else why
        for number, each in enumerate(self._plan.populations):
            if accounts := baseline and baseline[each.shards]:
                lacking = math.fsum(x.lacking for x in accounts) / each.count / self._hours
                if how := each.settings.undersized(lacking):
                    notices.append(f"population[{number}] {SHORT_OF_POWER}: {how}. {why}")
        return notices
