import os
import subprocess
import sys

from tests.references import ROOT

SCRIPT = """
import sys
from pipeline.cli import main
from pipeline.interface.commands import terms
terms.main = lambda options: exec("raise KeyboardInterrupt")
sys.exit(main(["terms"]))
"""


def test_an_interrupt_inside_generated_code_exits_with_130(tmp_path):
    (tmp_path / "interrupted.py").write_text(SCRIPT)
    done = subprocess.run(
        [sys.executable, "-m", "interrupted"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
    )
    assert done.returncode == 130
