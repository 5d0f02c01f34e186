"""Train one set of autoencoders."""

from ratecraft.core.files import atomic_folder
from ratecraft.project import paths
from ratecraft.project.store import (
    open_chain,
    with_folds,
    write_made,
)


def run(name: str) -> None:
    with atomic_folder(paths.AUTOENCODERS / name) as folder:
        for chain, place in with_folds(open_chain(("pretrain", name)), folder):
            write_made(chain.pretrain(name), place)
