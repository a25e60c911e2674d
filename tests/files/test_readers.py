"""One small series, written in many ways."""

import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from mosaik_tcl import InputError
from mosaik_tcl.files.formats import locate
from mosaik_tcl.files.recording import Choice, DataFile
from mosaik_tcl.signals import shapes, weather
from mosaik_tcl.signals.sources import read_series
from mosaik_tcl.signals.window import Source, Span

TIMES = pd.date_range("2024-07-15 21:00", periods=6, freq="h")
VALUES = [1.5, -2.25, 1234.5, 4.0, 0.125, 6.0]
SPAN = Span(dt.datetime(2024, 7, 15, 21), 5 * 3600, 60)


def table(header, time_format, separator=",", number=str, values=VALUES):
    rows = [
        f"{t.strftime(time_format)}{separator}{number(v)}"
        for t, v in zip(TIMES, values, strict=True)
    ]
    return "\n".join([header, *rows]) + "\n"


def read(content, **choice):
    Path("file").write_bytes(content.encode() if isinstance(content, str) else content)
    return DataFile(Path("file"), Choice(**choice)).main()


def german(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


ISO = table("time,Load [kW]", "%Y-%m-%d %H:%M")
LAYOUTS = {
    "plain": ISO,
    "utf-16": ISO.encode("utf-16"),
    "bom and crlf": ("\ufeff" + ISO.replace("\n", "\r\n")),
    "cp1252": ("Zählpunkt 7\n" + ISO).encode("cp1252"),
    "german": table("Datum;Uhrzeit;Last (kW);", "%d.%m.%Y;%H:%M", ";", lambda v: f"{german(v)};"),
    "us": table("Date\tkW", "%m/%d/%Y %I:%M:%S %p", "\t"),
    "quoted thousands": table('"t","p_kw"', '"%d-%b-%Y %H:%M"', ",", lambda v: f'"{v:,}"'),
    "title and notes": (
        f"Export of 2024-07-16\nLatitude,52.5\n\n{ISO}\nTotal,1243.9\nSource: meter 7\n"
    ),
    "empty rows and padding": ISO.replace("\n", "\n , \n").replace(",", " , "),
    "comment and second header": ISO.replace(
        "2024-07-16 00", "# midnight\ntime,Load [kW]\n2024-07-16 00"
    ),
    "row of units": ISO.replace("time,Load [kW]", "time,Load\n,kW"),
    "parts": table("YEAR  Month  Day  Hour  P(kW)", "%Y  %m  %d  %H", "  "),
    "tabs and a text column": table("time\tsite\tkW", "%Y-%m-%d %H:%M\tSub 7", "\t"),
    "stray byte": ISO.replace("time", "Größe").encode().replace(b"Load", b"Lo\xffad"),
    "hour 24": ISO.replace("2024-07-16 00:00", "2024-07-15 24:00"),
    "hour ending": "Date,Hour Ending,kW\n"
    + "".join(f"{t:%Y-%m-%d},{t.hour + 1},{v}\n" for t, v in zip(TIMES, VALUES, strict=True)),
    "pvgis": table("time,kW", "%Y%m%d:%H%M"),
    "offsets": table("time|kW", "%Y-%m-%dT%H:%M:%S+02:00", "|"),
    "interval": table("from - to,kW", "%d.%m.%Y %H:%M - %d.%m.%Y %H:59"),
    "newest first": "\n".join(ISO.splitlines()[:1] + ISO.splitlines()[:0:-1]),
    "compact": table("MESS_DATUM;kW", "%Y%m%d%H", ";"),
    "in rows": ",".join(["time", *TIMES.strftime("%Y-%m-%d %H:%M")])
    + "\n"
    + ",".join(["P [kW]", *map(str, VALUES)]),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_text_layouts(layout):
    recording = read(LAYOUTS[layout])
    assert recording.values.tolist() == VALUES
    assert recording.wall_s.tolist() == [t.timestamp() for t in TIMES]
    assert recording.unit == "kW"


def test_binary_formats_are_known_by_content():
    frame = pd.DataFrame({"time": TIMES, "Load [kW]": VALUES})
    frame.to_excel("a.xlsx", index=False, startrow=2)
    frame.set_index("time").to_parquet("a.parquet")
    savemat("a.mat", {"time_s": np.arange(6) * 3600, "load_kw": VALUES})
    for name in ("a.xlsx", "a.parquet", "a.mat"):
        Path(name).replace("x.csv")
        series = read_series(Source(file="x.csv"), SPAN, None, [], as_mw=True)
        assert series.at(np.arange(6) * 3600.0) * 1e3 == pytest.approx(VALUES)


@given(
    st.lists(st.floats(-400, 1e7), min_size=3, max_size=12),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (";", "."), (" ", ".")]),
    st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
)
def test_what_pandas_writes_reads_back(values, marks, encoding):
    frame = pd.DataFrame({"time_min": range(len(values)), "Größe": values})
    recording = read(
        frame.to_csv(index=False, sep=marks[0], decimal=marks[1], float_format="%.5f").encode(
            encoding
        )
    )
    assert recording.values == pytest.approx(values, abs=1e-5)
    assert (recording.step_s, recording.name) == (60, "Größe")


def test_one_column_with_decimal_commas():
    assert read("signal\n0,5\n-0,25\n1\n0,75\n", sample_period=2).values.tolist() == [
        0.5,
        -0.25,
        1,
        0.75,
    ]


