"""Judge one model on held-out rows, and save its final price."""

from ratecraft.core.files import atomic_folder
from ratecraft.project import paths
from ratecraft.project.freshness import write_receipt
from ratecraft.project.store import (
    open_chain,
    read_checksums,
)
from ratecraft.reading.writing import write_tables


def run(name: str) -> None:
    chain = open_chain(("calibrate", name))
    made = chain.calibrate(name)
    with atomic_folder(paths.CALIBRATION / name) as folder:
        write_tables(made.tables, folder)
        write_receipt(chain.params, name, read_checksums(), folder)
    with atomic_folder(paths.MODELS / name) as folder:
        made.thing.save(folder)
