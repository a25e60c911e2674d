import asyncio

import mosaik
from mosaik.starters import CmdStarter

from mosaik_tcl.cosimulation import tasks
from mosaik_tcl.scenario import command_line


def test_mosaik_still_names_its_tasks_as_we_expect():
    loop = asyncio.new_event_loop()
    asyncio.set_event_loop(loop)
    watch = tasks.Tasks(loop, lambda *_: None)
    command = command_line.for_mosaik(
        "%(python)s -m mosaik_tcl.simulators SignalSimulator %(addr)s"
    )
    with mosaik.World(
        {}, {"start_timeout": 60}, skip_greetings=True, configure_logging=False, asyncio_loop=loop
    ) as world:
        world.start(CmdStarter(command, posix=True), "Far", step_size=1).Series(constant=1)
        world.run(2, print_progress=False)
    assert watch.seen() == {(tasks.RUNNER, "Far"), (tasks.READER, "Far")}, (
        "mosaik has renamed its tasks, so a dead simulator would hang a run;"
        " update the names in mosaik_tcl/cosimulation/tasks.py"
    )
