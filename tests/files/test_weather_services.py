"""Weather as services deliver it. The sun in these files is pvlib's clear sky at their site."""

import datetime as dt
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from pvlib.iotools import read_tmy2
from pvlib.location import Location

from mosaik_tcl import InputError
from mosaik_tcl.files.formats import locate
from mosaik_tcl.signals import weather
from mosaik_tcl.signals.window import Span

SITE = Location(52.5, 13.4)
UTC = pd.date_range("2023-07-14", periods=72, freq="h", tz="UTC")
SPAN = Span(dt.datetime(2023, 7, 15, tzinfo=ZoneInfo("Europe/Berlin")), 86400, 300)
TIMES_S = np.arange(0, 86400, 300.0)


def sun(later_h=0.0):
    return SITE.get_clearsky(UTC + pd.Timedelta(hours=later_h), linke_turbidity=3).round(1)


def rows(stamp, *columns, hours=0, separator=","):
    times = (UTC + pd.Timedelta(hours=hours)).strftime(stamp)
    frame = pd.DataFrame(
        {i: np.broadcast_to(c, len(UTC)) for i, c in enumerate([times, UTC.hour, *columns])}
    )
    return "".join(separator.join(map(str, row)) + "\n" for row in frame.itertuples(index=False))


def wind(height_m):
    return round(6 * (height_m / 10) ** (1 / 7), 3)


PVGIS = "Latitude (decimal degrees):\t52.500\nLongitude (decimal degrees):\t13.400\n"
METEO = "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
FILES = {
    "PVGIS year": lambda: (
        f"{PVGIS}month,year\n1,2012\n7,2009\ntime(UTC),T2m,G(h),Gb(n),Gd(h),WS10m\n"
        + rows("2009%m%d:%H%M", sun().ghi, sun().dni, sun().dhi, 6)
        + "\nT2m: 2-m air temperature (degree Celsius)\nPVGIS (c) European Union, 2001-2024\n"
    ),
    "PVGIS hours": lambda: (
        f"{PVGIS}\n\nSlope: 0 deg.\ntime,T2m,Gb(i),Gd(i),Gr(i),H_sun,WS10m\n"
        + rows("%Y%m%d:%H%M", sun().ghi - sun().dhi, sun().dhi, 0, 9, 6)
    ),
    "NASA POWER": lambda: (
        "-BEGIN HEADER-\nNASA/POWER Hourly Data\n"
        "Dates (month/day/year): 07/14/2023 through 07/16/2023 in LST\n"
        "Location: Latitude  52.5   Longitude 13.4\nParameter(s):\n"
        "T2M     MERRA-2 Temperature at 2 Meters (C)\n"
        "ALLSKY_SFC_SW_DWN     CERES All Sky Surface Shortwave Downward Irradiance (MJ/hr)\n"
        "WS50M     MERRA-2 Wind Speed at 50 Meters (m/s)\n-END HEADER-\n"
        "YEAR,MO,DY,HR,T2M,T2MDEW,ALLSKY_SFC_SW_DWN,CLRSKY_SFC_SW_DWN,WS50M\n"
        + rows("%Y,%m,%d,%H", 3, (sun(0.5).ghi * 0.0036).round(4), 1, wind(50), hours=1)
    ),
    "Open-Meteo": lambda: (
        f"{METEO}52.5,13.4,38.0,7200,Europe/Berlin,CEST\n\n"
        "time,temperature_2m (°C)\n2023-07-16T12:15,31.0\n\n"
        "time,temperature_2m (°C),shortwave_radiation (W/m²),wind_speed_10m (km/h),"
        "wind_speed_100m (km/h),"
        "wind_gusts_10m (km/h)\n"
        + rows("%Y-%m-%dT%H:%M", sun(-0.5).ghi, 1, 3.6 * wind(100), 90, hours=2)
        + "\ntime,temperature_2m_max (°C)\n2023-07-14,30.0\n2023-07-15,31.0\n"
    ),
    "DWD 2015": lambda: (
        "Koordinatensystem : Lambert konform konisch\nRechtswert        : 4222973 Meter\n"
        "Hochwert          : 2858871 Meter\n\n     RW      HW MM DD HH     t    B    D   WG\n*** \n"
        + rows(
            "4222973 2858871 %m %d %H",
            sun(-0.5).ghi - sun(-0.5).dhi,
            sun(-0.5).dhi,
            6,
            hours=1,
            separator=" ",
        )
    ),
    "German logger": lambda: (
        "Breite: 52,5\nLänge: 13,4\nZeit (UTC);Lufttemperatur;Globalstrahlung [J/cm²];"
        "Windgeschwindigkeit 2 m\n"
        + rows("%d.%m.%Y %H:%M", (sun().ghi * 0.36).round(2), wind(2), separator=";")
    ),
}


