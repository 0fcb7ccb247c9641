"""Chunks, workers and checkpoints."""

import os
from concurrent.futures import Executor, Future

import pytest

from cpmss import Channel, InputError, Link, ToolError, Waveform, sim
from cpmss.sim import Scenario
from cpmss.sim.workers import Job, run_jobs

SCENARIO = Scenario(Link(Waveform(), 2), Channel("rayleigh", 3))
SWEEP = {"ebn0_db": [10, 30, 60], "min_errors": 1000, "max_symbols": 250_000, "seed": 5}


class Counting(Executor):
    """Runs each chunk at once, and acts as if Ctrl-C were pressed after `limit` of them."""

    def __init__(self, limit=None):
        self.chunks, self.limit = 0, limit

    def submit(self, function, *args):
        if self.chunks == self.limit:
            raise KeyboardInterrupt
        self.chunks += 1
        future = Future()
        future.set_result(function(*args))
        return future


@pytest.fixture(scope="module")
def reference():
    return sim.ber(SCENARIO, **SWEEP, workers=1)


@pytest.mark.parametrize("workers", [2, 5])
def test_any_number_of_processes_gives_the_same_counts(workers, reference):
    assert sim.ber(SCENARIO, **SWEEP, workers=workers) == reference
    assert [point.stopped for point in reference] == ["errors", "errors", "budget"]


def test_a_point_depends_on_the_seed_and_not_on_its_neighbours(reference):
    alone = SWEEP | {"ebn0_db": 30, "workers": 1}
    assert sim.ber(SCENARIO, **alone) == [reference[1]]
    assert sim.ber(SCENARIO, **alone | {"seed": 6}) != [reference[1]]


def test_chunks_that_finish_out_of_order_are_added_in_order():
    job = Job(None, None, (0,), step=10, budget=1000, watched=["errors"], goal=5)
    chunks = [job.start() for _ in range(4)]
    for number, size in reversed(chunks):
        job.finish(number, size, {"errors": 3})
    assert (job.spent, job.counts["errors"], job.share) == (10 + 20, 6, 1)


def test_an_interrupted_sweep_resumes(reference, tmp_path):
    settings = SWEEP | {"workers": 1, "checkpoint": tmp_path / "sweep"}
    whole, rest, again = Counting(), Counting(), Counting()
    sim.ber(SCENARIO, **SWEEP, workers=1, executor=whole)
    with pytest.raises(KeyboardInterrupt):
        sim.ber(SCENARIO, **settings, executor=Counting(limit=6))
    with settings["checkpoint"].open("a") as file:
        file.write("\n" + settings["checkpoint"].read_text().splitlines()[-1][:-9])  # a crash
    assert sim.ber(SCENARIO, **settings, executor=rest) == reference
    assert 0 < rest.chunks <= whole.chunks - 4
    assert sim.ber(SCENARIO, **settings, executor=again) == reference
    assert again.chunks == 0


@pytest.mark.parametrize(
    "change",
    [
        {"max_symbols": 300_000},
        {"min_errors": 100},
        {"seed": 6},
        {"scenario": Scenario(Link(Waveform(), 2, 0.3), Channel("rayleigh", 3))},
    ],
)
def test_a_checkpoint_never_changes_a_result(change, tmp_path):
    settings = SWEEP | {"scenario": SCENARIO, "ebn0_db": 30, "max_symbols": 70_000, "workers": 1}
    sim.ber(**settings, checkpoint=tmp_path / "sweep")
    changed = settings | change
    assert sim.ber(**changed, checkpoint=tmp_path / "sweep") == sim.ber(**changed)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"my notes\n", "not a cpmss checkpoint"),
        (b"\xff\x00", "not a cpmss checkpoint"),
        (b'{"format": "cpmss-checkpoint", "version": 2}', "upgrade cpmss"),
    ],
)
def test_other_files_are_refused_and_left_alone(content, cause, tmp_path):
    path = tmp_path / "file"
    path.write_bytes(content)
    with pytest.raises(InputError, match=cause):
        sim.ber(SCENARIO, 5, checkpoint=path)
    assert path.read_bytes() == content


def test_progress_rises_to_one():
    shares = []
    sim.ber(SCENARIO, **SWEEP, workers=1, progress=shares.append)
    assert 0 < shares[0] < shares[-1] == 1


class Fatal:
    """Work that ends the process that unpickles it."""

    def __reduce__(self):
        return os._exit, (1,)


def test_a_worker_that_dies_is_reported():
    with pytest.raises(ToolError, match="worker process died"):
        run_jobs([Job(Fatal(), None, (0,), 1, 1)], 2, None, None, None)
