"""A scenario together with its input files, fit to be stored or sent to another machine."""

import dataclasses
import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from mosaik_tcl.base import plugins
from mosaik_tcl.base.errors import located
from mosaik_tcl.control import registry
from mosaik_tcl.files.formats import PVLIB_PREFIX
from mosaik_tcl.files.text import read_bytes
from mosaik_tcl.grid.nets import networks
from mosaik_tcl.scenario import command_line
from mosaik_tcl.scenario.schema import Scenario
from mosaik_tcl.scenario.toml_file import STORED_NAME, Tables

INPUTS = "inputs"


@dataclass(frozen=True)
class Bundle:
    data: Tables  # the resolved scenario; its paths point into `files`
    files: dict[str, bytes]

    def write(self, folder: Path) -> Path:
        for name, content in self.files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        path = folder / STORED_NAME
        path.write_text(tomli_w.dumps(self.data), encoding="utf-8")
        return path

    def fingerprint(self) -> str:
        digest = hashlib.sha256(json.dumps(self.data, sort_keys=True, default=str).encode())
        for name in sorted(self.files):
            digest.update(self.files[name])
        return digest.hexdigest()[:24]

    def baseline_key(self) -> str:
        """The same for all scenarios that differ only in their control."""
        data = {
            key: self.data.get(key) for key in ("seed", "time", "weather", "population", "grid")
        }
        data["units_seed"] = self.data.get("units_seed")
        data["opt_out"] = self.data["channel"]["downlink"]
        text = json.dumps(data)
        return Bundle(
            data, {n: file for n, file in self.files.items() if json.dumps(n) in text}
        ).fingerprint()


def flat(data: Any, path: tuple[Any, ...] = ()) -> Iterator[tuple[tuple[Any, ...], Any]]:
    """Each value with the keys that lead to it. Only lists of tables are entered."""
    tables = isinstance(data, list) and data and all(isinstance(each, dict) for each in data)
    if tables or (isinstance(data, dict) and "distribution" not in data):
        for key, value in enumerate(data) if tables else data.items():
            yield from flat(value, (*path, key))
    else:
        yield path, data


def pack(scenario: Scenario, cache: dict[Path, bytes] | None = None) -> Bundle:
    """`cache` lets many bundles share one copy of each file."""
    data, files = scenario.resolved(), dict[str, bytes]()
    known = {} if cache is None else cache

    def take(path: str | Path) -> str:
        source = scenario.folder / Path(path).expanduser()
        if source not in known:
            with located(f"{scenario.origin}: {path}"):
                known[source] = read_bytes(source)
        name = f"{INPUTS}/{source.name}"
        if files.get(name, known[source]) != known[source]:
            name = f"{INPUTS}/{len(files)}-{source.name}"
        files[name] = known[source]
        return name

    grid, controller = data.get("grid", {}), data.get("controller", {})
    sources = [data.get(key, {}) for key in ("weather", "reference", "price", "carbon")]
    sources += [data.get("forecast", {}).get(key, {}) for key in ("weather", "price")]
    sources += [
        *grid.get("profile", ()),
        grid.get("households", {}),
        controller.get("setpoint", {}),
    ]
    if isinstance(controller.get("events"), str):
        controller["events"] = take(controller["events"])
    for table in sources:
        if "file" in table and not table["file"].startswith(PVLIB_PREFIX):
            table["file"] = take(table["file"])
    for table in data["population"]:
        if "table" in table:
            table["table"] = take(table["table"])
    network = grid.get("network")
    if isinstance(network, Path) or (isinstance(network, str) and networks.is_file(network)):
        grid["network"] = take(network)
    elif network is not None and not isinstance(network, str):
        grid["network"] = f"{INPUTS}/network.json"
        files[grid["network"]] = networks.to_text(network).encode()

    simulator = controller.get("simulator", {})
    kinds = ((table, "preset") for table in data["population"])
    for table, key in ((controller, "type"), (simulator, "python"), *kinds):
        if path := plugins.local_file(table.get(key, ""), scenario.folder):
            table[key] = f"{take(path)}:{table[key].rpartition(':')[2]}"
    if "cmd" in simulator:
        for word in command_line.words(simulator["cmd"]):
            path = scenario.folder / simulator["cwd"] / word
            if not Path(word).is_absolute() and ".." not in Path(word).parts and path.is_file():
                files[f"{INPUTS}/{Path(word).as_posix()}"] = path.read_bytes()
        simulator["cwd"] = INPUTS if files else "."
    if not simulator and (law := registry.BUILT_IN.get(controller.get("type", ""))):
        own = {key: value for key, value in dataclasses.asdict(law()).items() if value is not None}
        data["controller"] = controller | own | controller
    return Bundle(json.loads(json.dumps(data, default=str)), files)
