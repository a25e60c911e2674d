"""The home presets beside their references: `python -m benchmarks.validation FLEETS [--docs]`.

FLEETS is the folder of measurements that docs/validation.md lists. This writes
results/validation.html, and with --docs the page's picture too.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.tracking import markdown
from mosaik_tcl import Population, fit
from mosaik_tcl.report import page, static_plots
from mosaik_tcl.report.shapes import BLUE, INK, Figure, Line

STEP_S, HYDRONIC = 300, "home-hydronic-heat-pump"
# OCHRE's sample house: its ratings and its one thermostat.
ONE_HOUSE = {"deadband_k": 1.0, "schedule_share": 0.0, "overrides_per_kh": 0.0, "spread": 0.0}
OCHRE = {
    "ac": ("home-ac", {"p_electric_kw": 1.4}, 15),
    "hp": ("home-heat-pump", {"p_electric_kw": 3.74, "backup_kw": 11.7}, 6),
}
WPUQ = {"start": "2020-01-06", "end": "2020-03-16", "hold_out_from": "2020-02-10"}


def table(folder, name):
    frame = pd.read_csv(Path(folder, f"{name}.csv"), index_col=0, parse_dates=True)
    return frame.resample(f"{STEP_S}s").mean()


def simulated(keys, weather, offset_k=None, cut=None, count=300):
    """Each step's kW a unit, and the starts a day. `weather` has a row for each step."""
    start = weather.index[0]
    fleet = Population(
        **keys | {"count": count, "sampling": "even"}, buses=[0], start_weekday=start.weekday()
    )
    rows = weather.reindex(columns=["outdoor_c", "ghi_w_per_m2"]).fillna(0).to_numpy().tolist()
    kw = []
    for k, (outdoor_c, sun) in enumerate(rows):
        offset = None if offset_k is None else offset_k[k]
        vm_pu = None if cut is None else [float(not cut[k])]
        reading = fleet.step(
            STEP_S, outdoor_c, setpoint_offset_k=offset, irradiance_w_per_m2=sun, vm_pu=vm_pu
        )
        kw.append(1e3 * reading.p_mean_mw / count)
    return pd.Series(kw, weather.index), reading.switches / 2 / count / (len(rows) * STEP_S / 86400)


def by_hour(key, title, reference, ours, source):
    days = [each.groupby(each.index.hour).mean() for each in (reference, ours)]
    lines = [
        Line(name, day.index.to_numpy(), day.to_numpy(), c)
        for name, day, c in zip((source, "ours"), days, (INK, BLUE), strict=True)
    ]
    return Figure(key, title, "kW", lines, timed=False, x_label="hour of the day")


