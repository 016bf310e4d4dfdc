import asyncio
import errno
import gc
import logging
import os
import signal
import socket
import threading
import weakref
from contextlib import suppress

import dask
import numpy as np
import psutil
import pytest
from dask.utils import key_split
from distributed import Client

from pipeline.cluster.cluster import open_cluster
from pipeline.cluster.keys import security_from, temporary_key
from pipeline.cluster.local import usable_cores
from pipeline.cluster.task import report_progress, should_stop
from pipeline.cluster.work import Once
from pipeline.config.cluster import ClusterSettings
from pipeline.errors import ClusterError, InputError, StorageError
from pipeline.interrupts import no_lost_interrupts, uninterrupted
from tests.cluster.toys import (
    Steps,
    alive,
    die,
    die_once_a_step,
    driver_process,
    hold,
    holders,
    listening,
    pid,
    square,
    throw,
    wait_until,
)


def local(folder, say=lambda line: None, **keys):
    return open_cluster(ClusterSettings(**keys), folder, say)


def run(cluster, *work, **options):
    return cluster.run(work, task_memory=1, more_to_come=True, **options)


def go_when(count, folder):
    return lambda: len(holders(folder)) == count and (folder / "go").touch()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with local(tmp_path_factory.mktemp("cluster"), workers=2, retries=1) as cluster:
        yield cluster


def test_many_sequences_take_turns_and_keep_their_order(cluster):
    work = [Steps(f"chain{number}", 3, square) for number in range(50)]
    turns = []
    for each in work:
        each.completed = lambda result, each=each: (
            each.results.append(result),
            turns.append(result),
        )
    assert run(cluster, *work) == {}
    assert all(each.results == [0, 1, 4] for each in work)
    # Only the one that the other worker holds may lag.
    assert turns[: turns.index(1)].count(0) >= 49


def test_workers_are_separate_single_threaded_processes(cluster, tmp_path):
    run(cluster, *(Steps(name, 1, hold, tmp_path) for name in "ab"), tick=go_when(2, tmp_path))
    for process_id, _ in holders(tmp_path):
        assert psutil.Process(process_id).ppid() == os.getpid()
        assert psutil.Process(process_id).environ()["OPENBLAS_NUM_THREADS"] == "1"
        assert [host for host, _ in listening(process_id)] == ["127.0.0.1"]  # TLS, and no HTTP
    assert {host for host, _ in listening(os.getpid())} == {"127.0.0.1"}
    workers = cluster.client.scheduler_info(n_workers=-1)["workers"].values()
    assert [each["nthreads"] for each in workers] == [1, 1]


def test_only_failures_without_progress_count(cluster, tmp_path):
    unlucky = Steps("unlucky", 2, die_once_a_step, tmp_path)
    bystanders = [Steps(f"bystander{number}", 5, square) for number in range(4)]
    faulty = Steps("faulty", 1, throw, ValueError("no such thing"))
    given_up = run(cluster, unlucky, Steps("doomed", 1, die), faulty, *bystanders)
    assert set(given_up) == {"doomed", "faulty"}
    assert "2 times in a row: its worker died" in given_up["doomed"]
    assert "ValueError: no such thing" in given_up["faulty"]
    assert unlucky.results == [0, 1]
    assert all(each.results == [0, 1, 4, 9, 16] for each in bystanders)


def test_a_result_that_cannot_be_sent_is_a_failure(cluster):
    assert "pickle" in run(cluster, Steps("a", 1, lambda step: threading.Lock()))["a"]


@pytest.mark.parametrize(
    ("thrown", "raised"),
    [(InputError("said"), InputError), (OSError(errno.ENOSPC, "said"), StorageError)],
)
def test_errors_that_end_the_run_reach_the_driver(cluster, thrown, raised):
    with pytest.raises(raised, match="said"):
        run(cluster, Steps("a", 1, throw, thrown))


def test_an_interrupt_tells_running_tasks_to_stop(cluster, tmp_path):
    def interrupt():
        if holders(tmp_path):
            assert not (tmp_path / "stopped").exists()
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(cluster, Steps("a", 1, hold, tmp_path), tick=interrupt)
    wait_until((tmp_path / "stopped").exists)


def test_progress_reaches_the_drivers_thread(cluster):
    heard = []
    cluster.on_progress(lambda news: heard.append((news["step"], threading.current_thread())))
    run(cluster, Steps("a", 2, lambda step: report_progress({"step": np.int64(step)})))
    report_progress({"step": "outside a task"})
    assert heard == [(0, threading.current_thread()), (1, threading.current_thread())]
    assert not should_stop()


