"""The entry point of the scripts in stages/. Projects keep copies of those, so it must not move."""

import importlib
import sys

from ratecraft.core.failures import reported
from ratecraft.core.startup import own_process


def run_stage(stage: str) -> None:
    with own_process(), reported():
        # These load NumPy, which must come after the number of threads is set.
        from ratecraft.project.params import load_params
        from ratecraft.project.stamps import require_stamped
        from ratecraft.project.upgrading import first_format

        if stage != "check" and not first_format.in_use():
            require_stamped(load_params(), stage, *sys.argv[1:])
        importlib.import_module(f"ratecraft.project.stages.{stage}").run(*sys.argv[1:])
