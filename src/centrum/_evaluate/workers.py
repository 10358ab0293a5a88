"""Local processes, executors and Dask clusters behind one face."""

from __future__ import annotations

import contextlib
import os
import re
import sys
import tempfile
import time
import uuid
import warnings
from collections.abc import Collection, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from typing import TYPE_CHECKING, Any

from centrum._checks import is_number, whole_number
from centrum._errors import CentrumError, InputError
from centrum._evaluate import remote
from centrum._models.protocol import is_simulator

if TYPE_CHECKING:
    from centrum._evaluate.answers import Caller
    from centrum._types import Floats

MAX_LOCAL_WORKERS = 1024
#: Seconds that a cluster may be without workers before that is worth a word.
_DESERTED = 20.0
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


class WorkerLost(Exception):
    """The process that held a piece of work has ended."""


def open_pool(workers: Any) -> Pool | None:
    """None where the model is called in this process. Nothing is started before the first batch."""
    if workers is None or isinstance(workers, Pool):
        return workers
    if is_number(workers):
        if whole_number("workers", workers) > MAX_LOCAL_WORKERS:
            raise InputError(f"workers={workers} is above the limit of {MAX_LOCAL_WORKERS}. Use a Dask cluster.")
        return LocalPool(int(workers)) if workers > 1 else None
    if hasattr(workers, "get_executor") and hasattr(workers, "nthreads"):
        return DaskPool(workers)
    if isinstance(workers, ThreadPoolExecutor):
        return ThreadPool(workers)
    if isinstance(workers, Executor):
        return ExecutorPool(workers)
    raise InputError(f"workers must be a count, a concurrent.futures.Executor or a Dask client, not {workers!r}.")


class Pool:
    """Workers keep the model that they are sent, until `release`."""

    #: Whether work can go on after a worker has died.
    recovers = True
    #: Whether a death also takes the pieces that wait at the same worker, so that suspects must be tried alone.
    shares_deaths = False

    def __init__(self) -> None:
        self._caller: Caller | None = None
        self._token = ""
        self._model = b""
        self._submitted = 0

    @property
    def size(self) -> int:
        raise NotImplementedError

    @property
    def capacity(self) -> int:
        """How many pieces may be under way. Some wait in the queue, so that no worker waits for us."""
        return 2 * self.size

    @contextlib.contextmanager
    def serving(self, caller: Caller) -> Iterator[None]:
        """Held for the length of one batch."""
        if caller is not self._caller:
            self.release()
            self._model = self._pack(caller)
            self._caller, self._token, self._submitted = caller, uuid.uuid4().hex, 0
        yield

    def submit(self, points: Floats, with_model: bool) -> Future:
        raise NotImplementedError

    def result(self, future: Future) -> remote.Reply | None:
        try:
            return future.result()
        except BrokenExecutor as error:
            codes = re.search(r"exit codes of the workers are \{(.*?)\}", str(error))
            raise WorkerLost(f"it ended with {codes[1]}" if codes else "it ended abruptly") from error

    def watch(self) -> None:
        """Called while nothing finishes."""

    def abandon(self, running: Collection[Future]) -> None:
        for future in running:
            future.cancel()

    def release(self) -> None:
        """Have the workers close their copies of the model."""
        if self._caller is not None:
            self._caller = None
            # The workers may be gone, which must not hide why the run ended.
            with contextlib.suppress(Exception):
                self._release_everywhere()

    def close(self) -> None:
        self.release()

    def _release_everywhere(self) -> None:
        raise NotImplementedError

    def _pack(self, caller: Caller) -> bytes:
        import cloudpickle

        try:
            return cloudpickle.dumps(caller)
        except Exception as error:
            raise InputError(
                f"The model cannot be sent to other processes: {error}. Open such resources inside the model, "
                "or give a ThreadPoolExecutor as workers."
            ) from error


