"""Which of a net's loads are homes, and how many homes each stands for."""

import fnmatch
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError, listed
from mosaik_tcl.grid.background import METERED
from mosaik_tcl.grid.nets.networks import Net, positions

HomeLoads = dict[str, pd.Series]  # for each table: a load's index → the homes that it stands for

NO_HOMES = "of the net's loads are no homes"  # in a notice
_HOME_MW, _MOST_HOMES = 0.02, 1_000_000  # a larger load, before its scaling, stands for many homes
_ELEMENTS = {"load": "Load", "asymmetric_load": "AsymmetricLoad"}
# SimBench's profiles that are no households, and no lower grids that hold households.
_OTHER_PROFILES = {
    "shops or other businesses": r"G\d-[A-Z]|(BL|WB)-H|mv_(comm|add\d)",
    "farms": r"L\d-[A-Z]",
    "chargers": r"(HLS|APLS)_.+",
    "heat pumps": r"(Air|Soil)_.+_\d",
}


def texts(net: Net, table: str, column: str) -> pd.Series:
    """Empty where the net has none."""
    values = net[table].reindex(columns=[column])[column].astype(object)
    return values.where(values.notna(), "").astype(str)


def load_names(net: Net, table: str) -> pd.Series:
    """The net's own, or else such as "Load-3"."""
    names = texts(net, table, "name")
    return names.where(names != "", [f"{_ELEMENTS[table]}-{index}" for index in names.index])


def _what_else(profile: str) -> str | None:
    return next(
        (kind for kind, known in _OTHER_PROFILES.items() if re.fullmatch(known, profile)), None
    )


def _by_profile(net: Net, notices: list[str]) -> dict[str, Array]:
    homes, others = {}, Counter[str]()
    for table in METERED:
        profiles = texts(net, table, "profile")
        kinds = profiles.map({profile: _what_else(profile) for profile in set(profiles)})
        homes[table] = kinds.isna().to_numpy()
        others.update(kinds[net[table].in_service.to_numpy(dtype=bool)].dropna())
    if others:
        which = ", ".join(f"{others[kind]} {kind}" for kind in _OTHER_PROFILES if others[kind])
        notices.append(
            f"by their SimBench profiles, {others.total()} {NO_HOMES}, and"
            f" stay as they are: {which}. grid.homes can list the homes"
        )
    return homes


def _as_listed(net: Net, given: Sequence[int | str], notices: list[str]) -> dict[str, Array]:
    """Indices are those of `load`, or of `asymmetric_load` in a net that has only such."""
    homes = {table: np.zeros(len(net[table]), bool) for table in METERED}
    indexed = "load" if len(net.load) else "asymmetric_load"
    homes[indexed][positions(net, indexed, [x for x in given if isinstance(x, int)])] = True
    names = {table: load_names(net, table) for table in METERED}
    for pattern in (x for x in given if isinstance(x, str)):
        fitting = re.compile(f"{re.escape(pattern)}|{fnmatch.translate(pattern)}", re.IGNORECASE)
        fits = {t: np.array([bool(fitting.fullmatch(n)) for n in names[t]], bool) for t in names}
        if not any(each.any() for each in fits.values()):
            known = listed((name for own in names.values() for name in own), 5)
            raise InputError(f"no load is called {pattern!r}; the net has {known or 'no loads'}")
        homes = {table: homes[table] | fits[table] for table in homes}
    if others := sum(int((net[table].in_service & ~homes[table]).sum()) for table in homes):
        notices.append(f"{others} of the net's loads are not in grid.homes, and stay as they are")
    return homes


def home_loads(net: Net, given: Sequence[int | str] | None, notices: list[str]) -> HomeLoads:
    """Those in service. `given` lists them by index, name or pattern."""
    written = {t: net[t].filter(regex="^p_.*mw$").astype(float).sum(axis=1) for t in METERED}
    on = {table: net[table].in_service.to_numpy(dtype=bool) for table in METERED}
    usual = _by_profile(net, notices if given is None else [])
    usual = {table: usual[table] & on[table] & (written[table] >= 0).to_numpy() for table in usual}
    chosen = usual if given is None else _as_listed(net, given, notices)
    if given is None and (feeding := sum((written[t][on[t]] < 0).sum() for t in METERED)):
        notices.append(f"{feeding} {NO_HOMES}, since they feed in. grid.homes can list the homes")
    p_mw = np.concatenate([written[table].to_numpy()[usual[table]] for table in METERED])
    single_mw = p_mw[(p_mw > 0) & (p_mw <= _HOME_MW)]
    home_mw = max(float(np.median(single_mw)), _HOME_MW / 8) if single_mw.size else _HOME_MW / 4
    written = {table: written[table][chosen[table] & on[table]] for table in METERED}
    home_mw *= 1 + sum(mw.clip(lower=0).sum() for mw in written.values()) / home_mw // _MOST_HOMES
    return {
        table: (mw / home_mw).round().where(mw > _HOME_MW, 1).clip(lower=1).astype(int)
        for table, mw in written.items()
    }
