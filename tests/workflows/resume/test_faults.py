"""Whatever strikes a local run, it ends with the numbers of an unbroken one."""

import errno
import signal
import subprocess
import time
from functools import partial

import pytest

from pipeline.chains.checkpoints import InFiles
from pipeline.chains.schedule import Schedule
from pipeline.chains.segment import Segment, run_segment
from tests.barrier import checkpoint_of
from tests.cluster.toys import listening, wait_until
from tests.networks import result_in, write_model
from tests.runs import (
    CHECKPOINT,
    MIDWAY,
    assert_same_fit,
    checkpoints_in,
    read_json,
    run,
    saved_draws,
    started,
    tracks_in,
    workers_of,
)

pytest_plugins = ["tests.runs"]


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def checkpoint(out, name, which):
    (path,) = out.glob(
        f"work/checkpoints/*/{name}-{tracks_in(out)[name]['checkpoints'][which]}.npz"
    )
    return path


def test_a_driver_that_is_killed_or_interrupted_at_the_worst_moments(model, reference, out):
    one = "cluster.workers=1"
    (out / "figures").mkdir(parents=True)
    (out / "figures" / "mine.png").write_text("the user's own")
    # Each blow falls at the first of its moments. The chains are held too, or they might finish.
    rows, deletion = r"rename .*/rows/c\.\d+\.0", r"remove .*/checkpoints/.*\.npz"
    last = rf"rename .*/chain4-{tracks_in(reference)['chain4']['rows']}\.npz"
    for blow, moments in (
        (signal.SIGTERM, {r"rename .*/run\.json": 0}),
        (signal.SIGKILL, {rows: 0, CHECKPOINT: 2}),
        (signal.SIGINT, {rows: 0, CHECKPOINT: 2}),
        (signal.SIGKILL, {CHECKPOINT: 3}),
        (signal.SIGKILL, {deletion: 0, last: 0}),
    ):
        before = saved_draws(out)
        with started(model, out, one, hold=moments) as driver:
            driver.wait_for(partial(driver.barrier.held, next(iter(moments))))
            before, earlier = saved_draws(out), before
            driver.signal(blow)
            said = driver.ends_with(-blow if blow == signal.SIGKILL else 130)
        assert blow == signal.SIGKILL or said.endswith("the same command goes on.\n")
        assert "damaged" not in said
        assert earlier <= before <= saved_draws(out) < saved_draws(reference)
        wait_until(lambda: not workers_of(out))

    assert "Going on with the run" in run(model, out, one).stderr
    assert_same_fit(out, reference)
    assert (out / "figures" / "mine.png").read_text() == "the user's own"


def run_stale_copy(out, last_draw):
    """What a worker that was given up for dead does: it runs chain 1 to an earlier point."""
    schedule = Schedule(**read_json(out / "state.json")["schedule"])
    stages = [
        stage.model_copy(update={"draws": min(stage.draws, last_draw - schedule.first_draw(k))})
        for k, stage in enumerate(schedule.stages)
        if schedule.first_draw(k) < last_draw
    ]
    (folder,) = out.glob("work/checkpoints/*")
    run_segment(Segment("chain1", 0, 1, stages, InFiles(out / "work" / "prepared.npz", folder)))


