"""The entry point of the scripts in stages/. Projects keep copies of those, so it must not move."""

import importlib
import sys

from ratecraft.core.failures import reported
from ratecraft.core.startup import own_process
from ratecraft.project.stages.locate import link_package


def run_stage(stage: str) -> None:
    with own_process(), reported():
        # Another environment may have been activated since the link was made.
        link_package()
        importlib.import_module(f"ratecraft.project.stages.{stage}").run(*sys.argv[1:])
