"""What PV and wind turbines make of the weather."""

import numpy as np
import pandas as pd

from mosaik_tcl.base.arrays import Array
from mosaik_tcl.files.table import Site

HUB_HEIGHT_M = 80.0


def at_height(speed_m_per_s: Array, measured_m: float, wanted_m: float) -> Array:
    """By the 1/7 power law."""
    return np.asarray(speed_m_per_s * (wanted_m / measured_m) ** (1 / 7))


def wind_share(speed_m_per_s: Array) -> Array:
    """A generic turbine, from the wind at 10 m: cut in 3, rated 12, cut out 25 m/s at its hub."""
    hub = at_height(speed_m_per_s, 10.0, HUB_HEIGHT_M)
    return np.asarray(np.clip((hub**3 - 3**3) / (12**3 - 3**3), 0, 1) * (hub < 25))


def sun(
    values: dict[str, Array], ambient_c: Array, utc_s: Array, site: Site | None
) -> tuple[Array, Array]:
    """Global irradiance, and the output of panels that face the equator, tilted by the latitude.

    Without a site the panels lie flat. PVWatts with −0.4 %/K and Faiman's cell temperature.
    """
    from pvlib import irradiance, pvsystem, solarposition, temperature

    on_panel = ghi = values.get("ghi", np.zeros(0))
    if site:
        moments = pd.to_datetime(utc_s, unit="s", utc=True)
        position = solarposition.get_solarposition(moments, site.latitude, site.longitude)
        zenith, azimuth = position["apparent_zenith"].to_numpy(), position["azimuth"].to_numpy()
        if "dni" in values and "dhi" in values:
            dni, dhi = values["dni"], values["dhi"]
            ghi = values.get("ghi", dhi + dni * np.maximum(np.cos(np.radians(zenith)), 0))
        else:
            split = irradiance.erbs(ghi, zenith, moments.dayofyear.to_numpy())
            dni, dhi = split["dni"], split["dhi"]
        facing = 180 if site.latitude >= 0 else 0
        on_panel = irradiance.get_total_irradiance(
            abs(site.latitude), facing, zenith, azimuth, dni * (zenith < 90), ghi, dhi
        )["poa_global"]
    cell_c = temperature.faiman(on_panel, ambient_c, values.get("wind_speed", 1.0))
    return ghi, np.clip(np.nan_to_num(pvsystem.pvwatts_dc(on_panel, cell_c, 1.0, -0.004)), 0, 1)
