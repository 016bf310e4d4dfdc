import subprocess
import sys

from tests.references import ROOT

SCRIPT = """
import numpy as np
from numba.core import typed_passes
kept = typed_passes.NativeLowering
del typed_passes.NativeLowering
from ergm_kernels.jit import inner, kernel
typed_passes.NativeLowering = kept  # numba itself needs it

@inner
def first(values):
    return values[0]

@kernel
def twice(values):
    return 2 * first(values)

print(twice(np.array([21])))
"""


def test_kernels_run_with_a_warning_when_a_private_interface_is_gone(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, tmp_path / "script.py"], cwd=ROOT, capture_output=True, text=True
    )
    assert done.stdout == "42\n", done.stderr
    assert "Results are the same, but come more slowly" in done.stderr