class LocalPool(Pool):
    """One executor for each process, so that a death is pinned on one piece and spares the others."""

    def __init__(self, size: int) -> None:
        super().__init__()
        self._size = size
        self._idle: list[Any] = []
        self._busy: dict[Future, Any] = {}
        self._has_model: set[Any] = set()
        self._threads = 1
        #: A worker that is killed cannot remove its temporary folders, so they all lie in this one.
        self._scratch: tempfile.TemporaryDirectory[str] | None = None

    @property
    def size(self) -> int:
        return self._size

    @property
    def capacity(self) -> int:
        return self._size

    def submit(self, points: Floats, with_model: bool) -> Future:
        # All at once, so that the run waits for their start only once.
        self._idle[:0] = [self._start() for _ in range(self.size - len(self._idle) - len(self._busy))]
        executor = self._idle.pop()
        model = None if executor in self._has_model and not with_model else self._model
        try:
            future = executor.submit(remote.answer, self._token, model, points, self._threads)
        except BrokenExecutor:
            executor.shutdown(kill_workers=True)
            return self.submit(points, True)
        self._has_model.add(executor)
        self._busy[future] = executor
        return future

    def result(self, future: Future) -> remote.Reply | None:
        executor = self._busy.pop(future)
        if isinstance(future.exception(), BrokenExecutor):
            self._has_model.discard(executor)
            executor.shutdown(kill_workers=True)
        else:
            self._idle.append(executor)
        return super().result(future)

    def abandon(self, running: Collection[Future]) -> None:
        while self._busy:
            self._busy.popitem()[1].shutdown(kill_workers=True)

    def close(self) -> None:
        self.release()
        while self._idle:
            self._idle.pop().shutdown(kill_workers=True)
        if self._scratch is not None:
            self._scratch.cleanup()
            self._scratch = None

    def _release_everywhere(self) -> None:
        holders, self._has_model = self._has_model.intersection(self._idle), set()
        wait([executor.submit(remote.release, self._token) for executor in holders], timeout=10)

    def _start(self) -> Any:
        import loky

        self._threads = max(1, loky.cpu_count() // self.size)
        self._scratch = self._scratch or tempfile.TemporaryDirectory(prefix="centrum-", ignore_cleanup_errors=True)
        executor = loky.ProcessPoolExecutor(
            1,
            initializer=remote.prepare_local_worker,
            initargs=(os.getpid(),),
            env=dict.fromkeys(_THREAD_VARIABLES, str(self._threads)) | {"TMPDIR": self._scratch.name},
        )
        # Its process starts with the first task.
        executor.submit(os.getpid)
        return executor


class ExecutorPool(Pool):
    """The caller's executor, which stays open. Which of its workers gets a piece is not ours to choose."""

    recovers = False

    def __init__(self, executor: Any) -> None:
        super().__init__()
        self._executor = executor

    @property
    def size(self) -> int:
        return getattr(self._executor, "_max_workers", None) or getattr(self._executor, "num_workers", None) or 32

    def submit(self, points: Floats, with_model: bool) -> Future:
        self._submitted += 1
        model = self._model if with_model or self._submitted <= self.size else None
        return self._submit(remote.answer, self._token, model, points, 1)

    def _submit(self, *call: Any) -> Future:
        try:
            return self._executor.submit(*call)
        except BrokenExecutor as error:
            future: Future = Future()
            future.set_exception(error)
            return future
        except RuntimeError as error:
            raise CentrumError(f"The workers take no more work: {error}. Keep them open for the run.") from error

    def _release_everywhere(self) -> None:
        wait([self._executor.submit(remote.release, self._token) for _ in range(self.size)], timeout=1)


class ThreadPool(ExecutorPool):
    """Threads share a plain function. A model that can be closed holds a simulator, so each thread gets its own."""

    def __init__(self, executor: ThreadPoolExecutor) -> None:
        from threadpoolctl import ThreadpoolController

        super().__init__(executor)
        self._libraries = ThreadpoolController()

    @contextlib.contextmanager
    def serving(self, caller: Caller) -> Iterator[None]:
        with super().serving(caller), self._libraries.limit(limits=1):
            yield

    def submit(self, points: Floats, with_model: bool) -> Future:
        if self._model:
            return super().submit(points, True)
        return self._submit(remote.attempt, self._caller, points)

    def _pack(self, caller: Caller) -> bytes:
        with contextlib.suppress(InputError):
            return super()._pack(caller) if is_simulator(caller.model) else b""
        return b""

    def _release_everywhere(self) -> None:
        remote.release(self._token)


class DaskPool(ExecutorPool):
    """The scheduler itself hands a lost worker's pieces to others, and gives up on one that kills several."""

    recovers = shares_deaths = True

    def __init__(self, client: Any) -> None:
        super().__init__(client.get_executor(pure=False))
        self._client = client
        self._threads, self._counted = 0, -float("inf")
        self._warn_at = time.monotonic() + _DESERTED

    @property
    def size(self) -> int:
        self.watch()
        return max(1, self._threads)

    def watch(self) -> None:
        """Workers come and go, also within a batch."""
        if time.monotonic() > self._counted + 2:
            with self._reaching_the_scheduler():
                self._threads = sum(self._client.nthreads().values())
            self._counted = time.monotonic()
        if self._threads:
            self._warn_at = time.monotonic() + _DESERTED
        elif time.monotonic() > self._warn_at:
            self._warn_at = float("inf")
            warnings.warn("The Dask cluster has no workers. The run waits until you start one.", RuntimeWarning, 1)

    def submit(self, points: Floats, with_model: bool) -> Future:
        with self._reaching_the_scheduler():
            return super().submit(points, with_model)

    def result(self, future: Future) -> remote.Reply | None:
        with self._reaching_the_scheduler():
            if isinstance(future.exception(), sys.modules["distributed"].KilledWorker):
                raise WorkerLost("it ended on several Dask workers in turn")
            return future.result()

    def _release_everywhere(self) -> None:
        self._client.run(remote.release, self._token, on_error="ignore")

    @contextlib.contextmanager
    def _reaching_the_scheduler(self) -> Iterator[None]:
        try:
            yield
        except (CentrumError, WorkerLost):
            raise
        except Exception as error:
            raise CentrumError(
                f"The Dask cluster failed ({str(error) or type(error).__name__}). Check that the scheduler runs, "
                "and that its workers have the same centrum installed."
            ) from error
