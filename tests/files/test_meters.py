"""One load, written as meters export it, must reach a run and a fit as the same energy."""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mosaik_tcl import InputError, Scenario
from mosaik_tcl.files.recording import Choice, DataFile
from mosaik_tcl.signals.sources import read_series
from mosaik_tcl.signals.weather import WeatherFile, WeatherSettings
from mosaik_tcl.signals.window import Source, Span
from mosaik_tcl.study.fit import data, faults
from tests.support import invoke

TIMES = pd.date_range("2024-01-08", periods=4 * 24 * 6, freq="15min")
QUARTER = pd.Timedelta("15min")


def load_kw(rng):
    return (rng.uniform(1, 9, TIMES.size) * (rng.random(TIMES.size) > 0.35)).round(2)


def _register(kw, rng):
    return pd.Series(np.append(0, kw.cumsum() / 4) + 5000, TIMES.union(TIMES + QUARTER))


def _dropouts(kw, rng):
    counted = _register(kw, rng)
    counted.iloc[4 * rng.integers(1, 140, 5) + 1] = 0
    counted.iloc[[202, 403]] = 1e7, 17
    return counted


def _new_meter(kw, rng):
    counted = _register(kw, rng)
    counted.iloc[301:] -= counted.iloc[301] - 0.5
    return counted


def _of_the_day(kw, rng):
    return pd.Series(kw / 4, TIMES).groupby(TIMES.date).cumsum()


def _of_the_day_at_ends(kw, rng):
    return _of_the_day(kw, rng).shift(freq=QUARTER)


def _changing(kw, rng):
    quarters = pd.Series(kw / 4, TIMES)
    return pd.concat([quarters[:96], quarters[96:400].resample("h").sum(), quarters[400:]])


def _changing_at_ends(kw, rng):
    starts = _changing(kw, rng)
    return starts.set_axis([*starts.index[1:], TIMES[-1] + QUARTER])


def _log(kw, rng):
    return pd.Series(kw, TIMES)[np.diff(kw, prepend=-1, append=-1)[:-1] != 0]


def _uneven_register(kw, rng):
    counted = _register(kw, rng)
    return counted[(counted.index.minute == 0) | (rng.random(counted.size) > 0.5)]


WAYS = {
    "power": ("Leistung [kW]", lambda kw, rng: pd.Series(kw, TIMES), {"labels": "start"}),
    "energy": ("Verbrauch (Wh)", lambda kw, rng: pd.Series(kw * 250, TIMES), {}),
    "register": ("Énergie (kWh)", _register, {}),
    "dropouts": ("kWh", _dropouts, {}),
    "new meter": ("kWh", _new_meter, {}),
    "of the day": ("Opbrengst kWh", _of_the_day, {}),
    "of the day, at ends": ("kWh", _of_the_day_at_ends, {}),
    "uneven register": ("kWh", _uneven_register, {}),
    "changing": ("kWh", _changing, {}),
    "changing, at ends": ("kWh", _changing_at_ends, {"labels": "end"}),
    "log": ("kW", _log, {}),
}


def write(column, name="m.csv", header="kWh"):
    column.rename(header).rename_axis("time").to_csv(name, encoding="utf-8")


def hourly_in_a_run(**keys):
    span = Span(TIMES[4].to_pydatetime(), 130 * 3600, 900)
    series = read_series(Source(file="m.csv", **keys), span, None, [], as_mw=True)
    return 1e3 * series.means(np.arange(131) * 3600.0)


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3))])
@pytest.mark.parametrize("way", WAYS)
def test_the_same_hourly_energy_reaches_a_run_and_a_fit(way, seed):
    rng, (header, export, keys) = np.random.default_rng(seed), WAYS[way]
    kw = load_kw(rng)
    write(export(kw, rng), header=header)
    write(pd.Series(5.0, TIMES.union(TIMES + QUARTER)), "w.csv", "T [°C]")
    true_kw = kw.reshape(-1, 4).mean(axis=1)[1:131]
    hours = data.read("m.csv", keys, {"file": "w.csv"}, None, (TIMES[4], None), [])
    known = np.arange(130) != (74 if way == "new meter" else -1)  # nobody read that quarter
    for found_kw in (hourly_in_a_run(**keys), hours.p_kw[:130]):
        assert found_kw[known] == pytest.approx(true_kw[known], abs=1e-6)