def test_the_dashboard_groups_tasks_by_sequence(cluster):
    names = ["chain3", "response-12-up"]
    run(cluster, *(Steps(name, 2, square) for name in names))
    keys = cluster.client.run_on_scheduler(
        lambda dask_scheduler: [entry[0] for entry in dask_scheduler.transition_log]
    )
    assert {key_split(key) for key in keys if key.startswith(("chain3-", "response"))} == {
        "chain3",
        "response_12_up",
    }


def test_a_client_without_the_key_is_refused(cluster, tmp_path):
    address = cluster.client.scheduler.address
    with temporary_key(tmp_path) as other_key:
        stranger = security_from(other_key)
        # It trusts the scheduler, so the refusal is the scheduler's.
        stranger.tls_ca_file = cluster.client.security.tls_ca_file
        with pytest.raises(OSError, match=r"Timed out|TLS"):
            Client(address, security=stranger, timeout=1, set_as_default=False)
    with pytest.raises(OSError, match=r"Timed out|closed"):
        Client(address.replace("tls", "tcp"), timeout=1, set_as_default=False)
    with Client(address, security=cluster.client.security, set_as_default=False) as owner:
        assert owner.status == "running"


def dependencies(cluster):
    def on_scheduler(dask_scheduler):
        tasks = dask_scheduler.tasks.values()
        return {key_split(t.key): {key_split(d.key) for d in t.dependencies} for t in tasks}

    return cluster.client.run_on_scheduler(on_scheduler)


def test_a_graph_runs_on_one_worker_and_later_work_depends_on_it(cluster):
    reads = [dask.delayed(pid)(k, dask_key_name=f"read-{k}") for k in range(4)]
    first = Once("first", dask.delayed(set)(reads, dask_key_name="join-0"))
    run(cluster, first)
    assert len(first.result - {os.getpid()}) == len(first.result) == 1
    run(cluster, *(Once(name, os.getpid, after=["first"]) for name in ("left", "right")))
    run(cluster, Once("last", os.getpid, after=["left", "right"]))
    found = dependencies(cluster)
    assert (found["join"], found["left"], found["last"]) == ({"read"}, {"join"}, {"left", "right"})


def test_losing_a_result_neither_holds_up_later_work_nor_repeats_earlier(tmp_path):
    def count():
        with (tmp_path / "runs").open("a") as runs:
            runs.write("x")
        return os.getpid()

    with local(tmp_path / "cluster", workers=2, retries=0) as cluster:
        run(cluster, *(Steps(name, 1, hold, tmp_path) for name in "ab"), tick=go_when(2, tmp_path))
        run(cluster, Once("c", count), Once("d", count))
        run(cluster, Once("e", os.getpid, after="cd"), middle := Once("f", os.getpid, after="cd"))
        run(cluster, *(Once(name, os.getpid) for name in "cd"))  # which lets go of the first two
        os.kill(middle.result, signal.SIGKILL)
        wait_until(lambda: len(cluster.client.nthreads()) == 1)
        assert run(cluster, last := Once("g", os.getpid, after="ef")) == {}
    assert last.result != middle.result
    assert (tmp_path / "runs").read_text() == "xx"


def test_an_error_inside_a_graph_reaches_the_driver(cluster):
    with pytest.raises(InputError, match="line 3"):
        run(cluster, Once("a", dask.delayed(len)(dask.delayed(throw)(0, InputError("line 3")))))


def test_memory_caps_the_workers_and_nothing_stays_behind(tmp_path, capfd):
    def global_state():
        logger = logging.getLogger("distributed")
        children = {child.pid for child in psutil.Process().children()}
        return repr(dask.config.config), logger.handlers, children, listening(os.getpid())

    said, work = [], [Steps(name, 2, pid) for name in "abc"]
    with socket.socket() as rival:
        with suppress(OSError):  # Then it is busy already.
            rival.bind(("127.0.0.1", 8787))
            rival.listen()
        before = global_state()
        with local(tmp_path, said.append, workers=2) as cluster:
            assert [line.partition("?")[0] for line in said] == [f"Dashboard: {cluster.dashboard}"]
            cluster.run(work, task_memory=10**15)
        assert global_state() == before
    assert len({process_id for each in work for process_id in each.results}) == 1
    assert "at most 1 of 2 workers" in said[1]
    assert {path.name for path in tmp_path.iterdir()} == {"dask.log", "logs"}
    assert capfd.readouterr() == ("", "")


