"""Runs one function over many items: here, on local processes, or on a Dask cluster.

Each way yields (position, result) as results come, with an exception in place of the result where
the item killed its worker. Only a few items are handed out ahead, so that stopping is quick.
"""

import multiprocessing.util
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from itertools import islice
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from daq.errors import SourceError
from identification.errors import RigError
from pullback.errors import argument

Item = TypeVar("Item")
Result = TypeVar("Result")

_POLL_S = 0.1
_AHEAD = 3
"""Items handed out for each worker, so that none waits for the next."""
_CONNECT_S = 5.0
_NO_WORKERS_S = 60.0
_MOST_WINDOWS_PROCESSES = 61


class WorkerDiedError(Exception):
    """The process that had this item died, again when the item was tried once more."""


def on_processes(
    function: Callable[[Item], Result],
    items: Iterable[tuple[int, Item]],
    jobs: int,
    cancel: threading.Event,
) -> Generator[tuple[int, Result | WorkerDiedError]]:
    """On `jobs` local processes. When one dies, the items then under way are tried one by one."""
    items = iter(items)
    while suspects := (yield from _until_one_dies(function, items, jobs, _AHEAD * jobs, cancel)):
        untried = iter(suspects)
        while culprits := (yield from _until_one_dies(function, untried, 1, 1, cancel)):
            yield from ((position, WorkerDiedError()) for position, _ in culprits)


def on_cluster(
    function: Callable[[Item], Result],
    items: Iterable[tuple[int, Item]],
    address: str,
    cancel: threading.Event,
) -> Generator[tuple[int, Result | WorkerDiedError]]:
    """On the workers of a Dask scheduler, which itself hands a dead worker's items to another."""
    with _client(address) as client:
        from distributed import KilledWorker

        running: dict[Future[Result], tuple[int, Item]] = {}
        pool, size = client.get_executor(pure=False), _ClusterSize(client, address)
        for future in _completions(pool, function, iter(items), running, size.capacity, cancel):
            if future.cancelled():
                raise size.lost()
            died = isinstance(future.exception(), KilledWorker)
            yield running[future][0], WorkerDiedError() if died else future.result()


def _until_one_dies(
    function: Callable[[Item], Result],
    items: Iterator[tuple[int, Item]],
    jobs: int,
    at_once: int,
    cancel: threading.Event,
) -> Generator[tuple[int, Result], None, list[tuple[int, Item]]]:
    """Returns the items that were under way when a process died; none if none did."""
    running: dict[Future[Result], tuple[int, Item]] = {}
    try:
        with _process_pool(jobs) as pool:
            for future in _completions(pool, function, items, running, lambda: at_once, cancel):
                yield running[future][0], future.result()
    except BrokenProcessPool:
        return list(running.values())
    return []


def _completions(
    pool: Executor,
    function: Callable[[Item], Result],
    items: Iterator[tuple[int, Item]],
    running: dict[Future[Result], tuple[int, Item]],
    at_once: Callable[[], int],
    cancel: threading.Event,
) -> Iterator[Future[Result]]:
    """Each future as it completes. It stays in `running` until the caller has dealt with it."""
    while not cancel.is_set():
        for position, item in islice(items, max(at_once() - len(running), 0)):
            try:
                running[pool.submit(function, item)] = (position, item)
            except BrokenProcessPool:
                running[Future()] = (position, item)
                raise
        if not running:
            return
        for future in wait(running, _POLL_S, FIRST_COMPLETED).done:
            yield future
            del running[future]


class _Processes(ProcessPoolExecutor):
    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        """Blocks Ctrl-C while workers start, since it would end their imports in a traceback."""
        with ExitStack() as restore:
            if sys.platform != "win32":
                mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
                restore.callback(signal.pthread_sigmask, signal.SIG_SETMASK, mask)
            return super().submit(fn, *args, **kwargs)


@contextmanager
def _process_pool(jobs: int) -> Iterator[Executor]:
    # Spawned, as on Windows and macOS: forking a process that has threads is not safe.
    context = multiprocessing.get_context("spawn")
    parent_pipe, held = context.Pipe(duplex=False)
    jobs = min(jobs, _MOST_WINDOWS_PROCESSES) if sys.platform == "win32" else jobs
    pool = _Processes(jobs, context, initializer=_become_worker, initargs=(parent_pipe,))
    with parent_pipe, held:
        try:
            yield pool
        finally:
            held.close()
            pool.shutdown(cancel_futures=True)


def _become_worker(parent_pipe: Connection) -> None:
    """Use one core, leave Ctrl-C to the parent, and end as soon as it closes the pipe or dies."""
    from threadpoolctl import threadpool_limits

    def follow_parent() -> None:
        try:
            parent_pipe.poll(None)
        finally:
            # Blosc has made a semaphore, and the parent would print a warning that it leaked.
            multiprocessing.util._run_finalizers(0)  # type: ignore[attr-defined]
            os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow_parent, daemon=True).start()
    threadpool_limits(1)
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
        os.environ[variable] = "1"  # for the libraries that are not loaded yet


@contextmanager
def _client(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise RigError('A scheduler needs Dask: pip install "pullback[cluster]".') from None
    try:
        host, port = get_address_host_port(address)
    except ValueError:
        host, port = "", 0
    if not host or not 0 < port < 2**16:
        raise RigError(
            f'{argument("scheduler")} takes an address like tcp://10.0.0.1:8786, not "{address}".'
        )
    import asyncio

    try:
        with ThreadPoolExecutor(1) as aside:  # the caller may have an event loop of its own
            aside.submit(asyncio.run, _shake_hands(address)).result()
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except Exception:  # what answers may be anything, such as the dashboard
        raise SourceError(
            f"No Dask scheduler answers at {address}. Check the address, and that it is running."
        ) from None
    with client:
        yield client


async def _shake_hands(address: str) -> None:
    """Dask's client waits for ever on a port that accepts it and then says nothing."""
    import asyncio

    from distributed import Security
    from distributed.comm import connect

    security = Security().get_connection_args("client")
    async with asyncio.timeout(_CONNECT_S):
        await (await connect(address, _CONNECT_S, **security)).close()


class _ClusterSize:
    """Counts a cluster's threads once a second, and gives up on one that has none."""

    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address
        self._threads = 0
        self._counted = -1.0
        self._had_workers = time.monotonic()

    def capacity(self) -> int:
        """How many items to have under way."""
        now = time.monotonic()
        if self._client.status != "running":
            raise self.lost()
        if now - self._counted > 1:
            try:
                self._threads, self._counted = sum(self._client.nthreads().values()), now
            except OSError:
                raise self.lost() from None
        if self._threads:
            self._had_workers = now
        elif now - self._had_workers > _NO_WORKERS_S:
            raise SourceError(
                f"The Dask scheduler at {self._address} has had no workers for "
                f"{_NO_WORKERS_S:g} s. Start some, and run this again to resume."
            )
        return max(_AHEAD * self._threads, 1)

    def lost(self) -> SourceError:
        return SourceError(
            f"The Dask scheduler at {self._address} is gone. Restart it, and run this again "
            "to resume."
        )