@pytest.mark.parametrize("timezone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_both_clock_changes(day, timezone):
    times = pd.date_range(day, periods=24, freq="15min", tz="Europe/Berlin").tz_localize(None)
    recording = read(
        pd.DataFrame({"time": times, "kW": range(24)}).to_csv(index=False), timezone=timezone
    )
    assert (np.diff(recording.times_s) == 900).all()
    assert recording.values.tolist() == list(range(24))


@pytest.mark.parametrize(
    ("content", "message", "choice", "first"),
    [
        ("time,kW\n01/02/2024 00:00,1\n01/02/2024 01:00,2\n", "dayfirst", {"dayfirst": True}, 1),
        ("time_s;kW\n0;1.234\n1;2.345\n", "line 2.*decimal", {"decimal": ","}, 1234),
        ("time_s,a,b\n0,1,2\n1,3,4\n", "'a', 'b'.*`column`", {"column": "B "}, 2),
        ("kW\n1\n2\n", "sample_period", {"sample_period": "2s"}, 1),
    ],
)
def test_what_is_ambiguous_names_the_key_that_settles_it(content, message, choice, first):
    with pytest.raises(InputError, match=message):
        read(content)
    assert read(content, **choice).values[0] == first


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ISO.replace("4.0", "4.O"), "line 5: '4.O'"),
        (ISO.replace("1.5", "l.5"), "line 2: 'l.5'"),
        (ISO.replace("07-16 01", "07-46 01"), "line 6"),
        (ISO.replace("-2.25", "-2,25"), "line 3: has more cells"),
        (ISO.replace("23:00", "22:00"), "line 4: has the time of line 3"),
        (ISO.replace("6.0", "inf"), "line 7"),
        (ISO.replace("2024-07-16 02:00", "2024-07-16 O2:00"), "line 7"),
        (ISO.replace("2024-07-15 21:00", "2O24-07-15 21:00"), "line 2"),
        ("time,kW\n", "no rows of numbers"),
        ("", "is empty"),
        ('{"a": [1, 2, 3]}', "JSON"),
        (b"PK\x03\x04broken", "damaged"),
        (b"\x80\x04\x95", "pickle"),
    ],
)
def test_faults_name_their_line(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_file_beyond_the_limit_is_refused_unread():
    with open("huge.csv", "wb") as file:
        file.truncate(2**30 + 1)
    with pytest.raises(InputError, match="limit of 1024 MiB"):
        DataFile(Path("huge.csv"), Choice())


def test_gaps_spans_and_units():
    Path("a.csv").write_text(
        table("time,E [kWh]", "%Y-%m-%d %H:%M", values=[1, "n/a", -9999, "", "-", 6])
    )
    notices = []
    series = read_series(
        Source(file="a.csv", interpolation="linear"), SPAN, None, notices, as_mw=True
    )
    assert series.at(7200) == pytest.approx(0.003)
    assert "short gap" in notices[-1]
    with pytest.raises(InputError, match="between 2024-07-15 21:00:00 and 2024-07-16 02:00:00"):
        read_series(Source(file="a.csv", max_gap="1h"), SPAN, None, [])
    Path("a.csv").write_text(table("time,load", "%Y-%m-%d %H:%M"))
    with pytest.raises(InputError, match="set unit"):
        read_series(Source(file="a.csv"), SPAN, None, [], as_mw=True)


def test_a_days_profile_follows_the_clock_and_can_repeat():
    Path("day.csv").write_text("time,x\n" + "".join(f"{hour}:00,{hour}\n" for hour in range(24)))
    with pytest.raises(InputError, match="`repeat`"):
        read_series(Source(file="day.csv"), SPAN, None, [])
    series = read_series(Source(file="day.csv", repeat=True), SPAN, None, [])
    assert series.at(np.arange(6) * 3600.0).tolist() == [21, 22, 23, 0, 1, 2]


@pytest.mark.parametrize(
    ("name", "value"), [("Temp (°F)", 86), ("T_amb_K", 303.15), ("Temperature", 30), ("tempF", 86)]
)
def test_temperatures_come_in_celsius(name, value):
    Path("w.csv").write_text(
        table(f"time,Dew point (°C),{name}", "%Y-%m-%d %H:%M,9", values=[value] * 6),
        encoding="utf-8",
    )
    assert weather.load(weather.WeatherSettings(file="w.csv"), SPAN, None, []).ambient_c.at(
        0
    ) == pytest.approx(30)


def test_fahrenheit_without_a_unit_is_not_taken_for_celsius():
    Path("w.csv").write_text(table("time,temp", "%Y-%m-%d %H:%M", values=[86] * 6))
    with pytest.raises(InputError, match='unit = "F"'):
        weather.load(weather.WeatherSettings(file="w.csv"), SPAN, None, [])


def test_tmy3_is_what_pvlib_reads():
    from pvlib.iotools import read_tmy3

    name = "pvlib:723170TYA.CSV"
    theirs = read_tmy3(locate(name), coerce_year=2023)[0].temp_air["2023-07-10"]
    ours = weather.load(
        weather.WeatherSettings(file=name), Span(dt.datetime(2023, 7, 10), 86400, 30), None, []
    )
    assert ours.ambient_c.at(np.arange(24) * 3600.0) == pytest.approx(theirs.to_numpy())


def test_the_papers_ramp_is_flat_at_both_ends():
    ramp = shapes.blocks([(0, 0.4), (100, 0.2)], 1000, 2000, "smooth")
    assert ramp.at(np.array([100, 110, 600, 1090, 2000.0])) == pytest.approx(
        [0.4, 0.4, 0.3, 0.2, 0.2], abs=1e-8
    )


def test_the_synthetic_signal_is_neutral_and_about_as_busy_as_regd():
    signal = shapes.synthetic_regulation(86400, 3).values
    assert abs(signal.mean()) < 0.02
    assert np.abs(np.diff(signal)).sum() / 24 == pytest.approx(30, rel=0.15)