def presets(folder):
    """Rows of: what, the reference, ours, and the allowed gap. Then the figures."""
    rows, figures = [], []
    for kind, starts in (("ac", 11.6), ("hp", 21)):
        base, preset = table(folder, f"ochre_{kind}_base"), OCHRE[kind][0]
        kw, ours = simulated({"preset": preset}, base)
        rows += [(f"{preset}: kWh a day", 24 * base.p_kw.mean(), 24 * kw.mean(), 0.25)]
        rows += [(f"{preset}: starts a day", starts, ours, 0.35)]
        figures.append(by_hour(preset, preset, base.p_kw, kw, "OCHRE"))
    tanks = table(folder, "ochre_wh_fleet30")
    cut = tanks.index.day.isin([2, 4]) & (tanks.index.hour >= 6) & (tanks.index.hour < 9)
    after = np.roll(cut, 12) & ~cut
    for column, preset in (
        ("resistance", "home-water-heater"),
        ("hpwh", "home-heat-pump-water-heater"),
    ):
        kw = simulated({"preset": preset}, tanks, count=1000)[0]
        back = simulated({"preset": preset}, tanks, cut=cut, count=1000)[0]
        rows += [
            (f"{preset}: kWh a day", 24 * tanks[f"{column}_base_kw"].mean(), 24 * kw.mean(), 0.25)
        ]
        rows += [
            (
                f"{preset}: kW in the hour after a 3 h cut",
                tanks[f"{column}_event_kw"][after].mean(),
                back[after].mean(),
                None,
            )
        ]
        figures.append(by_hour(preset, preset, tanks[f"{column}_base_kw"], kw, "OCHRE"))
    fridges = pd.read_csv(
        Path(folder, "tracebase_fridges_1min.csv"), index_col="time", parse_dates=True
    )
    kw, starts = simulated({"preset": "home-fridge"}, tanks[:576])
    rows += [
        ("home-fridge: kWh a day", 0.94, 24 * kw.mean(), 0.25),
        ("home-fridge: cycles an hour", 1.1, starts / 24, 0.35),
    ]
    figures.append(by_hour("home-fridge", "home-fridge", fridges.p_w / 1e3, kw, "tracebase"))
    for outdoor_c, duty in ((25, 0.17), (30, 0.26), (35, 0.45), (39, 0.59)):
        fleet = Population("home-ac", 2000)
        ours = fleet.expected_p_mw(outdoor_c, 200) / fleet.expected_p_mw(outdoor_c, 1e5)
        rows.append((f"home-ac: duty at {outdoor_c} °C and 200 W/m² (CaaR)", duty, ours, None))
    for outdoor_c, p_kw in ((-5, 2.3), (0, 1.4), (5, 0.95), (10, 0.45)):
        ours = Population("home-heat-pump", 1000).expected_p_mw(outdoor_c, 50, 10 * 3600)
        rows.append((f"home-heat-pump: kW at {outdoor_c} °C and 50 W/m² (WPuQ)", p_kw, ours, None))
    return rows, figures


def events(folder, kind):
    """Fitted on OCHRE's run without events, and tried on the one with them."""
    preset, ratings, hour = OCHRE[kind]
    base, event = (table(folder, f"ochre_{kind}_{run}") for run in ("base", "event"))
    file = Path(folder, f"ochre_{kind}_base.csv")
    known = ratings | ONE_HOUSE | {"meter.column": "p_kw", "setpoint_c": base.indoor_c.median()}
    keys = fit(file, file, preset, 1, settings=known).population
    offset_k = (event.setpoint_c - base.setpoint_c).abs().round().to_numpy()
    ours = [simulated(keys, base, each, count=60)[0] for each in (None, offset_k)]
    during = offset_k > 0
    after = np.roll(during, 12) & ~during

    def figures(without, with_events):
        hours = with_events[after].to_numpy().reshape(-1, 12)
        shed_kwh = (without - with_events)[during].sum() * STEP_S / 3600 / len(hours)
        return shed_kwh, hours.mean(), hours.max(axis=1).mean()

    names = ("kWh shed", "kW in the first hour after", "highest five minutes, kW")
    gaps = (0.25, 0.25, 0.3 if kind == "hp" else None)
    found = zip(names, figures(base.p_kw, event.p_kw), figures(*ours), gaps, strict=True)
    days = np.isin(base.index.date, base.index.date[during])
    around = days & (base.index.hour >= hour - 2) & (base.index.hour < hour + 6)
    means = [
        each[around].groupby((each.index.hour + each.index.minute / 60)[around]).mean()
        for each in (event.p_kw, ours[1])
    ]
    lines = [
        Line(n, m.index.to_numpy(), m.to_numpy(), c)
        for n, m, c in zip(("OCHRE", "ours"), means, (INK, BLUE), strict=True)
    ]
    figure = Figure(
        f"event-{kind}",
        f"{preset}: the mean event of 2 K for 3 h",
        "kW",
        lines,
        timed=False,
        x_label="hour of the day",
    )
    return [(f"{preset}, event: {name}", *rest) for name, *rest in found], [figure]


def wpuq(folder, preset=HYDRONIC):
    file = Path(folder, "wpuq_22_heat_pumps_2020.csv")
    return fit(file, file, preset, 22, **WPUQ)