@pytest.mark.parametrize("counting", [False, True])
@pytest.mark.parametrize("layout", ["columns", "rows"])
def test_day_and_night_registers_are_added(layout, counting):
    kw, by_day = load_kw(np.random.default_rng(1)), (TIMES.hour >= 7) & (TIMES.hour < 22)
    frame = pd.DataFrame({"HT kWh": kw * by_day / 4, "NT kWh": kw * ~by_day / 4}, TIMES)
    keys = {"column": list(frame)}
    if counting:
        frame = frame.cumsum().shift(freq=QUARTER) + np.array([700, 300])
    if layout == "rows":
        frame = frame.where(np.column_stack([by_day, ~by_day])).stack().dropna()
        frame, keys = (
            frame.rename("kWh").rename_axis(["time", "Tarif"]),
            {"where": {"Tarif": keys["column"]}},
        )
    frame.to_csv("m.csv", index_label=None if layout == "rows" else "time")
    first = 8 * (counting and layout == "rows")  # the day register's first reading is its zero
    assert hourly_in_a_run(**keys)[first:] == pytest.approx(
        kw.reshape(-1, 4).mean(axis=1)[1:131][first:]
    )


@pytest.mark.parametrize("seed", range(10))
def test_ordinary_series_with_lost_rows_are_left_as_they_are(seed):
    rng = np.random.default_rng(seed)
    shape = [load_kw(rng), np.maximum(np.sin(np.arange(576) / 15.3), 0), np.arange(576) % 96 + 40.0]
    kept = rng.random(TIMES.size) > 0.03
    for values in shape:
        write(pd.Series(values, TIMES)[kept])
        found = DataFile(Path("m.csv"), Choice()).main()
        assert (found.unit, found.values) == ("kWh", pytest.approx(values[kept]))


def test_what_only_rises_without_a_unit_is_asked_about_and_the_advice_works():
    write(_register(kw := load_kw(np.random.default_rng(0)), None), header="Zählerstand")
    with pytest.raises(InputError, match=r'only rises.*readings = "register"'):
        hourly_in_a_run()
    assert hourly_in_a_run(readings="register", unit="kWh")[0] == pytest.approx(kw[4:8].mean())


@pytest.mark.parametrize(
    ("header", "first"),
    [
        ("P [0.1 kW]", 1.2),
        ("P (kWh/15min)", 12),
        ("P (1000 kW)", None),
        ("P kW (x10)", None),
        ("Roof (10 kW) output kW", 12),
    ],
)
def test_a_bracket_is_understood_or_refused(header, first):
    write(pd.Series([12, 7, 9], TIMES[:3]), header=header)
    if first is None:
        with pytest.raises(InputError, match="is not understood; set `unit`"):
            DataFile(Path("m.csv"), Choice()).main()
    else:
        assert DataFile(Path("m.csv"), Choice()).main().values[0] == pytest.approx(first)


def test_temperatures_that_do_not_look_like_celsius_are_asked_about():
    write(pd.Series(30 * np.sin(np.arange(576) * np.pi / 48), TIMES).round(), header="T")
    with pytest.raises(InputError, match=r'does not look like °C.*"0.1 C"'):
        WeatherFile(WeatherSettings(file="m.csv"), None)
    found = WeatherFile(WeatherSettings(file="m.csv", unit="0.1 C"), None)
    assert found.temperature.values.max() == pytest.approx(3)