def test_it_works_inside_an_event_loop_as_in_a_notebook(tmp_path):
    async def cell():
        with local(tmp_path, workers=1) as cluster:
            work = Steps("a", 3, square)
            run(cluster, work)
        return work.results

    assert asyncio.run(cell()) == [0, 1, 4]


def test_an_interrupt_waits_for_the_end_of_a_delicate_step():
    steps = []

    before = signal.signal(signal.SIGTERM, lambda *_: steps.append("interrupted"))
    try:
        with uninterrupted():
            signal.raise_signal(signal.SIGTERM)
            steps.append("finished")
    finally:
        signal.signal(signal.SIGTERM, before)
    assert steps == ["finished", "interrupted"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_that_python_drops_is_sent_again(number):
    class Doomed:
        def __del__(self):
            signal.raise_signal(number)

    def drop_it_and_wait():
        Doomed()
        threading.Event().wait(30)

    before = {signal.SIGINT: signal.signal(signal.SIGINT, signal.SIG_IGN)}
    before.setdefault(number, signal.signal(number, signal.default_int_handler))
    try:
        with no_lost_interrupts(), pytest.raises(KeyboardInterrupt):
            drop_it_and_wait()
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)


def test_workers_that_cannot_start_show_why(tmp_path):
    settings = ClusterSettings(workers=1)
    with (
        pytest.raises(ClusterError, match="No module named 'absent'") as caught,
        open_cluster(settings, tmp_path, lambda line: None, preload=["absent"]) as cluster,
    ):
        run(cluster, Steps("a", 1, square))
    assert "Traceback" not in str(caught.value)


def test_workers_end_with_their_driver_and_import_no_namesake(tmp_path):
    (tmp_path / "decoy" / "pipeline").mkdir(parents=True)
    (tmp_path / "decoy" / "pipeline" / "__init__.py").write_text("raise SystemExit('the decoy')")
    with driver_process(tmp_path, cwd=tmp_path / "decoy", workers=1) as driver:
        wait_until(lambda: holders(tmp_path))
        ((worker, _),) = holders(tmp_path)
        assert os.getpgid(worker) != driver.pid
        os.killpg(driver.pid, signal.SIGINT)
        assert driver.wait() == 130
        assert driver.stderr.read() == ""
    wait_until(lambda: not alive(worker))


def test_small_work_runs_on_threads_that_leave_nothing_in_memory(tmp_path):
    def use_a_cluster():
        with open_cluster(ClusterSettings(), tmp_path, print, ties=100) as cluster:
            assert run(cluster, work := Steps("a", 3, pid)) == {}
            assert work.results == [os.getpid()] * 3
            assert {host for host, _ in listening(os.getpid())} == {"127.0.0.1"}
            dask_cluster = cluster._pool.cluster
            workers = [thread._worker for thread in dask_cluster.workers.values()]
            return list(map(weakref.ref, [dask_cluster.scheduler, *workers]))

    parts = use_a_cluster()
    wait_until(lambda: gc.collect() is not None and not any(part() for part in parts), seconds=20)


@pytest.mark.parametrize(
    ("variables", "cores"),
    [
        ({"NCPUS": "3"}, 3),
        ({"PBS_NP": "4"}, 4),
        ({"PBS_NP": "16", "PBS_NUM_PPN": "8"}, 8),  # on two nodes
        ({"SLURM_CPUS_ON_NODE": "2"}, 2),
        ({"NCPUS": "all", "PBS_NP": "0", "PBS_NUM_PPN": "128"}, 64),
    ],
)
def test_a_run_inside_a_job_keeps_to_the_jobs_cores(monkeypatch, variables, cores):
    monkeypatch.setattr("pipeline.cluster.local.CPU_COUNT", 64)
    monkeypatch.setattr(os, "environ", variables)
    assert usable_cores() == cores


def test_many_tasks_of_a_kind_are_counted_and_shown_as_one(cluster):
    work = [Once(f"pass{k}", os.getpid, is_done=k < 5) for k in range(25)]
    tallies = []
    run(cluster, *work, tick=lambda: tallies.append(cluster.tally()))
    assert (tallies[0], cluster.tally()) == ({"pass": (5, 25)}, {"pass": (25, 25)})
    run(cluster, Once("total", os.getpid, after=[each.name for each in work]))
    assert dependencies(cluster)["total"] == {"pass"}
