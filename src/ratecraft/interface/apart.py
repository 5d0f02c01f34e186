"""Running the engine in a process of its own.

Networks give the pipeline's prices only with the pipeline's threads, and those are set when a
process starts. The caller's own threads, seeds, warnings and imports then stay as they were.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, TypeVar

from ratecraft.core.errors import RatecraftError
from ratecraft.core.progress import Event, Listener, listening
from ratecraft.core.startup import own_process

Result = TypeVar("Result")

_START = "from ratecraft.interface.apart import serve; serve()"


def _outcome(answers: IO[bytes], listener: Listener) -> Any:
    told: set[Event] = set()
    while isinstance(answer := pickle.load(answers), Event):
        # Finding the roles and cleaning the table come upon the same things.
        if answer not in told:
            listener(answer)
        told |= {answer} if answer.kind == "message" else set()
    return answer


def run_apart(task: Callable[[], Result], listener: Listener) -> Result:
    """The task and its result are pickled. Its progress reaches the listener in this process."""
    paths = os.pathsep.join(path or os.curdir for path in sys.path)
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(
            [sys.executable, "-P", "-c", _START],
            env=os.environ | {"PYTHONPATH": paths},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=log,
        ) as process,
    ):
        assert process.stdin and process.stdout
        try:
            with suppress(BrokenPipeError), process.stdin:
                pickle.dump(task, process.stdin, pickle.HIGHEST_PROTOCOL)
            outcome = _outcome(process.stdout, listener)
        except (EOFError, pickle.UnpicklingError):
            log.seek(0)
            last = log.read().decode(errors="replace").strip()[-500:]
            raise RatecraftError(
                "The process that does the fitting ended early, most likely for want of memory. "
                f"Use fewer rows or models. {last}".strip()
            ) from None
        finally:
            process.kill()
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def serve() -> None:
    answers, own = os.fdopen(os.dup(1), "wb"), os.getpid()
    # What a library prints must not mix with the answers.
    os.dup2(2, 1)

    def answer(content: object) -> None:
        packed = pickle.dumps(content, pickle.HIGHEST_PROTOCOL)
        # A fork's bars would repeat this process's. Its messages are short, so they arrive whole.
        if os.getpid() == own or getattr(content, "kind", None) == "message":
            answers.write(packed)
            answers.flush()

    with own_process(), listening(answer):
        try:
            answer(pickle.load(sys.stdin.buffer)())
        except Exception as error:
            if not isinstance(error, RatecraftError):
                error.add_note(traceback.format_exc())
            answer(error)
