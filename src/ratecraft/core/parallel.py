"""Putting the cores to use.

The arithmetic of small networks and GLMs comes in pieces too short for threads, which then spend
their time waiting for each other. So ratecraft's own processes compute on one thread, fork for
independent work, and ask for threads only where the pieces are large.
"""

import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeVar

from ratecraft.core.errors import RatecraftError
from ratecraft.core.quota import cpu_quota

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

Result = TypeVar("Result")

_PR_SET_PDEATHSIG = 1
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_cores = 0


def usable_cores() -> int:
    """Also in a user's own Python. OMP_NUM_THREADS limits processes and threads alike."""
    if _cores:
        return _cores
    asked = os.environ.get("OMP_NUM_THREADS", "")
    present = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    present = min(present, cpu_quota() or present)
    return min(present, int(asked)) if asked.isdecimal() and int(asked) else present


def claim_cores() -> None:
    """Before NumPy is imported."""
    global _cores
    if _cores:
        return
    _cores = usable_cores()
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    # A thread that spins while it waits takes its core from any other job on the machine.
    # A short spin still bridges the gaps between the steps of boosting.
    if "OMP_WAIT_POLICY" not in os.environ:
        os.environ["OMP_WAIT_POLICY"] = "PASSIVE"
        os.environ.setdefault("GOMP_SPINCOUNT", "3000")


def cores() -> int:
    """The cores that this process may use; 0 in a user's own Python, which is left as it is."""
    return _cores


def lanes() -> int:
    """How many tasks `side_by_side` runs at once. Only Linux can fork these libraries safely."""
    torch = sys.modules.get("torch")
    # CUDA does not survive a fork, not even the question whether it is there.
    with_card = torch is not None and torch.cuda.device_count() > 0
    return max(_cores, 1) if sys.platform == "linux" and not with_card else 1


@contextmanager
def threaded(wanted: bool = True) -> Iterator[None]:
    """Threads for the libraries that are loaded, around work that comes in large pieces."""
    # On macOS, threads crash where two libraries have each brought an OpenMP.
    if not wanted or _cores < 2 or (sys.platform == "darwin" and "lightgbm" in sys.modules):
        yield
        return
    from threadpoolctl import threadpool_limits

    torch = sys.modules.get("torch")
    with threadpool_limits(_cores):
        if torch is not None:
            torch.set_num_threads(_cores)
        try:
            yield
        finally:
            if torch is not None:
                torch.set_num_threads(1)


def _serve(work: Callable[[], object], pipe: "Connection") -> None:
    import ctypes
    from concurrent.futures import ThreadPoolExecutor
    from contextvars import copy_context

    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        # GNU OpenMP keeps a team of helpers for each thread that has used it. A fork inherits the
        # record of that team but not the helpers, and would wait for them for ever. A new thread
        # starts a new team, in every copy of OpenMP that the libraries have brought.
        outcome = ThreadPoolExecutor(1).submit(copy_context().run, work).result()
    except Exception as error:
        import traceback

        error.add_note(traceback.format_exc())
        outcome = error
    pipe.send(outcome)


def _receive(pipe: "Connection") -> Any:
    try:
        outcome = pipe.recv()
    except (EOFError, OSError):
        raise RatecraftError(
            "A second process of this stage was killed, most likely for want of memory. Set the "
            "environment variable OMP_NUM_THREADS to 1 to work in one process, and run again."
        ) from None
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def side_by_side(*tasks: Callable[[], Result]) -> list[Result]:
    """The tasks' results, in order. Put the longest first.

    The first runs in this process. The others may run in a fork, where all that they do is lost
    but their result. There they run on a new thread, which settings such as `torch.no_grad` do
    not reach: a task makes those itself.
    """
    global _cores
    count = min(lanes(), len(tasks))
    if count < 2:
        return [task() for task in tasks]
    import multiprocessing

    context = multiprocessing.get_context("fork")
    handed_out = context.Value("i", count)

    def work(position: int) -> dict[int, Result]:
        done = {}
        while position < len(tasks):
            done[position] = tasks[position]()
            with handed_out.get_lock():
                position, handed_out.value = handed_out.value, handed_out.value + 1
        return done

    before, _cores = _cores, _cores // count
    forks = []
    try:
        for lane in range(1, count):
            ours, theirs = context.Pipe(duplex=False)
            fork = context.Process(target=_serve, args=(partial(work, lane), theirs))
            fork.start()
            theirs.close()
            forks.append((fork, ours))
        results = work(0)
        for _, pipe in forks:
            results |= _receive(pipe)
    finally:
        _cores = before
        for fork, pipe in forks:
            fork.kill()
            fork.join()
            pipe.close()
    return [results[position] for position in range(len(tasks))]


def while_importing(module: str, task: Callable[[], Result]) -> Result:
    """Do a task that does not need a library that is slow to import, and import it meanwhile."""
    global _cores
    if module in sys.modules:
        # On as many threads as it would have had, so that its result is the same to the last bit.
        before, _cores = _cores, _cores // min(lanes(), 2)
        try:
            return task()
        finally:
            _cores = before
    imported: Any = partial(import_module, module)
    return side_by_side(imported, task)[1]


@cache
def reuse_memory() -> None:
    """Have glibc keep the arrays that one piece of a book has freed, for the next to use.

    Fresh pages from the system take a third of the time of a pass.
    """
    import ctypes

    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 2**25)
        mallopt(_M_TRIM_THRESHOLD, 2**28)