def load(text, notices=None, **keys):
    Path("w").write_text(text, encoding="utf-8")
    settings = weather.WeatherSettings(file="w", **keys)
    return weather.load(settings, SPAN, None, [] if notices is None else notices)


@pytest.mark.parametrize("name", FILES)
def test_temperature_sun_and_wind_arrive_on_time(name):
    found = load(FILES[name]())
    assert found.ambient_c.at(14 * 3600.0) == 12
    ghi = found.ghi_w_per_m2.at(TIMES_S)
    truth = SITE.get_clearsky(
        pd.date_range(SPAN.start, periods=288, freq="5min"), linke_turbidity=3
    ).ghi
    assert ghi.sum() == pytest.approx(truth.sum(), rel=0.01)
    assert ghi @ TIMES_S / ghi.sum() == pytest.approx(truth @ TIMES_S / truth.sum(), abs=120)
    share = found.pv_share.at(TIMES_S)
    assert share @ TIMES_S / share.sum() == pytest.approx(truth @ TIMES_S / truth.sum(), abs=300)
    hub = 6 * 8 ** (1 / 7)
    assert found.wind_share.at(0) == pytest.approx((hub**3 - 27) / (12**3 - 27), rel=2e-3)


def test_the_dwds_grid_gives_the_site():
    load(FILES["DWD 2015"]())
    site = weather.WeatherFile(weather.WeatherSettings(file="w"), None)._file.table.site
    assert (site.latitude, site.longitude) == pytest.approx((52.5, 13.4), abs=1e-4)


def test_tmy2_is_what_pvlib_reads():
    theirs = read_tmy2(locate("pvlib:12839.tm2"))[0].query("month == 7 and day == 10")
    text = locate("pvlib:12839.tm2").read_text().replace("MIAMI      ", "MIAMI BEACH")
    Path("w").write_text(text)
    ours = weather.load(
        weather.WeatherSettings(file="w"), Span(dt.datetime(2023, 7, 10), 90_000, 900), None, []
    )
    assert ours.ambient_c.at(np.arange(1, 25) * 3600.0) == pytest.approx(
        theirs.DryBulb.to_numpy() / 10
    )
    assert ours.ghi_w_per_m2.at(np.arange(24) * 3600.0 + 1800) == pytest.approx(
        theirs.GHI.to_numpy()
    )


def test_keys_name_what_is_unclear():
    text, notices = (
        "time (UTC),temp,GHI east,GHI west,v\n" + rows("%Y-%m-%d %H:%M", 100, 200, 6),
        [],
    )
    assert load(text, notices).pv_share is None
    assert "irradiance_column" in notices[-1]
    found = load(text, irradiance_column="west", wind_column="v", wind_height_m=80)
    assert found.ghi_w_per_m2.at(0) == 200
    assert found.wind_share.at(0) == pytest.approx((6**3 - 27) / (12**3 - 27))
    with pytest.raises(InputError, match="irradiance_column: has no column 'sun'"):
        load(text, irradiance_column="sun")


def test_an_envelope_starts_with_the_weather_before_the_run():
    found = load("time (UTC),temp\n" + rows("%Y-%m-%d %H:%M"))
    # The temperature is the hour in UTC, a ramp that a low-pass trails by its time constant.
    assert found.lagged(2 * 3600)[0] == pytest.approx(22 - 2, abs=0.02)
