"""Train one set of autoencoders."""

from ratecraft.core.files import atomic_folder
from ratecraft.project import paths
from ratecraft.project.store import (
    open_chain,
    write_made,
)


def run(name: str) -> None:
    made = open_chain(("pretrain", name)).pretrain(name)
    with atomic_folder(paths.AUTOENCODERS / name) as folder:
        write_made(made, folder)
