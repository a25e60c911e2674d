"""Each home's meter, which has its household and its devices, and the table of homes.csv."""

import numpy as np
import pandas as pd

from mosaik_tcl.base.arrays import Array, unpacked
from mosaik_tcl.devices.arguments import PHASES
from mosaik_tcl.grid.homes.loads import texts
from mosaik_tcl.grid.homes.table import NO_HOME
from mosaik_tcl.results.populations import Accounts, shortfall_each
from mosaik_tcl.results.readings import Readings
from mosaik_tcl.results.summary import HomeFigures, service_keys
from mosaik_tcl.scenario.fleet import PopulationPlan
from mosaik_tcl.scenario.plan import Plan

_MOST_STEPS, _MOST_VALUES = 256, 100_000  # in a block


class HomeMeters:
    """By the steps' mean power. Arrays have a row for the run, and one for its baseline."""

    def __init__(self, plan: Plan) -> None:
        assert plan.homes
        self._plan, self._homes, self.steps = plan, plan.homes, 0
        self._dt_h, self._share = plan.scenario.time.step / 3600, 1 / plan.homes.sharing
        # The home of each unit of each shard, counted from 1 so that those without one fall into 0.
        self._slots: list[Array] = []
        for each in plan.populations:
            parts = len(plan.shards[each.shards])
            self._slots += [plan.homes.devices[each.name][i::parts] - NO_HOME for i in range(parts)]
        self._waiting: list[tuple[Readings, Readings]] = []
        self._block = min(_MOST_STEPS, _MOST_VALUES // (plan.homes.count + plan.count))
        shape = (2, plan.homes.count)
        self._sum_kw, self._peak_kw = np.zeros(shape), np.full(shape, -np.inf)
        self._shard_sums_kw = np.zeros((len(plan.shards), plan.homes.count))

    def _by_home(self, shard: int, values: Array | None = None) -> Array:
        return np.bincount(self._slots[shard], values, self._homes.count + 1)[1:]

    def add(self, run: Readings, baseline: Readings) -> None:
        """The readings at a step's end. They are added up in blocks, which is far quicker."""
        self.steps += 1
        self._waiting.append((run, baseline))
        if len(self._waiting) >= self._block:
            self._add_waiting()

    def _add_waiting(self) -> None:
        for side, steps in enumerate(zip(*self._waiting, strict=True)):
            loads_kw = np.array([unpacked(each.load_meters) for each in steps])
            meter_kw = loads_kw[:, self._homes.household] * self._share
            for shard, slots in enumerate(self._slots):
                own_kw = np.zeros((self._homes.count + 1, len(steps)))
                units_kw = np.array([unpacked(each.meters[shard]) for each in steps], float)
                np.add.at(own_kw, slots, units_kw.T)
                meter_kw += own_kw[1:].T
                if side == 0:
                    self._shard_sums_kw[shard] += own_kw[1:].sum(axis=1)
            self._sum_kw[side] += meter_kw.sum(axis=0)
            self._peak_kw[side] = np.maximum(self._peak_kw[side], meter_kw.max(axis=0))
        self._waiting.clear()

    def summary(self) -> HomeFigures:
        self._add_waiting()
        energy_mwh, peak_kw = self._sum_kw.sum(axis=1) * self._dt_h / 1e3, self._peak_kw.max(axis=1)
        return {
            "count": self._homes.count,
            "with_devices": int(np.count_nonzero(np.unique(np.concatenate(self._slots)))),
            "energy_mwh": float(energy_mwh[0]),
            "energy_baseline_mwh": float(energy_mwh[1]),
            "peak_kw": float(peak_kw[0]),
            "peak_baseline_kw": float(peak_kw[1]),
        }

    def _of_population(
        self, each: PopulationPlan, run: Accounts, baseline: Accounts
    ) -> dict[str, Array]:
        """The service is empty in a home without such a device, and where none is known."""
        shards = range(len(self._slots))[each.shards]
        count, service = np.zeros(self._homes.count, int), np.zeros((2, self._homes.count))
        for i in shards:
            count += self._by_home(i)
            own = shortfall_each(run[i], baseline[i]) if run and baseline else np.zeros((2, 0))
            service += [self._by_home(i, row) for row in own] if own.size else np.nan
        service /= np.where(count > 0, count if each.service.averaged else 1, np.nan)
        energy_kwh = self._shard_sums_kw[each.shards].sum(axis=0) * self._dt_h
        keys = ("count", "energy_kwh", *service_keys(each.service.name, each.service.suffix)[:2])
        columns = zip(keys, (count, energy_kwh, *service), strict=True)
        return {f"{each.name}.{key}": values for key, values in columns}

    def table(self, run: Accounts, baseline: Accounts) -> pd.DataFrame:
        self._add_waiting()
        homes, net = self._homes, self._plan.net
        unbalanced = bool(self._plan.feeder["unbalanced"])
        energy_kwh = self._sum_kw * self._dt_h
        columns = {
            "home": np.arange(homes.count),
            "bus": homes.bus,
            "bus_name": texts(net, "bus", "name")[homes.bus].to_numpy(),
            "load": homes.load_names(net),
            "homes_on_load": homes.sharing,
            "phase": np.array(PHASES)[np.where(unbalanced, homes.phase, -1)],
            "energy_kwh": energy_kwh[0],
            "energy_baseline_kwh": energy_kwh[1],
            "peak_kw": self._peak_kw[0],
            "peak_baseline_kw": self._peak_kw[1],
            "household_kwh": energy_kwh[0] - self._shard_sums_kw.sum(axis=0) * self._dt_h,
            "limited_h": np.zeros(homes.count),
        }
        for each in self._plan.populations:
            columns |= self._of_population(each, run, baseline)
        return pd.DataFrame(columns).round(6)