def swiss(folder, column):
    """Fitted until 9 February, and scored on the cold spell that follows."""
    file = Path(folder, "swiss_heat_pumps_2021.csv")
    keys = {"meter.column": column, "weather.column": "daily_mean_c", "max_gap": "2d"}
    days = {"hold_out_from": "2021-02-10", "end": "2021-02-16"}
    return fit(file, file, HYDRONIC, int(column.split("_")[1]), settings=keys, **days)


def cold_and_block(preset):
    """The unfitted preset in steady weather without sun: a home's kW, and an hour's block."""
    rows = []
    for outdoor_c in (10, 5, 0, -5, -6, -10, -15):
        free, blocked = (Population(preset, 2000) for _ in range(2))
        readings = [free.step(900, outdoor_c) for _ in range(96)]
        base = np.array([each.p_mean_mw for each in readings])
        limits = [0 if 40 <= k < 44 else None for k in range(96)]
        more = (
            np.array([blocked.step(900, outdoor_c, duty_limit=x).p_mean_mw for x in limits]) - base
        )
        rod = readings[-1].backup_mwh / readings[-1].energy_mwh
        back, peak = -more[44:48].sum() / more[40:44].sum(), 1 + (more / base)[44:].max()
        rows.append([str(outdoor_c), *(f"{x:.2f}" for x in (base.mean() / 2, rod, back, peak))])
    headings = ["°C", "kW a home", "The rod's share", "Back within an hour", "Peak ÷ baseline"]
    return page.TextTable(preset, headings, rows)


def _scores(title, done):
    rows = [
        [name, *(f"{value:.1f}" for value in own.values())]
        for name, own in done.scores["held_out"].items()
    ]
    return page.TextTable(title, ["", "Hourly CV(RMSE), %", "Bias, %", "Peak, %"], rows)


def _followed(key, title, series):
    x = series.time.to_numpy("datetime64[ms]").astype(float)
    lines = [
        Line(name, x, series[f"{name}_kw"].to_numpy(), c, width=0.7)
        for name, c in (("measured", INK), ("simulated", BLUE))
    ]
    return Figure(key, title, "kW", lines)


def main(folder, docs=False):
    rows, figures = presets(folder)
    for kind in OCHRE:
        more = events(folder, kind)
        rows, figures = rows + more[0], figures + more[1]
    cells = [
        [
            what,
            f"{theirs:.3g}",
            f"{ours:.3g}",
            f"{100 * (ours / theirs - 1):+.0f} %",
            f"{100 * gap:.0f} %" if gap else "",
        ]
        for what, theirs, ours, gap in rows
    ]
    done = wpuq(folder)
    held = done.series[done.series.held_out]
    figures.append(_followed("wpuq", "22 fitted heat pumps on WPuQ's held-out days", held))
    tables = [
        page.TextTable("Figures", ["", "Reference", "Ours", "Gap", "Allowed"], cells),
        *map(cold_and_block, (HYDRONIC, "home-ground-source-heat-pump")),
        _scores("WPuQ, held out", done),
    ]
    for column in ("air_63_kw", "free_71_kw"):
        done = swiss(folder, column)
        tables.append(_scores(f"The Swiss cold spell: {column}", done))
    figures.append(_followed("swiss", "71 Swiss heat pumps, fitted until 9 February", done.series))
    for each in tables:
        print(each.title)
        markdown(each.headings, each.rows)
    subtitle = (
        "OCHRE is a simulation, and the presets were fitted to it. CaaR,"
        " tracebase, WPuQ and the Swiss homes are measured."
    )
    Path("results").mkdir(exist_ok=True)
    Path("results/validation.html").write_text(
        page.render("Validation", subtitle, [], [], figures, first=tables),
        encoding="utf-8",
    )
    if docs:
        images = Path(__file__).resolve().parents[1] / "docs" / "images"
        static_plots.save(figures[:5], images / "validation-presets.png")
        static_plots.save(figures[5:], images / "validation-fits.png")


if __name__ == "__main__":
    main(sys.argv[1], "--docs" in sys.argv) if sys.argv[1:] else sys.exit(__doc__)
