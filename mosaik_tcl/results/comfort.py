"""The comfort that thermostats gave: on average, and in the worst unit."""

from collections.abc import Sequence
from typing import get_args

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.devices.fleet import Account
from mosaik_tcl.devices.settings import Holds
from mosaik_tcl.results.populations import shortfall_each
from mosaik_tcl.results.readings import Figures
from mosaik_tcl.results.summary import MeanComfort, WorstHome
from mosaik_tcl.scenario.plan import Plan


def means(plan: Plan, units: list[Figures], baseline: list[Figures]) -> MeanComfort | None:
    """Of the rooms, if there are any. A kelvin in a tank is not one in a living room."""
    thermal = [
        (own.holds, x) for x in plan.populations if x.count and (own := x.settings.thermostats)
    ]
    if not thermal:
        return None
    holds = min((holds for holds, _ in thermal), key=get_args(Holds).index)
    alike = [each for its, each in thermal if its == holds]

    def both(name: str) -> list[float]:
        shards = (
            [x[name] for each in alike for x in run[each.shards]] for run in (units, baseline)
        )
        return [sum(values) / sum(each.count for each in alike) for values in shards]

    (outside_kh, outside_free_kh), (unmet_kh, unmet_free_kh) = (
        both("outside_band_kh"),
        both("unmet_kh"),
    )
    # Beyond the band on the side where a unit rests, only what control added counts.
    added_kh = max(outside_kh - unmet_kh - (outside_free_kh - unmet_free_kh), 0)
    return {
        "means_of": holds,
        "populations": [each.name for each in alike],
        "outside_band_kh": outside_kh,
        "outside_band_baseline_kh": outside_free_kh,
        "discomfort_kh": unmet_kh + added_kh,
        "discomfort_baseline_kh": unmet_free_kh,
    }


def worst(
    plan: Plan, run: Sequence[Account] | None, baseline: Sequence[Account] | None
) -> WorstHome:
    """Of all units with a thermostat and an account of their own. Empty if there is none."""
    kept = [
        pair
        for pair in zip(run or (), baseline or (), strict=False)
        if "unmet_k" in pair[0].details
    ]
    if not kept:
        return {}

    def both(name: str) -> list[Array]:
        return [
            np.concatenate([x.details[name] for x in side], dtype=float)
            for side in zip(*kept, strict=True)
        ]

    discomfort_kh, unmet_free_kh = np.concatenate([shortfall_each(*pair) for pair in kept], axis=1)
    (unmet_k, unmet_free_k), (rested_k, rested_free_k) = both("unmet_k"), both("rested_k")
    added_k = np.maximum(unmet_k - unmet_free_k, rested_k - rested_free_k)
    # A thermostat at its comfort limit still swings through its band.
    far = added_k > both("max_offset_k")[0] + both("deadband_k")[0]
    furthest = int(unmet_k.argmax())
    furthest_k = [own.details.get("unmet_k", np.array([-1.0])).max() for own in run or ()]
    shard = plan.shards[int(np.argmax(furthest_k))]
    return {
        "unit_offset_max_k": float(both("offset_k")[0].max()),
        "worst_discomfort_kh": float(discomfort_kh.max()),
        "worst_discomfort_baseline_kh": float(unmet_free_kh.max()),
        "worst_added_discomfort_kh": float((discomfort_kh - unmet_free_kh).max()),
        "worst_beyond_band_k": float(unmet_k[furthest]),
        "worst_beyond_band_baseline_k": float(unmet_free_k.max()),
        "worst_temperature_c": float(both("unmet_c")[0][furthest]) if unmet_k.any() else None,
        "worst_population": plan.populations[shard.population].name,
        "worst_added_k": float(max(added_k.max(), 0.0)),
        "far_beyond_limit": int(far.sum()),
        "never_ran": int((both("ran")[1] == 0).sum()),
    }
