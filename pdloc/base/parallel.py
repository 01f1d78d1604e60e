"""Run tasks on the local cores or on a Dask cluster, with the results in order either way."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from pdloc.errors import InputError, PdlocError

Task = TypeVar("Task")
Result = TypeVar("Result")

MAX_WORKERS = 256
_CONNECT_TIMEOUT_S = 10


def ordered_map(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    workers: int | None = None,
    scheduler: str | None = None,
) -> Generator[Result, None, None]:
    """`function` of each task. Only a few tasks are drawn ahead, so memory does not grow with their number."""
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"the number of workers must be from 1 to {MAX_WORKERS}, not {workers}.")
    with _dask(scheduler) if scheduler else _threads(workers or _cores()) as (submit, slots):
        running: deque[Any] = deque()
        try:
            for task in tasks:
                running.append(submit(function, task))
                if len(running) > slots + 1:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            for future in running:
                future.cancel()


def in_batches(
    function: Callable[[slice], Result], count: int, size: int, workers: int | None
) -> list[Result]:
    """`function` of each run of `size` rows; of one empty run if there are none. One run needs no threads."""
    batches = [slice(start, start + size) for start in range(0, max(count, 1), size)]
    alone = len(batches) == 1 or workers == 1
    return list(map(function, batches) if alone else ordered_map(function, batches, workers))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _threads(workers: int) -> Iterator[tuple[Callable[..., Any], int]]:
    """Threads suffice, as NumPy releases the GIL, and they ask nothing of the calling script."""
    from threadpoolctl import threadpool_limits

    # BLAS's own threads would only compete with ours, on matrices this small.
    with threadpool_limits(1, user_api="blas"), ThreadPoolExecutor(workers) as pool:
        yield pool.submit, workers


@contextmanager
def _dask(address: str) -> Iterator[tuple[Callable[..., Any], int]]:
    try:
        import distributed
    except ImportError as error:
        raise PdlocError(
            '--scheduler needs the extra pdloc[dask]; run: pip install "dask[distributed]"'
        ) from error
    from concurrent.futures import CancelledError

    connect: Any = distributed.Client
    try:
        client = connect(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise PdlocError(f"no Dask scheduler answers at {address}: {error}") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_TIMEOUT_S * 6)
            yield (
                (lambda function, task: client.submit(function, task, pure=False)),
                2 * sum(client.nthreads().values()),
            )
        except ModuleNotFoundError as error:
            raise PdlocError(
                f"install pdloc on the scheduler at {address} and on its workers: {error}"
            ) from error
        except (distributed.KilledWorker, CancelledError, TimeoutError) as error:
            raise PdlocError(f"the Dask cluster at {address} could not finish the work: {error}") from error
