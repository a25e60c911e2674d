"""Every default that a stored episode spells out: of each preset, law and table, as JSON.

A release is pinned by running this file on it and keeping the output as `defaults.json`.
"""

import dataclasses
import json
import sys

from mosaik_tcl import Scenario
from mosaik_tcl.control.registry import BUILT_IN

BASE = {
    "time": {"duration": 60},
    "weather": {"constant_c": 10},
    "grid": {"network": "case33bw", "profile": {"points": [[0, 1]]}},
    "reference": {"kind": "cap", "limit_mw": 1},
}


def of(presets):
    scenario = Scenario.from_dict(
        BASE | {"population": [{"preset": x, "count": 1} for x in presets]}
    )
    data = scenario.resolved()
    data["population"] = dict(zip(presets, data["population"], strict=True))
    laws = {name: dataclasses.asdict(law()) for name, law in BUILT_IN.items()}
    data["controller"] = laws | {"any": data["controller"]}
    return json.loads(json.dumps(data, default=str))


if __name__ == "__main__":
    print(json.dumps(of(sys.argv[1:]), sort_keys=True))
