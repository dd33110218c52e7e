"""Independent jobs in this process, on local processes or on a Dask cluster."""

import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar, copy_context
from dataclasses import dataclass
from typing import Any, TypeVar

import joblib
import threadpoolctl

from bayesmort.errors import InputError
from bayesmort.runtime.limits import whole_number
from bayesmort.runtime.progress import show_progress

Key = TypeVar("Key")
Result = TypeVar("Result")
# None: one process a core. A number of processes, a scheduler's address, or a Dask Client.
Workers = Any

_in_worker: ContextVar[bool] = ContextVar("in_worker", default=False)
# A new process takes some seconds to load and compile, which fewer jobs do not earn back.
_JOBS_WORTH_PROCESSES = 8
_SECONDS_WITHOUT_WORKERS = 120
# Each holds a block of draws in memory.
MOST_THREADS = 2


@dataclass(frozen=True)
class Failure:
    message: str
    bad_input: bool = False


def cores() -> int:
    """How many cores one job may use."""
    return 1 if _in_worker.get() else joblib.cpu_count()


class _BlasLimit:
    """The limit belongs to the process, so only the last thread that needs it may lift it."""

    def __init__(self) -> None:
        self.lock, self.users, self.limits = threading.Lock(), 0, ExitStack()


_blas = _BlasLimit()


@contextmanager
def serial_algebra() -> Iterator[None]:
    """BLAS rounds differently for each number of threads, and NUTS turns that into other draws."""
    with _blas.lock:
        # Set anew each time, as another BLAS may have been loaded since.
        _blas.limits.enter_context(threadpoolctl.threadpool_limits(1, user_api="blas"))
        _blas.users += 1
    try:
        yield
    finally:
        with _blas.lock:
            _blas.users -= 1
            if not _blas.users:
                _blas.limits.close()


def on_threads(work: Callable[[Key], Result], items: Iterable[Key]) -> Iterator[Result]:
    """`map`, a few items ahead of its reader, for work that spends its time outside Python."""
    # xarray imports Dask when it first needs it, which fails if two threads do so at once.
    with suppress(ImportError):
        import dask.base  # noqa: F401
    threads = min(cores(), MOST_THREADS)
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for item in items:
            pending.append(pool.submit(copy_context().run, work, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def run_jobs(
    jobs: Mapping[Key, Callable[[], Any]], workers: Workers = None
) -> Iterator[tuple[Key, Any]]:
    """Yield each job's key and its result, or a Failure, as they finish."""
    if workers is None:
        workers = cores() if len(jobs) >= _JOBS_WORTH_PROCESSES else 1
    if isinstance(workers, str) or hasattr(workers, "submit"):
        yield from _on_dask(jobs, workers)
    elif whole_number("workers", workers, 1, 4096) == 1:
        yield from ((key, _attempt(job)) for key, job in jobs.items())
    else:
        yield from _on_processes(dict(jobs), workers)


def _attempt(job: Callable[[], Any]) -> Any:
    try:
        return job()
    except InputError as error:
        return Failure(str(error), bad_input=True)
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


def _work(key: Key, job: Callable[[], Any]) -> tuple[Key, Any]:
    token = _in_worker.set(True)
    try:
        with show_progress(False):
            return key, _attempt(job)
    finally:
        _in_worker.reset(token)


def _on_processes(pending: dict[Key, Callable[[], Any]], workers: int) -> Iterator[tuple[Key, Any]]:
    from joblib.externals.loky import BrokenProcessPool

    # loky renews a process that has grown, as by loading PyMC. It does so between jobs.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs", UserWarning)
    pool = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1, max_nbytes=None)
    try:
        for key, result in pool(joblib.delayed(_work)(*job) for job in list(pending.items())):
            del pending[key]
            yield key, result
    except BrokenProcessPool:
        # One dead process takes the pool with it. One job at a time shows whose fault it was.
        for job in pending.items():
            try:
                yield joblib.Parallel(2, max_nbytes=None)([joblib.delayed(_work)(*job)])[0]
            except BrokenProcessPool:
                yield job[0], Failure("its process died, perhaps for lack of memory")


def _on_dask(jobs: Mapping[Key, Callable[[], Any]], cluster: Any) -> Iterator[tuple[Key, Any]]:
    try:
        import distributed
    except ImportError:
        raise InputError("A Dask cluster needs the extra: install bayesmort[dask].") from None
    with ExitStack() as stack:
        client = cluster
        if isinstance(cluster, str):
            try:
                client = stack.enter_context(
                    distributed.Client(cluster, timeout=10, set_as_default=False)
                )
            except (OSError, ValueError) as error:
                raise InputError(f"No Dask scheduler answers at {cluster} ({error}).") from None
        # Wrapped, because Dask would otherwise look inside the arguments for tasks of its own.
        futures = {
            client.submit(lambda job=job: _work(None, job)[1], pure=False): key
            for key, job in jobs.items()
        }
        staffed = time.monotonic()
        while futures:
            for future in [future for future in futures if future.done()]:
                try:
                    result = future.result()
                except Exception as error:  # the job killed every worker that tried it
                    result = Failure(f"{type(error).__name__}: {error}")
                yield futures.pop(future), result
            if client.nthreads():
                staffed = time.monotonic()
            elif time.monotonic() - staffed > _SECONDS_WITHOUT_WORKERS:
                raise InputError(
                    f"The Dask cluster has had no workers for {_SECONDS_WITHOUT_WORKERS} s."
                )
            time.sleep(0.1)
