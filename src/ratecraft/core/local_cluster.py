"""Dask on this machine, with no set-up."""

import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ratecraft.core.errors import RatecraftError
from ratecraft.core.files import private_folder
from ratecraft.core.parallel import usable_cores

_HOST = "127.0.0.1"
_WORKER_BYTES = 1.5 * 2**30
_START_SECONDS = 120
# Dask watches itself many times a second, for a dashboard that is not shown.
_SELDOM = {
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
}


def _start_worker(address: str, folder: Path) -> "subprocess.Popen[bytes]":
    """As a command, since `multiprocessing` would run the user's script again in each worker.

    A worker ends by itself when it loses the scheduler.
    """
    command = [sys.executable, "-P", "-m", "distributed.cli.dask_worker", address, "--host", _HOST]
    command += ["--nthreads", "1", "--no-nanny", "--memory-limit", "0"]
    command += ["--local-directory", str(folder)]
    command += ["--no-dashboard", "--dashboard-address", f"{_HOST}:0", "--death-timeout", "30"]
    settings = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}
    settings["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
    settings["DASK_DISTRIBUTED__WORKER__HTTP__ROUTES"] = "[]"
    settings["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"
    for key, value in _SELDOM.items():
        settings[f"DASK_{key.upper().replace('.', '__').replace('-', '_')}"] = value
    quiet = subprocess.DEVNULL
    return subprocess.Popen(
        command, env=os.environ | settings, stdin=quiet, stdout=quiet, stderr=quiet
    )


@contextmanager
def local_client(most: int) -> Iterator[Any]:
    """A worker for each core, as far as memory allows. All listen on the loopback address only."""
    import dask
    from distributed import Client, LocalCluster
    from distributed.system import MEMORY_LIMIT

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    settings = {
        "distributed.scheduler.http.routes": [],
        "distributed.worker.profile.enabled": False,
        "distributed.admin.large-graph-warning-threshold": "1TB",
    }
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(settings | _SELDOM))
        folder = stack.enter_context(private_folder(Path(tempfile.gettempdir()), mode=0o700))
        cluster = LocalCluster(
            n_workers=0,
            host=_HOST,
            protocol="tcp://",
            dashboard_address=f"{_HOST}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        )
        client = stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
        count = max(min(usable_cores(), most, int(MEMORY_LIMIT / _WORKER_BYTES) - 1), 1)
        for _ in range(count):
            worker = stack.enter_context(_start_worker(cluster.scheduler_address, folder))
            stack.callback(worker.kill)
        try:
            client.wait_for_workers(count, timeout=_START_SECONDS)
        except TimeoutError as error:
            raise RatecraftError(
                "Dask's workers did not start on this machine. Set the environment variable "
                "OMP_NUM_THREADS to 1 to work in one process."
            ) from error
        yield client
