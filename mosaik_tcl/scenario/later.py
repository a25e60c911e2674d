"""The expected power and the reference beyond the run's end, for a law that looks so far."""

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.scenario import fleet, reference
from mosaik_tcl.scenario.fleet import Ground, Shard
from mosaik_tcl.signals.series import Series

LATER_S = 12 * 3600.0


def forecasts(
    ground: Ground, shards: list[Shard], units: Series, target: Series
) -> dict[str, Series]:
    """By their names in a forecast. `units` and `target` are the expected powers of the run.

    They keep their values within the run. A feeder's other load has its last day again.
    """
    scenario, knots_s = ground.scenario, ground.knots_s
    knot_s = max(knots_s[1], scenario.time.step, 300.0)
    more_s = knots_s[-1] + knot_s * np.arange(1, LATER_S // knot_s + 3)
    all_s = np.append(knots_s, more_s)
    more_mw = fleet.expected_mw(shards, ground._replace(knots_s=all_s))[knots_s.size :]
    other_mw = Series(knots_s, target.values - units.values).continued(more_s)

    def joined(series: Series, later_mw: Array) -> Series:
        return Series(all_s, np.append(series.values, later_mw))

    units, target = joined(units, more_mw), joined(target, more_mw + other_mw)
    found = {"p_units_expected_mw": units, "p_expected_mw": target}
    if (given := scenario.reference) and given.kind == "regulation":
        found["p_ref_mw"] = target
    elif given:
        rated_mw = sum(each.ratings.p_rated_mw for each in shards)
        found["p_ref_mw"] = reference.build(
            given, scenario, ground.span, target, units, rated_mw, []
        )
    return found
