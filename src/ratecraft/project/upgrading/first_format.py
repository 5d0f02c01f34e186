"""What the pipeline of project format 1 needs in order to run as it is.

It watches the code through `data/package`, once a link to the installed package. A plain folder
takes the link's place, so DVC can no longer see an upgrade there. Instead `locate` and `stamp`
each write their own word into the folder's one file, and so make each other run every time.
"""

import shutil
from pathlib import Path

from ratecraft.core.files import write_text
from ratecraft.project import paths
from ratecraft.project.upgrading import pipeline_format

PACKAGE = Path("data/package")
CHECKED = Path("data/checked")
TUNING = Path("data/tuning")


def in_use(project: Path = Path()) -> bool:
    return pipeline_format(project) == 1


def remove_package() -> None:
    """Remove the link, the junction or a copy, and never what a link leads to."""
    if PACKAGE.resolve() == PACKAGE.parent.resolve() / PACKAGE.name and PACKAGE.is_dir():
        shutil.rmtree(PACKAGE)
    else:
        PACKAGE.unlink(missing_ok=True)


def sign_package(stage: str) -> None:
    remove_package()
    write_text(PACKAGE / "py.typed", f"{stage}\n")
    paths.keep_folders(paths.RAW, paths.GRAPHS, paths.EMBEDDINGS, paths.AUTOENCODERS, TUNING)
