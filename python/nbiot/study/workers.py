# SPDX-License-Identifier: GPL-3.0-or-later
"""Where batches run: in this process, on local cores, or on a Dask cluster."""

import logging
import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from importlib import import_module

from .._version import VERSION
from ..errors import InputError
from .batch import Batch
from .tally import Tally

CONNECT_SECONDS = 10
RESUME = "run the same command to resume"


@dataclass(frozen=True)
class Workers:
    submit: Callable[[Batch], Future[dict[int, Tally]]]
    places: Callable[[], int]
    """How many batches to keep under way. A cluster's size can change."""


class _UnfitWorkerError(Exception):
    pass


def local(jobs: int | None = None) -> AbstractContextManager[Workers]:
    """By default, a process for each core that this one may use."""
    jobs = jobs or len(os.sched_getaffinity(0))
    return nullcontext(Workers(_run_here, lambda: 1)) if jobs == 1 else _processes(jobs)


@contextmanager
def cluster(address: str, warn: Callable[[str], None]) -> Iterator[Workers]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise InputError("--scheduler needs Dask; install python3-distributed") from None
    # Dask logs tracebacks for the same faults that are reported below in one line.
    for logger in ("distributed", "distributed.client", "asyncio"):
        logging.getLogger(logger).setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler at {address} ({error}); give tcp://HOST:PORT"
        ) from None

    had_workers = True

    def places() -> int:
        nonlocal had_workers
        threads = sum(client.nthreads().values())
        if had_workers and not threads:
            warn(f"the scheduler at {address} has no workers; waiting for one")
        had_workers = threads > 0
        # Twice the threads, so that no worker waits for the network.
        return 2 * threads or 1

    with client:
        executor = client.get_executor(pure=False)
        try:
            yield Workers(lambda batch: _submit_sealed(executor, batch), places)
        except KilledWorker:
            raise ChildProcessError(0, f"workers keep dying on one batch; {RESUME}") from None
        except _UnfitWorkerError as error:
            raise ChildProcessError(0, str(error)) from None
        except (CancelledError, OSError) as error:
            if isinstance(error, OSError) and error.errno:
                raise
            raise ConnectionError(0, f"lost the scheduler at {address}; {RESUME}") from None


def _submit_sealed(executor: Executor, batch: Batch) -> Future[dict[int, Tally]]:
    """The batch and its result travel as bytes.

    Dask unpickles a task outside any handler, in the scheduler too: a worker that lacks a module
    then dies, and the task waits for ever.
    """

    # Nested, so that it is sent whole and not as a name in this package.
    def run(sealed: bytes, version: str) -> bytes | str:
        try:
            if (found := import_module("gnuradio.nbiot").__version__) != version:
                return f"a worker has gr-nbiot {found}; install {version} there"
            return pickle.dumps(pickle.loads(sealed).run())
        except ModuleNotFoundError as error:
            return f"a worker lacks {error.name}; install it there"
        except ImportError as error:
            return f"a worker cannot load gr-nbiot ({error}); run gr_nbiot doctor there"

    tallies: Future[dict[int, Tally]] = Future()

    def unseal(done: Future[bytes | str]) -> None:
        try:
            if isinstance(answer := done.result(), str):
                raise _UnfitWorkerError(answer)
            tallies.set_result(pickle.loads(answer))
        except Exception as error:
            tallies.set_exception(error)

    executor.submit(run, pickle.dumps(batch), VERSION).add_done_callback(unseal)
    return tallies


def _run_here(batch: Batch) -> Future[dict[int, Tally]]:
    future: Future[dict[int, Tally]] = Future()
    future.set_result(batch.run())
    return future


@contextmanager
def _processes(jobs: int) -> Iterator[Workers]:
    others = set(multiprocessing.active_children())
    # A forked worker would share the folder's lock and FFTW's.
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _die_with_parent)

    def submit(batch: Batch) -> Future[dict[int, Tally]]:
        # A worker started here inherits the mask, and so leaves Ctrl-C to this process.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return pool.submit(batch.run)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    try:
        yield Workers(submit, lambda: jobs)
    except BrokenProcessPool:
        raise ChildProcessError(0, f"a worker died, perhaps short of memory; {RESUME}") from None
    finally:
        for child in set(multiprocessing.active_children()) - others:
            child.terminate()
        pool.shutdown()


def _die_with_parent() -> None:
    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
