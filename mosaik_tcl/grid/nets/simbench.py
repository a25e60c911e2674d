"""SimBench's profiles: quarter hours of 2016, labelled by the German clock."""

import datetime as dt
from collections.abc import Iterator
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.base.errors import InputError
from mosaik_tcl.grid.nets.networks import Net

YEAR, STEP_S = 2016, 900.0
_ZONE = ZoneInfo("Europe/Berlin")


def take_profiles(net: Net) -> Iterator[tuple[str, list[int], Array, str]]:
    """Take the profiles out of a SimBench net: factors for each quarter hour of 2016.

    Yields the table, the indices, the factors, and whether they are for "p", "q" or "pq".
    """
    frames = (net.pop("profiles", None) or {}).values()
    for table in ("load", "sgen", "gen", "storage") if frames else ():
        for name, group in net[table].groupby("profile") if "profile" in net[table] else ():
            columns = (
                {"p": f"{name}_pload", "q": f"{name}_qload"} if table == "load" else {"pq": name}
            )
            for parts, column in columns.items():
                frame = next((frame for frame in frames if column in frame), None)
                if frame is None:
                    raise InputError(
                        f"network: {table} {group.index[0]} has the unknown profile {name!r}"
                    )
                yield table, group.index.tolist(), frame[column].to_numpy(dtype=float), parts


def rows(start: dt.datetime, duration_s: float) -> tuple[Array, Array]:
    """The run's quarter hours, and for each the row with its time on the clock and its weekday.

    In another year, that is the nearest such day of 2016.
    """
    first_s = -((start.minute * 60 + start.second + start.microsecond / 1e6) % STEP_S)
    times_s = np.arange(first_s, duration_s + STEP_S, STEP_S)
    moments = pd.Timestamp(start) + pd.to_timedelta(times_s, unit="s")
    wall = moments.tz_localize(None)
    new_years = pd.to_datetime({"year": wall.year, "month": 1, "day": 1})
    weeks = np.round((new_years - pd.Timestamp(YEAR, 1, 1)).dt.days.to_numpy() / 7)
    moved = wall - pd.to_timedelta(7 * weeks, unit="D")
    moved += pd.to_timedelta(7 * (YEAR - moved.year), unit="D")
    summer = ~wall.duplicated()
    german = moved.tz_localize(_ZONE, ambiguous=summer, nonexistent=pd.Timedelta(hours=1))
    since_s = (german - pd.Timestamp(YEAR, 1, 1, tz=_ZONE)).total_seconds().to_numpy()
    return times_s, np.round(since_s / STEP_S).astype(int)
