"""Monte Carlo work, cut into seeded chunks and run on an executor.

A chunk's size and seed follow from its number, and chunks are added up in order, so a job stops
at the same chunk with the same counts however many workers there are.
"""

from __future__ import annotations

import hashlib
import json
import math
import multiprocessing
import os
import signal
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, TypeAlias

import numpy as np

from ..checkpoint import Checkpoint
from ..errors import ToolError, check_int
from ..spool import keep_freed_memory

#: Part of each job's name in a checkpoint. Change it only if stored counts can no longer be added
#: to today's, as when a receiver changes: the old chunks then run again. New draws need no change.
COUNTS_VERSION = "0.1.0"
MAX_WORKERS = 1024
#: Chunks grow by a step each, so an easy job ends soon, up to this many steps.
MAX_STEPS = 64

Work: TypeAlias = Callable[[int, np.random.Generator], Counter[str]]


@dataclass
class Job:
    """Repeats `work` until each of the `watched` counts reaches `goal`, or `budget` is spent.

    Attributes:
        work: Takes a size and a generator, and returns counts. It must pickle.
        about: With `entropy`, all that decides the counts; it names the job in a checkpoint.
        spent: The size of the chunks that are in `counts`.
    """

    work: Work
    about: Any
    entropy: tuple[int, ...]
    step: int
    budget: int
    watched: Sequence[str] = ()
    goal: float = math.inf
    counts: Counter[str] = field(default_factory=Counter)
    spent: int = 0

    def __post_init__(self) -> None:
        text = json.dumps([COUNTS_VERSION, self.about, self.entropy], sort_keys=True)
        self.key = hashlib.sha256(text.encode()).hexdigest()[:20]
        self._planned = self._started = self._added = 0
        self._early: dict[int, tuple[int, Counter[str]]] = {}

    @property
    def score(self) -> int:
        return min((self.counts[name] for name in self.watched), default=0)

    @property
    def share(self) -> float:
        """How far the job has come, from 0 to 1."""
        return min(1.0, max(self.spent / self.budget, self.score / self.goal))

    @property
    def ahead(self) -> int:
        """The chunks that are started but not yet added."""
        return self._started - self._added

    @property
    def wants_more(self) -> bool:
        """Whether another chunk is likely to be needed. This bears only on speed."""
        if self.share == 1 or self._planned == self.budget:
            return False
        expected = (self.score + 1) * self._planned / max(self.spent, 1)
        return not self.ahead or expected < self.goal

    def start(self) -> tuple[int, int]:
        """The number and the size of the next chunk."""
        number = self._started
        size = min(self.step * min(number + 1, MAX_STEPS), self.budget - self._planned)
        self._started += 1
        self._planned += size
        return number, size

    def finish(self, number: int, size: int, counts: Counter[str]) -> None:
        self._early[number] = size, counts
        while self._added in self._early and self.share < 1:
            size, counts = self._early.pop(self._added)
            self.counts.update(counts)
            self.spent += size
            self._added += 1

    def chunk_name(self, number: int, size: int) -> str:
        return f"{self.key}/{number}/{size}"


def run_jobs(
    jobs: Sequence[Job],
    workers: int | None,
    executor: futures.Executor | None,
    checkpoint: str | os.PathLike[str] | None,
    progress: Callable[[float], object] | None,
) -> None:
    workers = count_workers(workers)
    store = None if checkpoint is None else Checkpoint(checkpoint, (job.key for job in jobs))
    running: dict[futures.Future[Counter[str]], tuple[Job, int, int]] = {}

    def fill(pool: futures.Executor) -> None:
        while len(running) < 2 * workers and (open_jobs := [j for j in jobs if j.wants_more]):
            job = min(open_jobs, key=lambda job: job.ahead)
            number, size = job.start()
            stored = store.get(job.chunk_name(number, size)) if store else None
            if stored is None:
                seed = np.random.SeedSequence(job.entropy, spawn_key=(number,))
                running[pool.submit(_run_chunk, job.work, size, seed)] = job, number, size
            else:
                job.finish(number, size, stored)

    with nullcontext(executor) if executor else local_pool(workers) as pool:
        try:
            fill(pool)
            while any(job.share < 1 for job in jobs):
                for future in futures.wait(running, return_when=futures.FIRST_COMPLETED).done:
                    job, number, size = running.pop(future)
                    if store:
                        store.put(job.chunk_name(number, size), future.result())
                    job.finish(number, size, future.result())
                if progress:
                    progress(sum(job.share for job in jobs) / len(jobs))
                fill(pool)
        except futures.BrokenExecutor:
            raise ToolError(
                "a worker process died, perhaps for lack of memory; try again with fewer workers"
            ) from None
        except futures.CancelledError:
            raise ToolError(
                "the executor dropped some work; check the cluster, and resume"
            ) from None
        finally:
            for future in running:
                future.cancel()


def any_stored(jobs: Sequence[Job], checkpoint: str | os.PathLike[str]) -> bool:
    """Whether a checkpoint holds the first chunk of any of these jobs."""
    store = Checkpoint(checkpoint, (job.key for job in jobs))
    firsts = (job.chunk_name(0, min(job.step, job.budget)) for job in jobs)
    return any(store.get(name) is not None for name in firsts)


def count_workers(workers: int | None) -> int:
    """`workers`, or else the cores that this process may use."""
    if workers is not None:
        return check_int("workers", workers, 1, MAX_WORKERS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_pool(workers: int) -> Iterator[futures.Executor]:
    """Processes on this machine; for one worker, only a thread."""
    pool: futures.Executor
    if workers == 1:
        pool = futures.ThreadPoolExecutor(1)
    else:
        pool = futures.ProcessPoolExecutor(workers, initializer=_prepare_worker)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _prepare_worker() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()


@cache
def _one_thread() -> Callable[[], AbstractContextManager[object]]:
    """Every core has a worker already, and BLAS threads on top of that only contend."""
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:  # a board's image lacks it
        return nullcontext
    return partial(ThreadpoolController().limit, limits=1)


def _run_chunk(work: Work, size: int, seed: np.random.SeedSequence) -> Counter[str]:
    keep_freed_memory()
    with _one_thread()():
        return work(size, np.random.Generator(np.random.SFC64(seed)))
