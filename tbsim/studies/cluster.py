"""Running jobs on a Dask cluster."""

import logging
import pickle
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any, TypeVar

from tbsim.arguments import argument
from tbsim.errors import RunError, refuse
from tbsim.studies.fingerprint import FINGERPRINT

Job = TypeVar("Job")
Result = TypeVar("Result")
_CONNECT_SECONDS = 15
_ANSWER_SECONDS = 120
_COUNT_SECONDS = 1.0
_POLL_SECONDS = 0.01


def _resume() -> str:
    return f"run the study again with {argument('resume', True)}, which keeps the finished runs."


def _guard() -> Callable[..., tuple[str, str, Any]]:
    """The function that workers run. Every job checks, since a worker can join at any time.

    It is nested and uses no global, so it is sent whole and runs where tbsim is old or missing.
    """

    def tbsim_job(expected: str, work: bytes, *arguments: Any) -> tuple[str, str, Any]:
        import pickle

        from distributed import get_worker

        found = "no tbsim that it can import"
        try:
            import tbsim

            found = f"tbsim {getattr(tbsim, '__version__', 'of no version')} (other sources)"
            from tbsim.studies import fingerprint

            found = fingerprint.FINGERPRINT
        except ImportError:
            pass
        result = pickle.loads(work)(*arguments) if found == expected else None
        return get_worker().address, found, result

    return tbsim_job


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        import distributed
    except ImportError:
        remedy = 'Install the extra from the checkout: pip install ".[cluster]".'
        raise refuse(argument("scheduler"), "dask.distributed is not installed.", remedy) from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RunError(
            f"No Dask scheduler answers at {address}: {error}\n"
            "  Check the address, and that the scheduler is running."
        ) from None
    # The client and its sender log a traceback for a lost scheduler, which is reported in words.
    logs = map(logging.getLogger, ("distributed.client", "distributed.batched"))
    before = {log: log.disabled for log in logs}
    for log in before:
        log.disabled = True
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close(timeout=_CONNECT_SECONDS)
        for log, was in before.items():
            log.disabled = was


def _lost(address: str) -> RunError:
    return RunError(
        f"The Dask scheduler at {address} stopped answering, or dropped the study's jobs.\n"
        f"  Start it again, and {_resume()}"
    )


def _result(future: Any, address: str) -> Any:
    try:
        worker, found, result = future.result(_ANSWER_SECONDS)
    except Exception as error:
        if future.status != "error":
            raise _lost(address) from None
        raise RunError(
            f"The cluster at {address} failed a job: {error!r}\n"
            f"  Look for the cause in the workers' logs, and then {_resume()}"
        ) from None
    if found != FINGERPRINT:
        raise RunError(
            f"The Dask worker at {worker} has {found}, but this is {FINGERPRINT}, so its numbers "
            "could differ and none are used.\n"
            f"  Install this tbsim on every worker, restart them, and {_resume()}"
        )
    return result


def on_cluster(
    work: Callable[..., Result],
    jobs: Iterable[Job],
    arguments: Callable[[Job], tuple[Any, ...]],
    address: str,
) -> Iterator[tuple[Job, Result]]:
    """Each job with its result, as they finish. A lost worker's jobs go to the others."""
    waiting, guard, packed = iter(jobs), _guard(), pickle.dumps(work)
    running: dict[Any, Job] = {}
    threads, counted, told = 0, -_COUNT_SECONDS, False
    with _connected(address) as client:
        while True:
            try:
                if time.monotonic() - counted >= _COUNT_SECONDS:
                    threads = sum(client.nthreads(callback_timeout=_ANSWER_SECONDS).values())
                    counted = time.monotonic()
                for job in islice(waiting, max(3 * max(threads, 2) - len(running), 0)):
                    running[
                        client.submit(guard, FINGERPRINT, packed, *arguments(job), pure=False)
                    ] = job
            except Exception as error:
                # Dask has many kinds of error for a connection that closes.
                if isinstance(error, OSError) or client.status != "running":
                    raise _lost(address) from None
                raise
            if not running:
                return
            if not threads and not told:
                logging.getLogger("tbsim").warning(
                    "Waiting for workers: the Dask scheduler at %s has none.", address
                )
            told = not threads
            if not (finished := [future for future in running if future.done()]):
                time.sleep(_POLL_SECONDS)
            for future in finished:
                yield running.pop(future), _result(future, address)
