"""A MATPOWER case as a pandapower net that means the same.

pandapower's converter takes a transformer at nominal ratio for an impedance without a rating, turns
the ratio of one that is listed low side first, and makes charging into magnetising. So the case is
first rewritten into an equivalent one in which none of these occurs.
"""

from typing import Any, TypedDict

import numpy as np

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError

_NUMBER, _BS, _BASE_KV = 0, 5, 9  # columns of mpc.bus
_FROM, _TO, _R, _X, _B, _RATIO, _ANGLE, _STATUS = 0, 1, 2, 3, 4, 8, 9, 10  # of mpc.branch
_JUST_OFF_NOMINAL = 1 + 1e-12


class _Case(TypedDict):
    """As pandapower's converter takes it."""

    bus: Array
    gen: Array
    branch: Array
    baseMVA: float
    version: str


def _tables(path: str) -> _Case:
    if path.endswith(".m"):
        from matpowercaseframes import CaseFrames

        case = CaseFrames(path)
    else:
        from scipy.io import loadmat

        case = loadmat(path, squeeze_me=True, struct_as_record=False)["mpc"]
    return {
        "bus": np.array(case.bus, float, ndmin=2),
        "gen": np.array(case.gen, float, ndmin=2),
        "branch": np.array(case.branch, float, ndmin=2),
        "baseMVA": float(case.baseMVA),
        "version": "2",
    }


def _rewrite_transformers(case: _Case) -> None:
    bus, branches = case["bus"], case["branch"]
    row_of = {number: row for row, number in enumerate(bus[:, _NUMBER])}
    for i, branch in enumerate(branches):
        for number in set(branch[[_FROM, _TO]]) - row_of.keys():
            raise InputError(f"mpc.branch, row {i + 1}: bus {number:g} is not in mpc.bus")
        one, other = (bus[row_of[branch[end]]] for end in (_FROM, _TO))
        ratio = branch[_RATIO] = branch[_RATIO] or 1.0
        if one[_BASE_KV] == other[_BASE_KV] and ratio == 1 and not branch[_ANGLE]:
            continue
        charging_mvar = branch[_B] / 2 * case["baseMVA"] if branch[_STATUS] else 0.0
        one[_BS], other[_BS] = one[_BS] + charging_mvar / ratio**2, other[_BS] + charging_mvar
        branch[_B] = 0.0
        if one[_BASE_KV] < other[_BASE_KV]:
            branch[[_FROM, _TO]] = branch[[_TO, _FROM]]
            branch[[_R, _X]] *= ratio**2
            branch[_RATIO], branch[_ANGLE] = 1 / ratio, -branch[_ANGLE]
        if ratio == 1:
            branch[_RATIO] = _JUST_OFF_NOMINAL


def read(path: str) -> tuple[Any, list[str]]:
    """The net, and what its user must know of it."""
    from pandapower.converter.pypower import from_ppc

    case, notices = _tables(path), []
    bus = case["bus"]
    if not bus[:, _BASE_KV].any():
        bus[:, _BASE_KV] = 1.0
        notices.append("the case has no baseKV, so 1 kV stands in; only per-unit results count")
    for number in bus[bus[:, _BASE_KV] <= 0, _NUMBER]:
        raise InputError(f"mpc.bus: bus {number:g} has no baseKV, while others have; fill it in")
    _rewrite_transformers(case)
    numbers = bus[:, _NUMBER].astype(int)
    bus[:, _NUMBER] -= 1
    case["gen"][:, 0] -= 1
    case["branch"][:, [_FROM, _TO]] -= 1
    net = from_ppc(case)
    net.bus["name"] = [f"bus {number} of the case" for number in numbers]
    return net, [
        *notices,
        f"buses are numbered one less than in the MATPOWER file, as pandapower does: its bus"
        f" {numbers[-1]} is Bus-{numbers[-1] - 1} here, and {numbers[-1] - 1} in `buses`",
    ]
