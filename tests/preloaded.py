"""DVC's commands in forks of one process that has imported it, which is most of what they cost.

Each still has a process of its own. The tests of the docs start DVC as a user does.
"""

import gc
import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_MODULES = """
dvc.cli.parser dvc.ignore dvc.parsing dvc.schema dvc.repo.add dvc.repo.experiments.run
dvc.repo.plots dvc.repo.reproduce hydra networkx pygit2 pyparsing rich.console ruamel.yaml
scmrepo.git.backend.dulwich
"""


def _dvc(folder, words, env, output):
    from dvc.cli import main

    gc.freeze()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(env)
    with Path(output).open("ab") as file:
        for stream in (1, 2):
            os.dup2(file.fileno(), stream)
    sys.exit(main(words))


def run_dvc(folder, words, env, timeout=900):
    """Like `subprocess.run`, with both streams in `stdout`."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(_MODULES.split())
    with tempfile.NamedTemporaryFile("r", encoding="utf-8") as output:
        given = Path(folder).resolve(), words, dict(env), output.name
        process = context.Process(target=_dvc, args=given)
        process.start()
        try:
            process.join(timeout)
        finally:
            process.kill()
            process.join()
        return subprocess.CompletedProcess(words, process.exitcode, output.read())
