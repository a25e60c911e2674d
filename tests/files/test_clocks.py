"""One series in many layouts, zones and label conventions must give the same values in a run."""

import datetime as dt
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mosaik_tcl import InputError, Scenario
from mosaik_tcl.signals.sources import read_series
from mosaik_tcl.signals.window import Source, Span

# Each run crosses a change of the clock, or lies in summer time.
RUNS = [
    ("Europe/Berlin", "2023-10-28 20:00"),
    ("Europe/Berlin", "2023-03-25 20:00"),
    ("Europe/London", "2023-10-28 20:00"),
    ("America/New_York", "2023-11-04 20:00"),
    ("America/Chicago", "2023-03-11 20:00"),
    ("Australia/Sydney", "2023-04-01 20:00"),
    ("America/New_York", "2023-07-15 14:00"),
]
STAMP = "%Y-%m-%d %H:%M"


def numbered(local, step):
    return ((local - local.normalize()) // step + 1).to_numpy()


def layouts(local, step, zone):
    """Name → the columns of time, the lines above the table, and the user's keys."""
    utc, ends, given = local.tz_convert("UTC"), local + step, {"timezone": zone}
    wall_ends = local.tz_localize(None) + step
    day = local.strftime("%Y-%m-%d")
    return {
        "offsets": ({"time": local.strftime(f"{STAMP}%z")}, "", {}),
        "user's zone": ({"time": local.strftime(STAMP)}, "", given),
        "user's offset": (
            {"t": (utc + 3 * pd.Timedelta("1h")).strftime(STAMP)},
            "",
            {"timezone": "UTC+3"},
        ),
        "no zone": ({"time": local.strftime(STAMP)}, "", {}),
        "name": ({"datetime_utc": utc.strftime(STAMP)}, "", {}),
        "camel": ({"HourDK": local.strftime(STAMP), "HourUTC": utc.strftime(STAMP)}, "", {}),
        "both, and the user's": (
            {"UTC": utc.strftime(STAMP), "local": local.strftime(STAMP)},
            "",
            given,
        ),
        "place in name": ({f"Zeit ({zone})": local.strftime("%d.%m.%Y %H:%M")}, "", {}),
        "offset in name": (
            {"time (UTC-05:00)": utc.tz_convert("Etc/GMT+5").strftime(STAMP)},
            "",
            {},
        ),
        "zone column": ({"time": local.strftime(STAMP), "Time Zone": local.strftime("%Z")}, "", {}),
        "title": ({"time": utc.strftime(STAMP)}, "Meter 7\nAll times are in UTC\n", {}),
        "place in title": (
            {"time": local.strftime(STAMP)},
            f"Created 12:00 UTC\nZeitzone: {zone}\n",
            {},
        ),
        "compact": ({"MESS_DATUM": utc.strftime("%Y%m%d%H%M")}, "", {"timezone": "UTC"}),
        "unix": ({"timestamp": utc.as_unit("s").asi8}, "", {}),
        "ends by key": ({"time": ends.strftime(STAMP)}, "", given | {"labels": "end"}),
        "ends by name": ({"Interval End": ends.strftime(STAMP)}, "", given),
        "ends on the old clock": ({"Hour_Ending": wall_ends.strftime(STAMP)}, "", given),
        "end before start": (
            {"bis": ends.strftime(STAMP), "von": local.strftime(STAMP)},
            "",
            given,
        ),
        "periods": ({"Date": day, "Period": numbered(local, step)}, "", given),
        "periods, no zone": ({"Date": day, "Period": numbered(local, step)}, "", {}),
        "date as a number": (
            {"Date": local.strftime("%Y%m%d"), "Time": local.strftime("%H:%M")},
            "",
            given,
        ),
    }


@cache
def around(zone, start, minutes):
    step, first = pd.Timedelta(minutes=minutes), pd.Timestamp(start, tz=zone)
    day = pd.DateOffset(days=1)
    local = pd.date_range(first.normalize() - day, first.normalize() + 3 * day, freq=step)[:-1]
    return first, local, layouts(local, step, zone)


def check(zone, start, minutes, name, shape="plain"):
    first, local, spelled = around(zone, start, minutes)
    times, title, keys = spelled[name]
    frame = pd.DataFrame(times).assign(load_mw=np.arange(len(local)) + 0.5)
    if shape == "long":
        both = [frame.assign(area="N", load_mw=1.0), frame.assign(area="S")]
        frame, keys = pd.concat(both).sort_index(kind="stable"), keys | {"where": {"area": "s"}}
    text = frame.to_csv(index=False, **({"sep": ";", "decimal": ","} if shape == "german" else {}))
    if shape == "blocks":
        text = f"{frame.rename(columns={'load_mw': 'price'})[:9].to_csv(index=False)}\n{text}"
    Path("a.csv").write_text(title + text, encoding="utf-8")
    span = Span(first.to_pydatetime().astimezone(ZoneInfo(zone)), 12 * 3600, 60 * minutes)
    series = read_series(Source(file="a.csv", column="load", **keys), span, None, [], as_mw=True)
    steps = np.arange(12 * 60 // minutes)
    assert series.at(steps * 60.0 * minutes) == pytest.approx(local.get_loc(first) + 0.5 + steps)


NAMES = list(layouts(pd.date_range("2023", periods=2, tz="UTC"), pd.Timedelta("1h"), "UTC"))


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=12)
@given(
    run=st.sampled_from(RUNS),
    minutes=st.sampled_from([60, 30, 15]),
    shape=st.sampled_from(["plain", "long", "german", "blocks"]),
)
def test_every_spelling_gives_the_same_run(name, run, minutes, shape):
    check(*run, minutes, name, shape)


def values(text, start, count, step_s=3600, notices=None, **keys):
    Path("a.csv").write_text(text, encoding="utf-8")
    span = Span(
        start if isinstance(start, dt.datetime) else dt.datetime.fromisoformat(start),
        count * step_s,
        step_s,
    )
    series = read_series(
        Source(file="a.csv", **keys), span, None, [] if notices is None else notices
    )
    return series.at(np.arange(count) * float(step_s)).tolist()


@pytest.mark.parametrize("timezone", [None, "America/Chicago"])
@pytest.mark.parametrize(
    "hours",
    [
        [1, 2, "02X", *range(3, 25)],
        [1, 2, "2*", *range(3, 25)],
        [1, 2, 25, *range(3, 25)],
        [*range(1, 26)],
        ["01:00", "02:00", "02:00 DST", *(f"{h:02}:00" for h in range(3, 25))],
        ["01:00", "2A:00", "2B:00", *(f"{h:02}:00" for h in range(3, 25))],
    ],
    ids=lambda hours: str(hours[2]),
)
def test_the_repeated_hour(hours, timezone):
    rows = [f"2023-11-05,{hour},{i}" for i, hour in enumerate(hours)]
    text = "\n".join(["Date,Hour Ending,MW", *rows, f"2023-11-06,{hours[0]},25"])
    assert values(text, "2023-11-05 00:00", 26, timezone=timezone) == list(range(26))


def test_a_flag_marks_the_repeated_hour_wherever_it_is_listed():
    cells = [(h, q, "N") for h in range(1, 25) for q in range(1, 5)]
    cells[8:8] = [(2, q, "Y") for q in range(1, 5)]
    rows = sorted((*cell, i) for i, cell in enumerate(cells))
    text = "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,MW\n"
    text += "".join(f"2023-11-05,{h},{q},{flag},{i}\n" for h, q, flag, i in rows)
    for zone in (None, "America/Chicago"):
        assert values(text, "2023-11-05", 100, 900, timezone=zone) == list(range(100))


def test_hours_from_1_to_24_are_ends_unless_the_user_says_otherwise():
    text, notices = "Date,Hour,MW\n" + "".join(f"2023-07-15,{h},{h}\n" for h in range(1, 25)), []
    assert values(text, "2023-07-15 14:00", 2, notices=notices) == [15, 16]
    assert "read as ends" in notices[0]
    assert values(text, "2023-07-15 14:00", 2, labels="start") == [14, 15]


@pytest.mark.parametrize(
    ("header", "hour", "notice"),
    [
        ("time", 14, "names no zone"),
        ("time (LST)", 13, None),
        ("time (EST)", 13, "America/New_York"),
        ("datetime_beginning_ept", 14, None),
        ("Eastern Daylight Time", 14, None),
        ("MTU (CET/CEST)", 20, None),
        ("Zeit MEZ", 19, "Europe/Berlin"),
    ],
)
def test_a_clock_is_stated_or_said_to_be_assumed(header, hour, notice):
    text = f"{header},MW\n" + "".join(f"2023-07-15 {h:02}:00,{h}\n" for h in range(24))
    start, notices = dt.datetime(2023, 7, 15, 14, tzinfo=ZoneInfo("America/New_York")), []
    assert values(text, start, 2, notices=notices)[0] == hour
    assert [notice in each for each in notices] == [True] * bool(notice)


def test_a_zone_counts_for_a_time_of_day():
    text = "time,MW\n" + "".join(f"{h}:00,{h}\n" for h in range(24))
    start = dt.datetime(2023, 7, 15, 14, tzinfo=ZoneInfo("Europe/Berlin"))
    assert values(text, start, 2, timezone="UTC") == [12, 13]


ROWS = "".join(f"2023-07-15 0{h}:00,{h},{10 + h},{20 + h}\n" for h in range(4))


@pytest.mark.parametrize(
    ("header", "column"),
    [
        ("time,Load,Load,PV\n,actual,forecast,actual\n", "Load forecast"),
        (",North,,South\ntime,P,Q,P\n", "North Q"),
        (",Load,Load,PV\n,actual,forecast,actual\ntime,,,\n", "forecast"),
        ("TOA5,site,logger\nTIMESTAMP,a,b,c\nTS,m/s,kW,%\n,Avg,Avg,Smp\n", "b"),
        ("id,m1,m2,m3\ntime,a,b,c\n", "b"),
    ],
)
def test_several_header_rows(header, column):
    assert values(header + ROWS, "2023-07-15 01:00", 2, column=column) == [11, 12]


def test_blocks_are_joined_or_chosen_and_never_mixed():
    one = "Meter A\ntime,a,b,c\n" + ROWS
    later = one.replace("07-15 0", "07-15 1").replace("Meter A", "Afternoon")
    assert values(f"{one}\n{later}", "2023-07-15 11:00", 2, column="a") == [1, 2]
    other = f"{one}\n{one.replace(',1', ',3').replace('Meter A', 'Meter B')}"
    with pytest.raises(InputError, match=r"line 10: has the time of line 3.*`where`"):
        values(other, "2023-07-15", 2, column="b")
    for which in (2, "meter b"):
        assert values(other, "2023-07-15", 1, column="b", where={"block": which}) == [30]
    with pytest.raises(InputError, match="several blocks"):
        values(f"{one}\n{one.replace('a,b,c', 'x,y,z')}", "2023-07-15", 2)


def test_a_long_table_says_how_to_choose():
    text = "time,Name,MW\n" + "".join(
        f"2023-07-15 0{h}:00,{name},{h + i}\n" for h in range(3) for i, name in enumerate("NS")
    )
    with pytest.raises(InputError, match=r'where = { "Name" = "N" }'):
        values(text, "2023-07-15", 2)
    with pytest.raises(InputError, match="no row has 'W'"):
        values(text, "2023-07-15", 2, where={"Name": "W"})


def start_of(text):
    data = {
        "time": {"start": text, "duration": 60},
        "population": {"preset": "refrigerator", "count": 1},
    }
    return Scenario.from_dict(data).time.start


@pytest.mark.parametrize(
    "text",
    [
        "16.07.2024 14:00",
        "16.07.2024 14.00 Uhr",
        "7/16/2024 2:00 PM",
        "16/07/2024 14h00",
        "2024/07/16 14:00:00",
        "16-JUL-2024 14:00",
        "Tuesday, July 16th, 2024 2 pm",
        "16 juillet 2024 14:00",
        "16 de julio de 2024 14:00",
        "20240716:1400",
        202407161400,
        2024071614,
    ],
)
def test_spellings_of_the_start(text):
    assert start_of(text) == dt.datetime(2024, 7, 16, 14)


@pytest.mark.parametrize(
    ("text", "message"), [("01/02/2024", "day or month"), ("14:00", "no date"), ("soon", "no date")]
)
def test_a_start_that_is_unclear(text, message):
    with pytest.raises(InputError, match=f"time.start: .*{message}"):
        start_of(text)


def test_where_matches_however_an_umlaut_is_encoded():
    text = "time,Region,MW\n" + "".join(
        f"2023-07-15 0{h}:00,{region},{mw}\n"
        for h in range(3)
        for region, mw in (("Nord", 1), ("SU\u0308D", 2))
    )
    assert values(text, "2023-07-15", 1, where={"Region": "Süd"}) == [2]
