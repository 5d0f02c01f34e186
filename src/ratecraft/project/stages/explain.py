"""Measure what drives one model, and how far its members differ."""

from ratecraft.core.files import atomic_folder
from ratecraft.project import paths
from ratecraft.project.store import (
    open_chain,
)
from ratecraft.reading.writing import write_tables


def run(name: str) -> None:
    tables = open_chain(("explain", name)).explain(name)
    with atomic_folder(paths.EXPLANATIONS / name) as folder:
        write_tables(tables, folder)