def test_killed_workers_a_second_driver_and_a_stale_copy_of_a_chain(model, reference, out):
    with started(model, out, hold=MIDWAY) as driver:
        workers = driver.held_workers(2).values()
        driver.wait_for(lambda: tracks_in(out)["chain1"]["rows"])
        for process in (driver.process, *workers):
            assert {host for host, _ in listening(process.pid)} == {"127.0.0.1"}

        refusal = run(model, out, status=4).stderr
        assert f"Another command (process {driver.process.pid} on " in refusal

        run_stale_copy(out, 7)
        run_stale_copy(out, tracks_in(out)["chain1"]["checkpoints"][-1])
        assert "chain1-7.npz" in checkpoints_in(out)
        for worker in workers:
            worker.kill()
        said = driver.ends_with(0)
    assert "again: its worker died" in said
    assert "damaged" not in said
    assert_same_fit(out, reference)


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    try:
        mount = ["mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", disk]
        subprocess.run(mount, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("a full disk needs the right to mount a tmpfs")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def fill(disk):
    with (disk / "ballast").open("ab", buffering=0) as file:
        try:
            while True:
                file.write(bytes(1 << 20))
        except OSError as error:
            return error.errno == errno.ENOSPC


def test_a_full_disk(model, reference, small_disk):
    out = small_disk / "run"
    with started(model, out, hold=MIDWAY) as driver:
        driver.held_workers(2)
        assert fill(small_disk)
        driver.barrier.open()
        # Again and again, because the run frees space as it prunes.
        wait_until(lambda: fill(small_disk) and driver.process.poll() is not None)
        assert "No space left on device" in driver.ends_with(4)
    saved = saved_draws(out)
    assert 0 < saved < saved_draws(reference)

    assert fill(small_disk)
    assert "No space left on device" in run(model, out, status=4).stderr
    assert saved_draws(out) == saved

    (small_disk / "ballast").unlink()
    assert "damaged" not in run(model, out).stderr
    assert_same_fit(out, reference)


def test_max_time_and_then_damage_to_every_kind_of_file(model, reference, out):
    drawn, limits = [0], ("estimation.max_time=0.5s", "cluster.workers=1")
    # In so short a time, a busy machine may not get as far as the barrier.
    while len(set(drawn)) < 3 or not all(track["rows"] for track in tracks_in(out).values()):
        with started(model, out, *limits, hold={CHECKPOINT: 2}) as driver:
            wait_until(lambda: driver.barrier.held() or driver.process.poll() is not None)
            time.sleep(0.5)
            driver.ends_with(3)
            assert "max_time of 0.5 s" in " ".join(driver.printed.split())
        assert result_in(out)["verdict"] == "not_converged"
        drawn.append(saved_draws(out))
    assert drawn == sorted(drawn)

    flip_a_bit(checkpoint(out, "chain1", -1))
    emptied = [path.write_bytes(b"") for path in out.glob("work/checkpoints/*/chain2-*")]
    flip_a_bit(out / "traces.zarr/tracks/chain3/rows/c.0.0")
    for name in ("", "tracks", "tracks/chain4", "tracks/chain4/rows"):
        (out / "traces.zarr" / name / "zarr.json").write_text("{")
    (out / "work" / "prepared.npz").write_bytes(b"PK")

    said = run(model, out).stderr
    assert said.count("A checkpoint of chain1 is damaged") == 1
    assert said.count("A checkpoint of chain2 is damaged") == len(emptied)
    assert "trace of chain3 is damaged" in said
    assert "trace of chain4 is damaged" in said
    assert_same_fit(out, reference)


def test_a_chain_past_its_retry_limit_is_left_out_and_retried(model, reference, out):
    with started(model, out, "cluster.workers=1", "cluster.retries=0", hold=MIDWAY) as driver:
        ((name, worker),) = driver.held_workers(1).items()
        driver.wait_for(lambda: driver.heartbeat["running"] == [name])
        worker.kill()
        said = driver.ends_with(0)
    number = int(name.removeprefix("chain"))
    assert f"Giving up on {name}" in said
    assert f"Chain {number} failed and was left out" in said
    statuses = {chain["chain"]: chain["status"] for chain in result_in(out)["chains"]}
    assert statuses == dict.fromkeys([1, 2, 3, 4], "used") | {number: "failed"}

    assert "left out" not in run(model, out).stderr
    result = result_in(out)
    assert [chain["status"] for chain in result["chains"]] == ["used"] * 4
    # The schedule was made from three chains, so the figures agree only within their errors.
    for ours, theirs in zip(result["estimates"], result_in(reference)["estimates"], strict=True):
        assert abs(ours["estimate"] - theirs["estimate"]) < 4 * (ours["mc_se"] + theirs["mc_se"])


def test_a_run_that_is_killed_among_its_side_runs(tmp_path):
    model = write_model(
        tmp_path,
        ["Arc", "Reciprocity"],
        n_nodes=600,
        estimation={"route": "response"},
        cluster={"workers": 1},
    )
    unbroken, out = tmp_path / "unbroken", tmp_path / "broken"
    run(model, unbroken)
    assert result_in(unbroken)["se_method"] == "response"

    def begun():
        return [name for name, t in tracks_in(out).items() if "response" in name and t["rows"]]

    with started(model, out, hold={checkpoint_of("[^/]*response[^/]*"): 1}) as driver:
        driver.wait_for(begun)
        driver.signal(signal.SIGKILL)
        driver.ends_with(-signal.SIGKILL)
    assert saved_draws(out) < saved_draws(unbroken)
    # One side run is to be made again, and so is the way to the forks.
    flip_a_bit(out / "traces.zarr" / "tracks" / begun()[0] / "rows" / "c.0.0")
    for name in ("chain1", "chain2"):
        checkpoint(out, name, -1).unlink()
    assert "is damaged or gone" in run(model, out).stderr
    assert_same_fit(out, unbroken)
