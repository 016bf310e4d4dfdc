"""A scheduler that is already running."""

import signal
import socket

import dask
import pytest
from distributed import Client

from pipeline.cluster.cluster import open_cluster
from pipeline.cluster.keys import temporary_key
from pipeline.config.cluster import ClusterSettings
from pipeline.errors import ClusterError, InputError
from tests.cluster.toys import (
    Steps,
    driver_process,
    hold,
    holders,
    running_scheduler,
    square,
    wait_until,
)


@pytest.fixture
def key(tmp_path):
    with temporary_key(tmp_path) as path:
        yield path


@pytest.fixture
def theirs(key):
    with running_scheduler(key) as cluster:
        yield cluster


@pytest.fixture
def settings(theirs, key):
    return ClusterSettings(
        address=theirs.scheduler_address, tls_ca_file=key, tls_cert=key, tls_key=key
    )


def test_a_given_client_is_used_and_left_open(theirs, tmp_path):
    work = [Steps(name, 3, square) for name in "abc"]
    with Client(theirs) as client:
        with open_cluster(ClusterSettings(), tmp_path, print, client) as cluster:
            assert cluster.run(work, task_memory=1) == {}
        assert client.submit(square, 3).result() == 9
    assert all(each.results == [0, 1, 4] for each in work)


def test_an_interrupt_stops_our_tasks_and_leaves_the_scheduler(theirs, settings, tmp_path):
    def interrupt():
        if holders(tmp_path):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), open_cluster(settings, tmp_path, print) as cluster:
        cluster.run([Steps("a", 1, hold, tmp_path)], task_memory=1, tick=interrupt)
    wait_until((tmp_path / "stopped").exists)
    assert len(theirs.scheduler.workers) == 1


def test_a_task_goes_on_after_its_worker_was_retired(theirs, settings, tmp_path):
    work, said = Steps("a", 1, hold, tmp_path), []

    def replace_the_worker():
        if holders(tmp_path) and not (tmp_path / "go").exists():
            theirs.scale(0)
            wait_until((tmp_path / "stopped").exists)
            wait_until(lambda: not theirs.workers)
            (tmp_path / "go").touch()
            theirs.scale(1)

    with open_cluster(settings, tmp_path, said.append) as cluster:
        assert cluster.run([work], task_memory=1, tick=replace_the_worker) == {}
    assert work.results == [0]
    assert any(line.startswith("Trying a again") for line in said)


def test_ctrl_c_while_connecting_ends_the_process(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with driver_process(tmp_path, address=address) as driver, silent.accept()[0]:
            driver.send_signal(signal.SIGINT)
            assert (driver.wait(timeout=60), driver.stderr.read()) == (130, "")


def test_losing_the_scheduler_ends_the_run(theirs, settings, tmp_path):
    def close():
        if holders(tmp_path):
            theirs.close()

    with (
        dask.config.set({"distributed.comm.timeouts.connect": "3s"}),
        pytest.raises(ClusterError, match="Lost the connection"),
        open_cluster(settings, tmp_path, print) as cluster,
    ):
        cluster.run([Steps("a", 1, hold, tmp_path)], task_memory=1, tick=close)


def test_a_scheduler_that_is_gone_or_needs_keys_is_named(theirs, settings, tmp_path):
    keyless = ClusterSettings(address=settings.address)
    with pytest.raises(InputError, match="tls_cert"), open_cluster(keyless, tmp_path, print):
        pass
    (tmp_path / "junk").write_text("no key")
    junk = settings.model_copy(update={"tls_cert": tmp_path / "junk"})
    with pytest.raises(ClusterError, match="SSL"), open_cluster(junk, tmp_path, print):
        pass
    theirs.close()
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}),
        pytest.raises(ClusterError, match=f"Cannot connect to the scheduler at {settings.address}"),
        open_cluster(settings, tmp_path, print),
    ):
        pass
