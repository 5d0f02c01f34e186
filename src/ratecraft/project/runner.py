"""The entry point of the scripts in stages/. Projects keep copies of those, so it must not move."""

import atexit
import importlib
import os
import sys
from pathlib import Path

from ratecraft.core.failures import reported
from ratecraft.core.startup import own_process

_done = False


def _leave_at_once() -> None:
    """Python would take longer to unload the libraries than some stages take to work."""
    if _done:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(0)


def _ends_its_script(stage: str) -> bool:
    """A user may have added to the script, and that part may yet fail."""
    script = Path(sys.argv[0])
    ending = f'\nrun_stage("{stage}")'.encode()
    return script.is_file() and script.read_bytes().rstrip().endswith(ending)


def run_stage(stage: str) -> None:
    global _done
    # Registered first, it runs after the libraries' own handlers.
    atexit.register(_leave_at_once)
    with own_process(), reported():
        # These load NumPy, which must come after the number of threads is set.
        from ratecraft.project.params import load_params
        from ratecraft.project.stamps import require_stamped
        from ratecraft.project.upgrading import first_format

        if stage != "check" and not first_format.in_use():
            require_stamped(load_params(), stage, *sys.argv[1:])
        importlib.import_module(f"ratecraft.project.stages.{stage}").run(*sys.argv[1:])
    _done = _ends_its_script(stage)
