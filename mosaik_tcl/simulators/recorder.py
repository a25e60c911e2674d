"""RecorderSimulator: writes whatever is connected to it, a row for each step."""

import csv
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mosaik_api_v3.types import CreateResult, ModelDescription

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.files.csv_text import as_text
from mosaik_tcl.simulators.base import Attributes, Model, Params, Stepped, describe


class _CsvFile:
    """Columns are named after the attributes, and their sources where there are several."""

    def __init__(self, path: Path, overwrite: bool) -> None:
        try:
            self.file = path.open("w" if overwrite else "x", newline="", encoding="utf-8")
        except FileExistsError:
            raise InputError(f"file: {path} exists; name another or pass overwrite=True") from None
        except OSError as error:
            raise InputError(f"file: {path} cannot be written ({error.strerror})") from None
        self._writer = csv.writer(self.file)
        self._columns: list[tuple[str, str]] | None = None

    def __call__(self, time_s: float, attributes: Attributes) -> None:
        arrived = sorted(
            (name, source) for name, sources in attributes.items() for source in sources
        )
        if self._columns is None:
            self._columns = arrived
            names = [
                name if len(attributes[name]) == 1 else f"{source}.{name}"
                for name, source in arrived
            ]
            self._writer.writerow(["time_s", *map(as_text, names)])
        for name, source in set(arrived) - set(self._columns):
            raise InputError(
                f"input {name} from {source} began after the first row; give it a value at time 0"
            )
        values = (attributes.get(name, {}).get(source) for name, source in self._columns)
        self._writer.writerow([time_s, *map(as_text, values)])


class _Entity:
    def __init__(self, eid: str, sink: Callable[[float, Attributes], None]) -> None:
        self.eid, self.sink = eid, sink

    def advance(self, time_s: float, inputs: dict[str, Attributes]) -> None:
        self.sink(time_s, inputs.get(self.eid, {}))

    def output(self, eid: str, attribute: str) -> Any:
        raise KeyError(attribute)


class RecorderSimulator(Stepped):
    """Model `Recorder(file=...)`, or in process `Recorder(sink=function of time_s and inputs)`."""

    def describe_models(self) -> dict[str, ModelDescription]:
        return {"Recorder": describe(("file", "overwrite", "sink")) | {"any_inputs": True}}

    def build(self, model: str, number: int, params: Params) -> tuple[Model, CreateResult]:
        if ("file" in params) == ("sink" in params):
            raise InputError("give one of file and sink")
        sink = (
            params["sink"]
            if "sink" in params
            else _CsvFile(Path(params["file"]), params.get("overwrite", False))
        )
        eid = f"Recorder-{number}"
        return _Entity(eid, sink), {"eid": eid}

    def finalize(self) -> None:
        for entity in self.models.values():
            if isinstance(entity.sink, _CsvFile):
                entity.sink.file.close()
