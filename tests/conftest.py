import compileall
import gc
import os

import pytest
from hypothesis import HealthCheck, settings

from tests import forks

# As the command does: the matrices are small, and the other core has tests of its own.
os.environ.update({f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")})
gc.set_threshold(50_000)
forks.keep_environment()

pytest.register_assert_rewrite("tests.runs")

# The first example pays for compilation, so there is no deadline.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    """Hundreds of processes import the source, and may be told not to keep its bytecode."""
    if not hasattr(config, "workerinput"):
        for package in ("pipeline", "ergm_kernels"):
            compileall.compile_dir(config.rootpath / package, quiet=2)


@pytest.fixture(scope="module", autouse=True)
def _local_workers_are_forks(request):
    with pytest.MonkeyPatch.context() as patch:
        if "tests/cluster/" not in request.node.nodeid:
            patch.setattr("subprocess.Popen", forks.forking_workers())
        yield


# Under `-n`, each file goes whole to the next free worker. At first one worker compiles the sampler
# while the other runs what needs none of it. The long files follow, and the short ones come last.
ORDER = (
    "workflows/fit/test_references",
    "tests/cluster/",
    "kernels/summaries/",
    "workflows/resume/",
    "interface/api/",
    "workflows/",
    "interface/",
    "store/",
    "kernels/",
    "",
)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: [each in item.nodeid for each in ORDER].index(True))
