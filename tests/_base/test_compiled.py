import subprocess
import sys

from clinc._base.compiled import kernel


def test_a_kernel_runs_where_there_is_no_place_for_its_cache(monkeypatch):
    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])
    assert kernel()(lambda x: x + 1)(2) == 3


def test_code_compiled_before_an_upgrade_does_not_break_the_new_code(tmp_path):
    source = """
from typing import NamedTuple
from clinc._base.compiled import kernel
class Old(NamedTuple):
    x: float
@kernel()
def twice(pair):
    return 2 * pair.x
print(twice(Old(2.0)))
"""
    for name in ("Old", "Renamed"):
        (tmp_path / "loops.py").write_text(source.replace("Old", name))
        command = [sys.executable, "-B", "-c", "import loops"]
        assert subprocess.check_output(command, cwd=tmp_path, text=True) == "4.0\n"


def test_a_kernel_runs_where_its_cache_is_full(monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("numba.core.caching.IndexDataCacheFile.save", full)
    assert kernel()(lambda x: x + 2)(2) == 4
