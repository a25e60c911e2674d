import copy
import pickle

import pytest

from mosaik_tcl import InputError, Population
from mosaik_tcl.devices.presets import PRESETS

FLEETS = [{"preset": preset} for preset in PRESETS] + [
    {"model": "fokker-planck", "classes": 4},
    {"noise_k_per_sqrt_h": 0.2, "telemetry": "switch-events"},
    {"preset": "home-ac", "min_output": 0.3, "downlink": {"loss": 0.2, "delay": 40}},
]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize("keys", FLEETS, ids=str)
def test_a_copy_draws_what_the_original_draws(keys, clone):
    fleet = Population(count=301, **keys)
    ambient_c = 0 if PRESETS[keys.get("preset", "ac")].get("mode") == "heating" else 32
    twins = [clone(fleet)]
    for each in (fleet, *twins):
        each.step(600, ambient_c, 1.0)
    twins.append(clone(fleet))
    first, *others = (
        [each.step(300, ambient_c, -1.0).p_mean_mw for _ in range(6)] for each in (fleet, *twins)
    )
    assert others == [first, first] and first[-1] > 0


def test_a_list_needs_zones():
    with pytest.raises(InputError, match="3 entries, but the population has no `zones`"):
        Population(count=10).step(30, 32, setpoint_offset_k=[1, 0, 0])


def test_both_models_tell_the_mean_temperature():
    units, densities = Population(count=20_000), Population(model="fokker-planck", classes=16)
    for fleet in (units, densities):
        fleet.step(3600, 32, 0.5)
    assert units.indoor_c() == pytest.approx(units.temperatures_c().mean())
    assert densities.indoor_c() == pytest.approx(units.indoor_c(), abs=0.01)
