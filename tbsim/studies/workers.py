"""Running jobs on threads."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from itertools import islice
from typing import TypeVar

from tbsim.arrays import Progress, no_progress

Job = TypeVar("Job")
Result = TypeVar("Result")


def core_count() -> int:
    """The cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def on_threads(
    work: Callable[[Job, Progress], Result], jobs: Iterable[Job], workers: int | None
) -> Iterator[tuple[Job, Result]]:
    """Each job with its result, as they finish. The kernels release the interpreter's lock."""
    workers, stop, waiting = workers or core_count(), threading.Event(), iter(jobs)

    def unless_stopped(_: float) -> None:
        if stop.is_set():
            raise futures.CancelledError

    pool = futures.ThreadPoolExecutor(workers)
    running: dict[futures.Future[Result], Job] = {}
    try:
        while True:
            for job in islice(waiting, 2 * workers - len(running)):
                running[pool.submit(work, job, unless_stopped)] = job
            if not running:
                return
            # With a timeout, since an endless wait hides Ctrl-C on some systems.
            for done in futures.wait(running, 0.2, futures.FIRST_COMPLETED).done:
                yield running.pop(done), done.result()
    finally:
        stop.set()
        pool.shutdown(wait=False, cancel_futures=True)


def in_order(
    jobs: Sequence[Callable[[Progress], Result]],
    workers: int | None,
    progress: Progress = no_progress,
) -> list[Result]:
    """The jobs' results in the jobs' order, and so the same whatever the workers."""
    results = {}
    for index, result in on_threads(lambda i, stop: jobs[i](stop), range(len(jobs)), workers):
        results[index] = result
        progress(len(results) / len(jobs))
    return [results[index] for index in range(len(jobs))]
