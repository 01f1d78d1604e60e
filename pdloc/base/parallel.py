"""Run tasks on the local cores or on a Dask cluster, with the results in order either way."""

import os
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple, TypeVar

from pdloc.errors import InputError, PdlocError, warn

Task = TypeVar("Task")
Result = TypeVar("Result")

MAX_WORKERS = 256
_CONNECT_TIMEOUT_S = 10
# How often a waiting run counts the cluster's workers, and how long it goes on without any.
_ROLL_CALL_S, _WORKER_WAIT_S = 2.0, 60.0


class _Pool(NamedTuple):
    submit: Callable[..., Future[Any]]
    result: Callable[[Future[Any]], Any]
    slots: int


def ordered_map(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    workers: int | None = None,
    scheduler: str | None = None,
) -> Generator[Result, None, None]:
    """`function` of each task. Only a few tasks are drawn ahead, so memory does not grow with their number."""
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"the number of workers must be from 1 to {MAX_WORKERS}, not {workers}.")
    with _dask(scheduler) if scheduler else _threads(workers or _cores()) as pool:
        running: deque[Future[Result]] = deque()
        try:
            for task in tasks:
                running.append(pool.submit(function, task))
                if len(running) > pool.slots + 1:
                    yield pool.result(running.popleft())
            while running:
                yield pool.result(running.popleft())
        finally:
            for future in running:
                future.cancel()


def in_batches(
    function: Callable[[slice], Result], count: int, size: int, workers: int | None
) -> Iterator[Result]:
    """`function` of each run of `size` rows; of one empty run if there are none. One run needs no threads."""
    batches = [slice(start, start + size) for start in range(0, max(count, 1), size)]
    alone = len(batches) == 1 or workers == 1
    return map(function, batches) if alone else ordered_map(function, batches, workers)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _threads(workers: int) -> Iterator[_Pool]:
    """Threads suffice, as NumPy releases the GIL, and they ask nothing of the calling script."""
    from threadpoolctl import threadpool_limits

    # BLAS's own threads would only compete with ours, on matrices this small.
    with threadpool_limits(1, user_api="blas"), ThreadPoolExecutor(workers) as pool:
        yield _Pool(pool.submit, Future.result, workers)


@contextmanager
def _dask(address: str) -> Iterator[_Pool]:
    try:
        import distributed
    except ImportError as error:
        raise PdlocError(
            '--scheduler needs the extra pdloc[dask]; run: pip install "dask[distributed]"'
        ) from error
    connect: Any = distributed.Client
    try:
        client = connect(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise PdlocError(f"no Dask scheduler answers at {address}: {error}") from error

    def result(future: Future[Any]) -> Any:
        while not wait([future], _ROLL_CALL_S).done:
            # Cancelled futures do not end a wait.
            if future.cancelled():
                break
            _await_workers(client, address, "has lost its last worker")
        return future.result()

    with client:
        try:
            # Workers started together with the run need a moment.
            with suppress(TimeoutError):
                client.wait_for_workers(1, timeout=_CONNECT_TIMEOUT_S)
            threads = _await_workers(client, address, "has no worker")
            yield _Pool(client.get_executor(pure=False).submit, result, 2 * threads)
        except ModuleNotFoundError as error:
            raise PdlocError(
                f"install pdloc on the scheduler at {address} and on its workers: {error}"
            ) from error
        except (distributed.KilledWorker, CancelledError, TimeoutError) as error:
            cause = str(error) or "it was cancelled; check that the scheduler still runs."
            raise PdlocError(f"the Dask cluster at {address} could not finish the work: {cause}") from error


def _await_workers(client: Any, address: str, lack: str) -> int:
    """The cluster's threads, once it has any. Dask itself would wait for ever, and say nothing."""
    deadline = None
    while not (threads := _count_threads(client, address)):
        if deadline is None:
            deadline = time.monotonic() + _WORKER_WAIT_S
            warn(f"the Dask cluster at {address} {lack}; waiting up to {_WORKER_WAIT_S:g} s for one to join.")
        elif time.monotonic() > deadline:
            raise PdlocError(
                f"the Dask cluster at {address} {lack}, and none joined within {_WORKER_WAIT_S:g} s; "
                f"start one with: dask worker {address}"
            )
        time.sleep(_ROLL_CALL_S / 4)
    return threads


def _count_threads(client: Any, address: str) -> int:
    try:
        return int(sum(client.nthreads().values()))
    # A client that has lost its scheduler holds None in its place.
    except (OSError, AttributeError, RuntimeError) as error:
        raise PdlocError(f"the Dask scheduler at {address} no longer answers; start it again.") from error
