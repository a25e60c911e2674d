"""One scenario's run, with all that the replay saw of it."""

from functools import cached_property

import numpy as np

from mosaik_tcl import RunError, Scenario, Simulation
from mosaik_tcl.cosimulation.runner import execute
from mosaik_tcl.report import verdict
from tests.referee import flows, replay


def mean_mw(fleets, steps):
    return sum(each.mean_mw[:steps] for each in fleets)


def tolerance_mw(fleets, steps):
    return sum(np.array(each.tolerance_mw[:steps]) for each in fleets)


class Run:
    """One that diverges is read as far as it came."""

    def __init__(self, data):
        self.data, self.error = data, None
        with replay.watching(data["time"]["duration"]) as (self.own, self.free):
            self.simulation = simulation = Simulation(Scenario.from_dict(data))
            try:
                while not simulation.done:
                    simulation.step()
            except RunError as error:
                if "diverged" not in str(error):
                    raise
                self.error = error
            self.plan, self.result = simulation._plan, simulation.result()
        for side in (self.own, self.free):  # a second attempt on pandapower has fleets of its own
            side.fleets = side.fleets[-len(self.plan.shards) :]
        self.fleets, self.summary = self.own.fleets, self.result.summary
        self.answers = {each.question: each.text for each in verdict.answers(self.summary)}
        self.dt_h, self.controller = data["time"]["step"] / 3600, data.get("controller", {})
        self.frame = self.result.timeseries.dropna(subset="p_tcl_mean_mw")
        self.steps = len(self.frame)

    @cached_property
    def mean_mw(self):
        return mean_mw(self.fleets, self.steps)

    @cached_property
    def tolerance_mw(self):
        return tolerance_mw(self.fleets, self.steps)

    @property
    def sides(self):
        """Each with what its keys and columns have in their names."""
        return [(self.own, ""), *[(self.free, "_baseline")] * self.plan.scenario.controlled]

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

    def flow(self, step, share=1.0, side=None):
        """pandapower's, at the step's mean."""
        side = side or self.own
        mva = np.concatenate([each.bus_mva[step] for each in side.fleets]) * share
        middle_s = (step + 0.5) * self.dt_h * 3600
        return flows.solved(self.plan, step, middle_s, self.places, mva, side.instants[step][1])

    def changed(self, settings):
        return execute(Scenario.load(Scenario.from_dict(self.data), settings), episode=True)
