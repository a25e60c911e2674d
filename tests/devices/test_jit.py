import subprocess
import sys


def test_it_runs_where_no_cache_can_be_written():
    code = (
        "import numba.core.caching as caching\n"
        "def refuse(self): raise PermissionError\n"
        "caching._CacheLocator.ensure_cache_path = refuse\n"
        "from mosaik_tcl.devices.jit import compiled\n"
        "import colorsys\n"
        "print(compiled(entry=True)(colorsys.rgb_to_yiq)(1.0, 1.0, 1.0)[0])"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert round(float(printed), 6) == 1
