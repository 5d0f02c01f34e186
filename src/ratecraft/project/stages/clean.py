"""Read, split and clean the portfolio."""

from ratecraft.core.files import atomic_folder
from ratecraft.project import paths
from ratecraft.project.store import (
    open_chain,
    write_prepared,
)


def run() -> None:
    prepared = open_chain(("clean", "")).clean()
    with atomic_folder(paths.CLEAN) as folder:
        write_prepared(prepared, folder)
