"""The entry point of the scripts in stages/. Projects keep copies of those, so it must not move."""

import gc
import importlib
import sys

from ratecraft.project.failures import reported
from ratecraft.project.stages.locate import link_package


def run_stage(stage: str) -> None:
    # Imports make a million objects that live to the end. By default the collector would search
    # them again and again, and once more on the way out.
    gc.set_threshold(100_000)
    with reported():
        # Another environment may have been activated since the link was made.
        link_package()
        importlib.import_module(f"ratecraft.project.stages.{stage}").run(*sys.argv[1:])
    gc.freeze()
