"""Sharing the imports among the stages of one `dvc repro`, on Linux.

Every stage is a new process, and importing takes longer than most stages do. So `check` leaves a
keeper behind, which imports once. Each later stage hands it its arguments and its terminal, and a
fresh fork of the keeper does the work. The keeper computes nothing, and ends when DVC does.

A stage that finds no keeper, or was started in any other way than `check` was, runs by itself.
This module imports little, since every stage pays for it.
"""

import os
import signal
import socket
import struct
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress

_IDLE_SECONDS = 120
_STARTED = b"+"
# These differ from stage to stage, or with the shell that DVC starts.
_PASSING = ("DVC_STAGE", "_", "SHLVL")


def _dvc_process() -> int:
    """Some shells stay between DVC and its command."""
    parent = os.getppid()
    with open(f"/proc/{parent}/cmdline", "rb") as words, open(f"/proc/{parent}/stat") as stat:  # noqa: PTH123
        shell = b"stages/" in words.read()
        return int(stat.read().rpartition(")")[2].split()[1]) if shell else parent


def address() -> str | None:
    """A name that only like stages of one run arrive at. It is no file, and no network port."""
    plain = sys.orig_argv[1:] == sys.argv
    if sys.platform != "linux" or "DVC_STAGE" not in os.environ or not plain:
        return None
    environment = sorted(item for item in os.environ.items() if item[0] not in _PASSING)
    alike = [os.getcwd(), sys.executable, environment, os.nice(0), os.sched_getaffinity(0)]  # noqa: PTH109
    try:
        return f"\0ratecraft-{_dvc_process()}-{zlib.crc32(ascii(alike).encode())}"
    except OSError:
        return None


def _is_ours(line: socket.socket) -> bool:
    peer = line.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("3i"))
    return bool(struct.unpack("3i", peer)[1] == os.getuid())


def hand_over(place: str, words: list[str]) -> int | None:
    """The exit status of the stage, or None if no keeper took it. No words end the keeper."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as line:
        try:
            line.connect(place)
            if not _is_ours(line):
                return None
            socket.send_fds(line, [os.fsencode("\0".join(["", *words]))], [0, 1, 2])
            if line.recv(1) != _STARTED:
                return None
        except OSError:
            return None
        if status := line.recv(1):
            return status[0]
    raise MemoryError


def _work(line: socket.socket, streams: list[int], run: Callable[[], int]) -> None:
    import fcntl

    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    for number, stream in enumerate(streams):
        os.dup2(stream, number)
    # Should the stage's own process be interrupted or killed, the closed line ends this one.
    line.send(_STARTED)
    fcntl.fcntl(line, fcntl.F_SETOWN, os.getpid())
    fcntl.fcntl(line, fcntl.F_SETFL, os.O_ASYNC)
    status = run()
    sys.stdout.flush()
    sys.stderr.flush()
    line.send(bytes([status]))


def _requests(
    door: socket.socket, dvc: int
) -> Iterator[tuple[socket.socket, list[str], list[int]]]:
    import select

    while select.select([door.fileno(), dvc], [], [], _IDLE_SECONDS)[0] == [door.fileno()]:
        with door.accept()[0] as line:
            if not _is_ours(line):
                continue
            message, streams, _, _ = socket.recv_fds(line, 2**16, 3)
            if not (words := os.fsdecode(message).split("\0")[1:]):
                door.close()
                return
            yield line, words, streams


def _keep(
    door: socket.socket, dvc: int, run: Callable[..., int], prepare: Callable[[str], None]
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    # Whoever reads DVC's output waits until every process has let go of it.
    for number in range(3):
        os.dup2(os.open(os.devnull, os.O_RDWR), number)
    prepare("check")
    for line, words, streams in _requests(door, dvc):
        if os.fork() == 0:
            door.close()
            _work(line, streams, lambda: run(*words))  # noqa: B023
            return
        line.close()
        for stream in streams:
            os.close(stream)
        prepare(words[0])


def leave_keeper(place: str, run: Callable[..., int], prepare: Callable[[str], None]) -> None:
    """`run` is given a stage's words. `prepare` is given its name, and imports while it works."""
    hand_over(place, [])
    with (
        suppress(OSError, AttributeError),
        socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as door,
    ):
        dvc = os.pidfd_open(_dvc_process())
        door.bind(place)
        door.listen()
        if os.fork() == 0:
            try:
                _keep(door, dvc, run, prepare)
            finally:
                os._exit(0)
        os.close(dvc)
