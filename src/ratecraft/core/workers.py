"""Independent tasks, run in this process or on a Dask cluster through the same code."""

import logging
import operator
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import reduce
from itertools import islice
from typing import Any, TypeVar

from pydantic import Field

from ratecraft.core.errors import RatecraftError
from ratecraft.core.local_cluster import local_client
from ratecraft.core.parallel import usable_cores
from ratecraft.core.progress import progress
from ratecraft.core.settings import Settings
from ratecraft.version import __version__

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")

# Starting workers takes a few seconds, in which one process would read this many pieces.
_WORTH_WORKERS = 6
_SCHEDULER_GONE = "The Dask scheduler went away. Start it again and rerun; a search resumes."


class ClusterSettings(Settings):
    scheduler: str | None = None
    """Address of a Dask scheduler, such as `tcp://127.0.0.1:8786`. Unset, work stays local."""
    timeout: float = Field(5, gt=0)
    """Seconds to wait for the scheduler, and for a worker when it has none."""
    scratch: str | None = None
    """A folder that all workers share, for sorting a large book by policy. Unset: the temporary
    folder of this machine.
    """


class Workers:
    """Runs `function(shared, task)`. All but the files of a book travels in the arguments."""

    def __init__(
        self, client: Any = None, timeout: float = 0, closing: ExitStack | None = None
    ) -> None:
        """With `closing`, a long pass starts workers on this machine, which end with it."""
        self._client = client
        self._timeout = timeout
        self._closing = closing
        self._sent: tuple[object, Any] | None = None

    @property
    def local(self) -> bool:
        return self._client is None or self._closing is not None

    def run(
        self, function: Callable[[Shared, Task], Result], shared: Shared, tasks: Sequence[Task]
    ) -> Iterator[tuple[int, Result]]:
        """Yield each task's position and result, as they finish."""
        if self._client is None:
            for position, task in enumerate(tasks):
                yield position, function(shared, task)
            return
        pending = {self._submit(function, shared, task): n for n, task in enumerate(tasks)}
        while pending:
            for future in self._finished(list(pending)):
                yield pending.pop(future), self._result(future, ", or lower `group_size`")

    def each(
        self,
        function: Callable[[Shared, Task], Result],
        shared: Shared,
        tasks: Sequence[Task],
        label: str,
    ) -> Iterator[Result]:
        """The results in the order of the tasks, with few held at a time.

        A task may run twice, if its worker dies.
        """
        worth = len(tasks) >= _WORTH_WORKERS and usable_cores() > 1
        if worth and self._client is None and self._closing is not None:
            self._client = self._closing.enter_context(local_client(len(tasks)))
        if self._client is None:
            return progress((function(shared, task) for task in tasks), label, len(tasks))
        return progress(self._in_order(function, shared, tasks), label, len(tasks))

    def fold(
        self,
        function: Callable[[Shared, Task], Result],
        shared: Shared,
        tasks: Sequence[Task],
        label: str,
        combine: Callable[[Result, Result], Result] = operator.add,
    ) -> Result:
        """Combined in the order of the tasks, so any workers give the same sum to the last bit."""
        return reduce(combine, self.each(function, shared, tasks, label))

    def _in_order(
        self, function: Callable[[Shared, Task], Result], shared: Shared, tasks: Sequence[Task]
    ) -> Iterator[Result]:
        ahead = 2 * sum(self._client.nthreads().values()) + 2
        futures = (self._submit(function, shared, task) for task in tasks)
        pending = deque(islice(futures, ahead))
        try:
            while pending:
                result = self._result(pending.popleft())
                pending.extend(islice(futures, 1))
                yield result
        except RatecraftError:
            # A running task cannot be stopped, and might write to a folder that is cleared next.
            with suppress(RatecraftError):
                for future in pending:
                    self._finished([future])
            raise

    def _submit(
        self, function: Callable[[Shared, Task], Result], shared: Shared, task: Task
    ) -> Any:
        # Scattered data dies with the worker that holds it. As the result of a task it stays
        # with the scheduler, which makes it again on another worker.
        if self._sent is None or self._sent[0] is not shared:
            self._sent = shared, self._client.submit(_Parcel.open, _Parcel(shared), pure=False)
        return self._client.submit(_call, self._sent[1], _Parcel((function, task)), pure=False)

    def _finished(self, futures: list[Any]) -> Any:
        from distributed import wait

        while True:
            try:
                with self._client.as_current():
                    return wait(futures, self._timeout, return_when="FIRST_COMPLETED").done
            except TimeoutError:
                self.require_worker()
            except CancelledError as error:
                raise RatecraftError(_SCHEDULER_GONE) from error

    def _result(self, future: Any, remedy: str = "") -> Any:
        from distributed import KilledWorker

        try:
            self._finished([future])
            return future.result()
        except KilledWorker as error:
            raise RatecraftError(
                "One task ended several Dask workers in a row, most likely for want of "
                f"memory. Give the workers more{remedy}."
            ) from error
        except CancelledError as error:
            raise RatecraftError(_SCHEDULER_GONE) from error

    def require_worker(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=self._timeout)
        except (TimeoutError, OSError) as error:
            if self.local:
                raise RatecraftError(
                    "The workers on this machine have ended, most likely for want of memory. Set "
                    "the environment variable OMP_NUM_THREADS to fewer cores, and run again."
                ) from error
            raise RatecraftError(
                "The Dask scheduler has no worker. Start one with `dask worker ADDRESS`, "
                "or raise cluster.timeout."
            ) from error


class _Parcel:
    """Keeps Dask from searching the contents for keys and collections of its own."""

    def __init__(self, content: object) -> None:
        self.content = content

    def open(self) -> Any:
        return self.content


def _call(shared: object, parcel: _Parcel) -> object:
    function, task = parcel.open()
    return function(shared, task)


def _installed_version() -> str:
    """The code's own: the metadata of an editable install keeps the version that it came with."""
    return __version__


@contextmanager
def connect(settings: ClusterSettings) -> Iterator[Workers]:
    if settings.scheduler is None:
        with ExitStack() as closing:
            yield Workers(timeout=settings.timeout, closing=closing)
        return
    import dask
    from distributed import Client

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(settings.scheduler, timeout=settings.timeout)
    except (OSError, ValueError) as error:
        raise RatecraftError(
            f"No Dask scheduler answers at {settings.scheduler}. Start one with `dask scheduler`, "
            "correct cluster.scheduler, or unset it to work on this machine."
        ) from error
    with client, dask.config.set({"distributed.admin.large-graph-warning-threshold": "1TB"}):
        workers = Workers(client, settings.timeout)
        workers.require_worker()
        for address, found in client.run(_installed_version, on_error="return").items():
            if found != __version__:
                raise RatecraftError(
                    f"The Dask worker at {address} does not run ratecraft {__version__}. "
                    "Install the same version on every worker."
                )
        yield workers
