"""Faults that the product once had, or could have, to show that the referee finds them."""

import contextlib
from dataclasses import fields, replace
from unittest import mock

import numpy as np

from mosaik_tcl.cosimulation.collector import Collector
from mosaik_tcl.devices.meter import Meter
from mosaik_tcl.devices.reading import Reading
from mosaik_tcl.grid.feeder import Feeder
from mosaik_tcl.link import urgency_scale
from mosaik_tcl.results import bill, comfort
from tests.referee import checks, draw


@contextlib.contextmanager
def tracking_by_instants():
    """The power at a step's end stands for the step."""
    means = Collector._means

    def instants(self, time_s, ends):
        found = means(self, time_s, ends)
        return found | {"p_tcl_mean_mw": sum(each["p_mw"] for each in ends[0].units)}

    with mock.patch.object(Collector, "_means", instants):
        yield


def grid_by_instants():
    """The flow at a step's start stands for the step."""
    record_mean = Feeder.record_mean

    def instants(self, time_s, dt_s, added_mva, ambient_c):
        return record_mean(self, time_s, dt_s, self.demand.added, ambient_c)

    return mock.patch.object(Feeder, "record_mean", instants)


def limits_before_comfort():
    """No limit yields to a home, not even one that no refusal can hold."""
    within = urgency_scale.levels_within
    return mock.patch.object(urgency_scale, "levels_within", lambda *given: within(*given[:5]))


def mean_offset_as_largest():
    worst = comfort.worst
    return mock.patch.object(
        comfort, "worst", lambda *both: worst(*both) | {"unit_offset_max_k": 0.0}
    )


def meters_in_other_homes():
    """Each unit's energy is on its neighbour's meter, so all still adds up."""
    read = Meter.metered_kw
    return mock.patch.object(Meter, "metered_kw", lambda self: np.roll(read(self), 1))


@contextlib.contextmanager
def power_bias():
    """The reported power is 2 % too high, on every meter alike, so that all still adds up."""
    read, metered_kw = Meter.read, Meter.metered_kw
    powers = [x.name for x in fields(Reading) if x.name.endswith(("_mw", "_mvar", "_mwh"))]
    powers.remove("p_rated_mw")

    def biased(*given):
        true = read(*given)
        return replace(true, **{name: 1.02 * getattr(true, name) for name in powers})

    with (
        mock.patch.object(Meter, "read", biased),
        mock.patch.object(Meter, "metered_kw", lambda self: 1.02 * metered_kw(self)),
    ):
        yield


def nothing_owed():
    """The saving forgets the heat that the homes lack at the end."""
    return mock.patch.object(bill.Tally, "_owed", lambda *_: (0.0, 0.0, None))


FAULTS = {
    each.__name__: each
    for each in (
        tracking_by_instants,
        grid_by_instants,
        limits_before_comfort,
        mean_offset_as_largest,
        meters_in_other_homes,
        power_bias,
        nothing_owed,
    )
}


def judged(seed, fault=None):
    """Here, since a worker process cannot import a package's __main__."""
    with FAULTS[fault]() if fault else contextlib.nullcontext():
        return seed, checks.judge(draw.scenario(seed))
