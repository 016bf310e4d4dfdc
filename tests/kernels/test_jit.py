import shutil
import subprocess
import sys

from tests.references import ROOT

CALLER = """
from ergm_kernels.compiling.jit import kernel
from ergm_kernels.graphs.callee import value

@kernel
def call():
    return value()
"""
CALLEE = "from ergm_kernels.compiling.jit import inner\n@inner\ndef value(): return {}"
SCRIPT = "from ergm_kernels.sampling.caller import call; print(call(), len(call.stats.cache_hits))"


def test_the_cache_is_used_and_a_changed_callee_in_another_package_is_seen(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    package = shutil.copytree(ROOT / "ergm_kernels", tmp_path / "ergm_kernels")
    (package / "sampling/caller.py").write_text(CALLER)

    def run(value):
        (package / "graphs/callee.py").write_text(CALLEE.format(value))
        words = [sys.executable, "-B", "-c", SCRIPT]
        return subprocess.check_output(words, cwd=tmp_path, text=True).split()

    assert [run(1), run(1), run(2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
