"""A Dask scheduler and workers on 127.0.0.1, started by the commands in the docs."""

import shlex
import socket
import subprocess
from contextlib import contextmanager

from support import ROOT, blocks, environment


@contextmanager
def _started(folder, line):
    folder.mkdir()
    assert "--host 127.0.0.1" in line and "--dashboard-address 127.0.0.1:0" in line
    with subprocess.Popen(
        shlex.split(line),
        cwd=folder, env=environment(), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
    ) as process:  # fmt: skip
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def two_workers(base):
    """The address, and one of the workers.

    Each process starts in an empty folder of its own, where no project file can be found.
    """
    from distributed import Client

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address = f"tcp://127.0.0.1:{port}"
    (documented,) = blocks(ROOT / "docs/tuning.md", "console")
    scheduler, worker = documented.replace("\\\n", "").replace("8786", str(port)).splitlines()
    with (
        _started(base / "scheduler", scheduler),
        _started(base / "one", worker) as one,
        _started(base / "two", worker),
    ):
        with Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, one
