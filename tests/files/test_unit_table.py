from pathlib import Path

import pytest

from mosaik_tcl import InputError
from mosaik_tcl.files import unit_table
from mosaik_tcl.files.formats import read_table
from mosaik_tcl.files.table import Format


def read(text):
    Path("units.csv").write_text(text, encoding="utf-8")
    return unit_table.without_totals(read_table(Path("units.csv"), Format()))


@pytest.mark.parametrize(
    ("header", "key", "written", "meant"),
    [
        ("Lockout (min)", "lockout_s", 5, 300),
        ("lockout_minutes", "lockout_s", 5, 300),
        ("Sperrzeit [h]", "lockout_s", 0.5, 1800),
        ("C (kJ/K)", "capacitance_kwh_per_k", 7200, 2),
        ("C_MJ_per_K", "capacitance_kwh_per_k", 7.2, 2),
        ("C [BTU/°F]", "capacitance_kwh_per_k", 1895.6, 1),
        ("house_C", "capacitance_kwh_per_k", 3, 3),
        ("R (K/W)", "resistance_k_per_kw", 0.002, 2),
        ("R (°F·h/BTU)", "resistance_k_per_kw", 0.001, 1.8956),
        ("UA (W/K)", "mass_conductance_kw_per_k", 500, 0.5),
        ("Power (W)", "p_electric_kw", 3500, 3.5),
        ("Power (rated)", "p_electric_kw", 3.5, 3.5),
        ("backup BTU/h", "backup_kw", 34121, 10),
        ("band (°F)", "deadband_k", 1.8, 1),
        ("setback_degF", "night_setback_k", 3.6, 2),
        ("setpoint (°F)", "setpoint_c", 68, 20),
        ("setpointF", "setpoint_c", 68, 20),
        ("setpoint [K]", "setpoint_c", 293.15, 20),
        ("setpoint_min", "setpoint_c", 20, 20),
        ("draw (gal)", "draw_litres", 10, 37.854),
        ("windows (ft²)", "solar_aperture_m2", 100, 9.29),
        ("pf (%)", "power_factor", 90, 0.9),
        ("cop [-]", "cop", 3, 3),
        ("noise_k_per_sqrt_h", "noise_k_per_sqrt_h", 0.1, 0.1),
    ],
)
def test_a_unit_in_a_header_is_converted(header, key, written, meant):
    table = read(f"id,{header}\n1,{written}\n2,{written}\n")
    assert unit_table.values(table, header, key) == pytest.approx([meant] * 2, rel=1e-3)


@pytest.mark.parametrize(
    ("header", "key"),
    [
        ("band (furlong)", "deadband_k"),
        ("Power (kWh)", "p_electric_kw"),
        ("power_kVA", "p_electric_kw"),
        ("UA (W/K)", "resistance_k_per_kw"),
        ("C_kWh_per_K", "deadband_k"),
        ("EER (BTU/Wh) x", "lockout_s"),
    ],
)
def test_or_refused_until_the_user_names_it(header, key):
    table = read(f"id,{header}\n1,2\n2,2\n")
    with pytest.raises(InputError, match="say its unit"):
        unit_table.values(table, header, key)
    own = {"p_electric_kw": "kW", "deadband_k": "K", "lockout_s": "s"}.get(key, "K/kW")
    assert unit_table.values(table, header, key, own).tolist() == [2, 2]


@pytest.mark.parametrize(
    "text",
    [
        "name,kW\nA,3\nB,4\nSumme,7\n",
        "name,kW\nTotal,7\nA,3\nB,4\n",
        "name,kW\nA,3\nSubtotal,3\nB,4\nGrand Total,7\n",
        "name,kW\nA,3\nB,4\n,7\n",
        "id,kW\n1,3\n2,4\nTotal,7\n",
        "kW,name\n3,A\n4,B\n3.5,Average\n",
    ],
)
def test_totals_are_no_unit_and_that_is_said(text):
    table = read(text)
    assert unit_table.values(table, "kW", "p_electric_kw").tolist() == [3, 4]
    assert table.notes


def test_a_unit_that_happens_to_be_the_sum_stays():
    assert read("name,kW\nSummer St,3\nB,4\nC,7\n").lines.size == 3
