"""A World wired by hand: 1,000 air conditioners on case33bw follow an import schedule.

Copy it and change it. `mosaik_tcl.connect` makes the same connections in one call.
"""

import mosaik
import pandapower.networks

from mosaik_tcl.grid import load_shares

STEP_S, END_S = 30, 2 * 3600
NAMES = ("Population", "Controller", "Feeder", "Signal", "Recorder")
CONFIG = {name: {"python": f"mosaik_tcl.simulators:{name}Simulator"} for name in NAMES}

net = pandapower.networks.case33bw()
net.load["scaling"] = 0.4  # leave room for the units
buses, shares = load_shares(net)

with mosaik.World(CONFIG, cache=False, skip_greetings=True) as world:
    sims = {name: world.start(name, step_size=STEP_S) for name in NAMES}
    weather = sims["Signal"].Weather(constant_c=32)
    reference = sims["Signal"].Reference(
        points=[(0, 4.1), ("30min", 4.1), ("1h", 3.6), ("2h", 3.6)]
    )
    fleet = sims["Population"].Population(
        preset="ac", count=1000, seed=1, buses=buses, shares=shares
    )
    controller = sims["Controller"].Controller(type="ftiss", k=8)
    grid = sims["Feeder"].Grid(net=net)
    recorder = sims["Recorder"].Recorder(file="hand_wired.csv", overwrite=True)

    world.connect(weather, fleet, "T_ambient[degC]")
    world.connect(fleet, grid, "bus_loads")
    world.connect(fleet, controller, "P[MW]", "P_rated[MW]", "boundary_density[MW/K]", "fleet")
    world.connect(reference, controller, "P_ref[MW]", "P_ref_rate[MW/h]")
    world.connect(grid, controller, ("P[MW]", "P_feeder[MW]"))
    # The one shifted edge: a command given at t acts until t + STEP_S.
    rate = "setpoint_rate[K/h]"
    world.connect(controller, fleet, rate, time_shifted=True, initial_data={rate: 0.0})

    world.connect(reference, recorder, "P_ref[MW]")
    world.connect(grid, recorder, ("P[MW]", "P_feeder[MW]"), "Vm_min[pu]")
    world.run(until=END_S)
