"""What a net calls its elements. Keys and entity ids go by the index instead, as in "Line-3"."""

from collections.abc import Mapping

import pandas as pd

from mosaik_tcl.base.errors import InputError, listed
from mosaik_tcl.grid.nets import networks
from mosaik_tcl.grid.nets.networks import TABLES, Net

DRAWN = ("Bus", "Line", "Transformer", "Transformer3W", "Switch")


def own_names(net: Net, kinds: tuple[str, ...] = DRAWN) -> dict[str, str]:
    """By id, of those that have a name which says more than their index."""
    found = {}
    for kind in kinds:
        for index, name in net[TABLES[kind]].reindex(columns=["name"]).name.items():
            text = "" if pd.isna(name) else " ".join(str(name).split())
            if text not in ("", str(index), f"{index}.0", f"{kind}-{index}"):
                found[f"{kind}-{index}"] = text
    return found


def label(element: str, name: object) -> str:
    """As a planner is told of it: Mill Lane (Line-3). A `name` that is no text is none."""
    return f"{name} ({element})" if name and isinstance(name, str) else element


def labelled(element: str, names: Mapping[str, str]) -> str:
    return label(element, names.get(element))


def identified(net: Net, given: str) -> str:
    """The id of an element that is given by its id, or else by its own name."""
    kind, _, index = given.rpartition("-")
    if not (kind in TABLES and index.isdigit()):
        named = [k for k, name in own_names(net, tuple(TABLES)).items() if name == given.strip()]
        if len(named) > 1:
            raise InputError(f"{given!r} is the name of {listed(named, 5)}; write one of those")
        given = named[0] if named else given
    networks.element(net, given)
    return given
