"""The entry point of the scripts in stages/. Projects keep copies of those, so it must not move."""

import atexit
import importlib
import os
import sys
from pathlib import Path

from ratecraft.core.failures import reported
from ratecraft.core.startup import own_process
from ratecraft.project import warm

SCRIPT = 'from ratecraft.project.runner import run_stage\n\nrun_stage("{}")\n'
# With a card, PyTorch keeps a process from forking, so only the stages that need it import it.
_CARDS = ("/dev/nvidiactl", "/dev/kfd", "/dev/dxg")
_done = False


def _leave_at_once() -> None:
    """Python would take longer to unload the libraries than some stages take to work."""
    if _done:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(0)


def _own_script() -> str:
    script = Path(sys.argv[0])
    return script.read_text("utf-8", "replace") if script.is_file() else ""


def _run(stage: str, *names: str) -> None:
    with own_process(), reported():
        # These load NumPy, which must come after the number of threads is set.
        from ratecraft.project.params import load_params
        from ratecraft.project.stamps import require_stamped
        from ratecraft.project.upgrading import first_format

        if stage != "check" and not first_format.in_use():
            require_stamped(load_params(), stage, *names)
        importlib.import_module(f"ratecraft.project.stages.{stage}").run(*names)


def _status_of(stage: str, *names: str) -> int:
    """The stage in a fork of the keeper, which ends as Python itself would."""
    try:
        _run(stage, *names)
    except SystemExit as ending:
        print(ending.code, file=sys.stderr)
        return 1
    except Exception:
        sys.excepthook(*sys.exc_info())
        return 1
    return 0


def _prepare(stage: str) -> None:
    """What the keeper loads, while that stage works on another core."""
    with own_process():
        importlib.import_module("ratecraft.project.preloading").preload(
            stage, torch=not any(map(os.path.exists, _CARDS))
        )


def run_stage(stage: str) -> None:
    global _done
    # Registered first, it runs after the libraries' own handlers.
    atexit.register(_leave_at_once)
    script = _own_script()
    # What a user has added to the script must share a process with the stage.
    place = warm.address() if script == SCRIPT.format(stage) else None
    status = None
    if place and stage == "check":
        warm.leave_keeper(place, _status_of, _prepare)
    elif place:
        with reported():
            status = warm.hand_over(place, [stage, *sys.argv[1:]])
    if status:
        sys.exit(status)
    if status is None:
        _run(stage, *sys.argv[1:])
    # And what follows in the script may yet fail.
    _done = script.rstrip().endswith(f'\nrun_stage("{stage}")')
