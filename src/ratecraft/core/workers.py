"""Independent tasks, run in this process or on a Dask cluster through the same code."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any, TypeVar

from pydantic import Field

from ratecraft.core.errors import RatecraftError
from ratecraft.core.settings import Settings
from ratecraft.version import __version__

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")


class ClusterSettings(Settings):
    scheduler: str | None = None
    """Address of a Dask scheduler, such as `tcp://127.0.0.1:8786`. Unset, work stays local."""
    timeout: float = Field(5, gt=0)
    """Seconds to wait for the scheduler, and for a worker when it has none."""


class Workers:
    """Runs `function(shared, task)`. Everything travels in the arguments: no disk is shared."""

    def __init__(self, client: Any = None, timeout: float = 0) -> None:
        self._client = client
        self._timeout = timeout
        self._sent: tuple[object, Any] | None = None

    @property
    def local(self) -> bool:
        return self._client is None

    def run(
        self, function: Callable[[Shared, Task], Result], shared: Shared, tasks: Sequence[Task]
    ) -> Iterator[tuple[int, Result]]:
        """Yield each task's position and result, as they finish."""
        if self._client is None:
            for position, task in enumerate(tasks):
                yield position, function(shared, task)
            return
        from distributed import KilledWorker, wait

        # Scattered data dies with the worker that holds it. As the result of a task it stays
        # with the scheduler, which makes it again on another worker.
        if self._sent is None or self._sent[0] is not shared:
            self._sent = shared, self._client.submit(_Parcel.open, _Parcel(shared), pure=False)
        pending = {
            self._client.submit(function, self._sent[1], task, pure=False): position
            for position, task in enumerate(tasks)
        }
        while pending:
            try:
                done = wait(list(pending), timeout=self._timeout, return_when="FIRST_COMPLETED")
            except TimeoutError:
                self.require_worker()
                continue
            for future in done.done:
                try:
                    result = future.result()
                except KilledWorker as error:
                    raise RatecraftError(
                        "One task ended several Dask workers in a row, most likely for want of "
                        "memory. Give the workers more, or lower `group_size`."
                    ) from error
                except CancelledError as error:
                    raise RatecraftError(
                        "The Dask scheduler went away. Start it again and rerun; a search resumes."
                    ) from error
                yield pending.pop(future), result

    def require_worker(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=self._timeout)
        except (TimeoutError, OSError) as error:
            raise RatecraftError(
                "The Dask scheduler has no worker. Start one with `dask worker ADDRESS`, "
                "or raise cluster.timeout."
            ) from error


class _Parcel:
    """Keeps Dask from searching the contents for keys and collections of its own."""

    def __init__(self, content: object) -> None:
        self.content = content

    def open(self) -> object:
        return self.content


def _installed_version() -> str:
    """The code's own: the metadata of an editable install keeps the version that it came with."""
    return __version__


@contextmanager
def connect(settings: ClusterSettings) -> Iterator[Workers]:
    if settings.scheduler is None:
        yield Workers()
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
