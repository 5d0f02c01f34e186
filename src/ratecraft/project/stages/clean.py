"""Read, split and clean the portfolio."""

from ratecraft.core.files import atomic_folder
from ratecraft.project import paths
from ratecraft.project.store import (
    open_chain,
    with_folds,
    write_prepared,
)


def run() -> None:
    with atomic_folder(paths.CLEAN) as folder:
        for chain, place in with_folds(open_chain(("clean", "")), folder):
            write_prepared(chain.clean(), place)
