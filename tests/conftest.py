import compileall

import pytest
from hypothesis import HealthCheck, settings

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