def test_a_date_in_unknown_words_is_not_dropped():
    rows = [f"{t:%Y,%m,%d,%H:%M},{t.hour}" for t in TIMES[::4]]
    Path("m.csv").write_text("\n".join(["Ev,Ho,Nap,Ido,kW", *rows]), encoding="utf-8")
    with pytest.raises(InputError, match=r"'Nap' changes with each day.*year, month and day"):
        DataFile(Path("m.csv"), Choice(column="kW"))


def test_a_filler_row_tells_that_a_file_keeps_the_runs_clock():
    times = pd.date_range("2023-03-12", periods=8, freq="h")
    write(pd.Series([5, 4, 0, 3, 6, 2, 7, 1], times), header="MW")
    time = {"start": times[0], "duration": "5h", "step": "1h", "timezone": "America/New_York"}
    span = Scenario.from_dict(
        {"time": time, "population": {"preset": "water-heater", "count": 1}}
    ).time.span
    found = read_series(Source(file="m.csv"), span, None, [])
    assert found.at(np.arange(5) * 3600.0).tolist() == [5, 4, 3, 6, 2]


def test_faulty_hours_are_found_and_mild_weather_is_no_fault():
    rng, hours = np.random.default_rng(0), np.arange(2000)
    outdoor_c = 8 + 14 * np.sin(hours / 200) + 3 * np.sin(hours * np.pi / 12)
    p_kw = np.maximum(15 - outdoor_c, 0) * rng.uniform(0.8, 1.2, hours.size)
    assert faults.find(p_kw, outdoor_c, False) == {}
    p_kw[900:950], p_kw[1000:1010], p_kw[700], p_kw[800] = 0, p_kw[1000], 400, -p_kw[800]
    found = [np.flatnonzero(rows).tolist() for rows in faults.find(p_kw, outdoor_c, False).values()]
    assert found == [list(range(900, 950)), list(range(1000, 1010)), [700], [800]]


FIT = ("fit", "m.csv", "--weather", "w.csv", "--preset", "heat-pump", "--count", 5, "--out", "o")


@pytest.mark.slow
def test_fits_advice_works_and_force_spares_a_users_base_load():
    times = pd.date_range("2024-01-08", periods=240, freq="h")
    outdoor_c = pd.Series(5 * np.sin(np.arange(240) / 17), times)
    write((18 - outdoor_c) / 2, header="kW")
    write(outdoor_c.drop(times[50:60]), "w.csv", "T [°C]")
    advice = invoke(*FIT).output.split("--set")[1].split(")")[0].strip(" '\n")
    assert invoke(*FIT, "--set", advice).exit_code == 0
    Path("o/base_load.csv").write_text("mine", encoding="utf-8")
    assert invoke(*FIT, "--set", advice, "--force").exit_code == 0
    assert Path("o/base_load.csv").read_text(encoding="utf-8") == "mine"
    assert "has no keys" in invoke(*FIT, "--set", "a=1", "--set", "a.b=1").output


@pytest.mark.skipif(sys.platform != "linux", reason="others allow no such name")
def test_a_name_that_is_not_utf8_gets_a_sentence():
    Path(name := os.fsdecode(b"caf\xe9.toml")).write_text("seed = 1", encoding="utf-8")
    with pytest.raises(InputError, match="not UTF-8"):
        Scenario.load(name)


@pytest.mark.parametrize("spelling", ["%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M"])
def test_a_long_file_read_in_pieces_is_the_same(monkeypatch, spelling):
    kw = pd.Series(load_kw(np.random.default_rng(0)), TIMES.strftime(spelling))
    write(kw.mask(kw > 8.5), header="kW")
    whole = DataFile(Path("m.csv"), Choice()).main()
    for name in ("long_text._LONG", "long_text._ROWS", "times.stamps._ROWS_AT_ONCE"):
        monkeypatch.setattr(f"mosaik_tcl.files.{name}", 100)
    pieces = DataFile(Path("m.csv"), Choice()).main()
    assert np.array_equal(
        [whole.times_s, whole.values], [pieces.times_s, pieces.values], equal_nan=True
    )
