# SPDX-License-Identifier: GPL-3.0-or-later
"""Where batches run: in this process, on local cores, or on a Dask cluster."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial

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

    def threads() -> int:
        return sum(client.nthreads().values())

    with client:
        if not threads():
            warn(f"the scheduler at {address} has no workers yet; waiting for one")
        executor = client.get_executor(pure=False)
        try:
            # Twice the threads, so that no worker waits for the network.
            yield Workers(partial(executor.submit, Batch.run), lambda: 2 * threads() or 1)
        except KilledWorker:
            raise ChildProcessError(0, f"workers keep dying on one batch; {RESUME}") from None
        except ModuleNotFoundError as error:
            if not str(error.name).startswith("gnuradio"):
                raise
            raise ChildProcessError(0, f"a worker lacks {error.name}; install it there") from None
        except (CancelledError, OSError) as error:
            if isinstance(error, OSError) and error.errno:
                raise
            raise ConnectionError(0, f"lost the scheduler at {address}; {RESUME}") from None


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
