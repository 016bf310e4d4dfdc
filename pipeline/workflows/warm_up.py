"""Imported by local workers while they wait, so that their first task starts at once."""

from numba.core.registry import cpu_target

import pipeline.chains.segment  # noqa: F401

# numba would do this, for some tenths of a second, on loading its first kernel.
cpu_target.target_context.refresh()
