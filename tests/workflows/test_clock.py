import pytest

from pipeline.workflows.chain import Clock


@pytest.mark.parametrize(
    ("saving", "max_time", "seconds"), [(0.1, None, 3), (2, None, 10), (99, None, 60), (99, 30, 10)]
)
def test_slow_saves_lengthen_segments_within_limits(saving, max_time, seconds):
    clock = Clock(1000, max_time)
    clock.allow_for(saving)
    clock.allow_for(0)
    assert clock.seconds() == seconds
