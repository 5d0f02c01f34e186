"""Embed one graph."""

from ratecraft.core.files import atomic_folder
from ratecraft.project import paths
from ratecraft.project.store import (
    open_chain,
    write_made,
)


def run(name: str) -> None:
    made = open_chain(("embed", name)).embed(name)
    with atomic_folder(paths.EMBEDDINGS / name) as folder:
        write_made(made, folder)
