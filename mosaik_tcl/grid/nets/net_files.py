"""Nets from files: pandapower's own, and MATPOWER and CIM through its converters."""

import contextlib
import copy
import hashlib
import io
import json
import logging
import re
import tempfile
import zipfile
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from mosaik_tcl.base.errors import InputError
from mosaik_tcl.files.text import decode, read_bytes
from mosaik_tcl.grid.nets import matpower

Net = Any  # a pandapowerNet
NOTICES = "_notices"  # a key of a converted net
_read: dict[bytes, Net] = {}
_OPENDSS = (
    r"(?im)^\s*(new\s+\"?(object=)?(circuit|line|load|transformer)\.|(redirect|compile)\s+\S)"
)


@contextlib.contextmanager
def _converting(what: str, data: bytes, name: str, needs: str | None) -> Iterator[str]:
    """Gives a path with the ending that the converter goes by."""
    if needs and not find_spec(needs):
        raise InputError(f'is {what}, which needs the extra: pip install ".[converters]"')
    muted = logging.root.manager.disable
    logging.disable(logging.CRITICAL)  # their loggers have no common name
    try:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, name).write_bytes(data)
            yield str(Path(folder, name))
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"is {what} that pandapower cannot convert ({type(error).__name__}: {error});"
            " export it again"
        ) from None
    finally:
        logging.disable(muted)


def _matpower(data: bytes, text: str | None) -> Any:
    code = re.search(r"(?m)^[^%\n]*\bmpc\.(bus|branch|gen)\s*\([^\n]*\)\s*=[^=]", text or "")
    if text and code:  # many distribution cases turn kW and ohms into MW and pu this way
        raise InputError(
            f"line {text.count(chr(10), 0, code.start()) + 1}: changes the case's tables by MATLAB"
            " code, which is not run here; write the case out with savecase first"
        )
    name, needs = ("case.m", "matpowercaseframes") if text else ("case.mat", None)
    with _converting("a MATPOWER case", text.encode() if text else data, name, needs) as path:
        net, notices = matpower.read(path)
    net[NOTICES] = notices
    return net


def _cim(data: bytes, name: str, head: bytes) -> Any:
    with _converting("a CIM model", data, name, "lxml") as path:
        from pandapower.converter.cim.cim2pp.from_cim import from_cim

        net = from_cim(file_list=[path], cgmes_version="3.0" if b"CIM100" in head else "2.4.15")
        if net.bus.empty:
            raise InputError("is a CIM model without buses; zip its EQ, SSH and TP files together")
        net[NOTICES] = ["the converter numbers a CIM model's buses itself; the map has their names"]
        return net


def _archive(data: bytes, path: Path) -> Any:
    import pandapower

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
        if "xl/workbook.xml" in names:
            return pandapower.from_excel(str(path))
        models = [name for name in names if name.lower().endswith(".xml")]
        head = archive.open(models[0]).read(4000) if models else b""
    return _cim(data, "model.zip", head)


def copied(net: Any) -> Any:
    """A quicker deep copy: standard types are plain values, and result templates are shared."""
    types = net.get("std_types") if isinstance(net, dict) else None
    if not isinstance(types, dict):
        return copy.deepcopy(net)
    own = {
        kind: {name: dict(each) for name, each in named.items()} for kind, named in types.items()
    }
    templates = {id(each): each for key, each in net.items() if key.startswith("_empty_res")}
    return copy.deepcopy(net, {id(types): own} | templates)


def read(path: Path) -> Any:
    """The content decides the format. The cases of a batch share one conversion."""
    data = read_bytes(path)
    key = hashlib.sha256(data).digest()
    if key not in _read:
        net = _converted(data, path)
        _read.clear()
        _read[key] = net
    return copied(_read[key])


def _converted(data: bytes, path: Path) -> Any:
    import pandapower

    try:
        if data.startswith(b"PK"):
            return _archive(data, path)
        if data.startswith(b"MATLAB"):
            return _matpower(data, None)
        text = decode(data)
        if not text.lstrip().startswith("{"):
            if re.search(r"mpc\.bus\s*=", text):
                return _matpower(data, text)
            if "rdf:RDF" in text[:4000]:
                return _cim(data, "model.xml", data[:4000])
            if re.search(_OPENDSS, text):
                raise InputError(
                    "is an OpenDSS model. It is not read, since pandapower's converter is 50 % off"
                    " on the IEEE 13 feeder; convert and check it yourself, and save it with"
                    " pandapower.to_json"
                )
        json.loads(text)
        return pandapower.from_json(io.StringIO(text))
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}: is not JSON; save the net with pandapower.to_json"
        ) from None
    except Exception as error:
        raise InputError(
            f"is no pandapower net ({error}); save it with pandapower.to_json"
        ) from None
