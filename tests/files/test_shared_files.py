"""Real files against their true values, which were worked out with the csv module and NumPy."""

import datetime as dt
import json
import shutil

import numpy as np
import pytest

from mosaik_tcl import InputError
from mosaik_tcl.signals import weather
from mosaik_tcl.signals.sources import read_series
from mosaik_tcl.signals.window import Source, Span
from tests.support import invoke

YEAR = ("01-01T01:00", "01-01T00:00")
# File, column, (start, end), rows, missing, first, min, max, mean
TRUTH = [
    (
        "pjm_regd_day.mat",
        "pjm_signalData2",
        ("01-01T00:00", "01-02T00:00"),
        43201,
        0,
        -0.206421665,
        -1.00613159,
        1.01939102,
        -0.0118238411,
    ),
    (
        "pjm_regd_test_40min.csv",
        "RegDTest",
        ("T00:00:00", "T00:40:00"),
        1201,
        0,
        0.00633,
        -1,
        0.99846,
        0.0680577186,
    ),
    (
        "pjm_rega_2017-08_wide.csv",
        "8/1/2017",
        ("2017-08-01T16:00", "2017-08-02T00:00"),
        14401,
        0,
        -1,
        -1,
        0.884949487,
        -0.463978103,
    ),
    (
        "pjm_rega_2017-08_wide.csv",
        "8/2/2017",
        ("2017-08-02T16:00", "2017-08-03T00:00"),
        14401,
        0,
        -0.91885458,
        -1,
        0.92801223,
        -0.539824129,
    ),
    ("tucson_tmy3.epw", "dry bulb", YEAR, 8760, 0, 7.2, -3.3, 41.7, 20.4141324),
    ("phoenix.tmy3", "Dry-bulb (C)", YEAR, 8760, 0, 10, 2.2, 44.4, 23.8027055),
    (
        "nsrdb_texas_2016.csv",
        "Temperature",
        ("2016-01-01T00:00", "2016-12-31T23:30"),
        17520,
        0,
        7,
        -5,
        40,
        20.2828767,
    ),
    ("dwd_try2010_mannheim.dat", "t", YEAR, 8760, 0, 6.5, -9.3, 36.3, 11.1310274),
    (
        "caiso_netdemand_2018-04-03.csv",
        "Net demand",
        ("01T00:00", "02T00:00"),
        289,
        102,
        17745,
        12004,
        21310,
        15539.4759,
    ),
    (
        "entsoe_load_de_2017.csv",
        "Actual Total Load [MW] - BZN|DE-AT-LU",
        ("2017-01-01T00:00:00+00:00", "2017-12-31T23:45"),
        35040,
        5,
        50529,
        34969,
        90264,
        64057.4399,
    ),
    (
        "smard_lu_2024_head.csv",
        "Gesamtverbrauch (Netzlast) [MWh]",
        ("2024-01-01T00:00", "2024-04-10T00:45"),
        9600,
        0,
        105.75,
        93.75,
        198.5,
        144.619557,
    ),
    (
        "smard_lu_2024_head.csv",
        " residuallast",
        ("2024-01-01T00:00", "2024-04-10T00:45"),
        9600,
        0,
        63,
        44.75,
        195.25,
        121.265651,
    ),
    (
        "mosaik_household_semicolon.csv",
        "P",
        ("2014-01-01T00:00", "2014-12-31T23:45"),
        35040,
        0,
        0.00030563,
        0.00013307,
        0.00101901,
        0.000399543401,
    ),
]


@pytest.mark.parametrize("truth", TRUTH, ids=lambda truth: truth[0])
def test_true_values(data, tmp_path, truth):
    name, column, (start, end), *figures = truth
    shutil.copyfile(data / name, tmp_path / "no-extension")
    period = ["--sample-period", "2s"] if name.endswith(".mat") else []
    found = json.loads(
        invoke("inspect", "no-extension", "--column", column, "--json", *period).stdout
    )
    assert [
        found[key] for key in ("rows", "missing", "first", "min", "max", "mean")
    ] == pytest.approx(figures, rel=1e-8)
    assert start in found["start"]
    assert end in found["end"]


def span(start, hours):
    return Span(dt.datetime.fromisoformat(start), hours * 3600, 60)


def test_energy_per_interval_across_the_clock_change(data):
    source = Source(file="smard_lu_2024_head.csv", column="Gesamtverbrauch")
    lines = (data / source.file).read_text(encoding="utf-8").splitlines()
    row = next(i for i, line in enumerate(lines) if line.startswith("2024-03-31;01:00"))
    mwh = [float(line.split(";")[9].replace(",", ".")) for line in lines[row : row + 8]]
    series = read_series(source, span("2024-03-31 01:00", 2), data, [], as_mw=True)
    assert series.at(np.arange(8) * 900.0 + 450) == pytest.approx(4 * np.array(mwh))


def test_a_utc_file_follows_the_scenarios_zone_and_short_gaps_are_told(data):
    source, notices = Source(file="entsoe_load_de_2017.csv", column="Actual"), []
    assert (
        read_series(source, span("2017-01-01 01:15+01:00", 1), data, [], as_mw=True).at(0) == 50075
    )
    read_series(source, span("2017-10-21 20:00", 6), data, notices)
    assert "short gap(s) were filled in, the first after 2017-10-21 22:45" in notices[-1]


def test_the_last_value_is_never_held(data):
    source = Source(file="caiso_netdemand_2018-04-03.csv", column="Net demand", unit="MW")
    with pytest.raises(
        InputError, match="from 0:00:00 to 15:30:00, but the run needs 12:00:00 to 18:00:00"
    ):
        read_series(source, span("2018-04-03 12:00", 6), data, [])


def load(data, name, start, hours, notices=None):
    return weather.load(
        weather.WeatherSettings(file=name),
        span(start, hours),
        data,
        [] if notices is None else notices,
    )


def test_a_typical_year_wraps_at_new_year(data):
    ambient = load(data, "tucson_tmy3.epw", "2031-12-31 23:00", 3).ambient_c
    assert ambient.at(np.arange(4) * 3600.0) == pytest.approx([10.0, 9.0, 7.2, 7.2])


@pytest.mark.parametrize(("name", "year"), [("phoenix.tmy3", 2028), ("nsrdb_texas_2016.csv", 2016)])
def test_a_missing_leap_day_repeats_the_day_before(data, name, year):
    notices = []
    ambient = load(data, name, f"{year}-02-28 00:00", 72, notices).ambient_c
    times_s = np.arange(1, 24) * 3600.0
    assert ambient.at(times_s + 86400) == pytest.approx(ambient.at(times_s))
    assert "29 February" in notices[0]


@pytest.mark.parametrize(
    ("name", "noon_h"),
    [("tucson_tmy3.epw", 12.4), ("phoenix.tmy3", 12.5), ("nsrdb_texas_2016.csv", 12.5)],
)
def test_pv_peaks_at_solar_noon(data, name, noon_h):
    hours = np.arange(0, 24 * 28, 0.25)
    share = load(data, name, "2016-06-01 00:00", 24 * 28).pv_share.at(hours * 3600)
    assert share @ (hours % 24) / share.sum() == pytest.approx(noon_h, abs=0.25)
    assert 0.7 < share.max() <= 1
