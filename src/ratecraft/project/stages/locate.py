"""Link the installed package into the project.

Through the link, dvc.yaml can depend on the package's code without naming a path outside the
project, and without a stage that runs every time. A link that breaks takes this stage's output
with it, so a moved project or a new environment makes it again.
"""

import shutil
import sys
from pathlib import Path

from ratecraft.project import paths

PACKAGE = Path(__file__).resolve().parents[2]

# Stages depend on these, and DVC fails on a folder that an empty `foreach` never made.
_ALWAYS_THERE = (paths.RAW, paths.GRAPHS, paths.EMBEDDINGS, paths.AUTOENCODERS, paths.TUNING)


def link_package() -> None:
    for folder in _ALWAYS_THERE:
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / ".keep").exists():
            (folder / ".keep").touch()
    link = paths.PACKAGE
    if link.resolve() == PACKAGE:
        return
    if link.resolve() == link.parent.resolve() / link.name and link.is_dir():
        # Copying a project can turn the link into a copy of the package.
        shutil.rmtree(link)
    link.unlink(missing_ok=True)
    if sys.platform == "win32":
        import _winapi

        # Unlike a symbolic link, a junction needs no privilege.
        _winapi.CreateJunction(str(PACKAGE), str(link))
    else:
        link.symlink_to(PACKAGE)


def run() -> None:
    link_package()
