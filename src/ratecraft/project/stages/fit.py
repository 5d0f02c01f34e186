"""Fit one model, and predict every row with it."""

from ratecraft.core.files import atomic_folder, write_text
from ratecraft.project import paths
from ratecraft.project.store import (
    open_chain,
    with_folds,
    write_fitted,
)


def run(name: str) -> None:
    chain = open_chain(("fit", name))
    with atomic_folder(paths.FITS / name) as folder:
        if chain.params.models[name].kind == "blend":
            write_text(folder / "elsewhere", f"{(paths.BLENDS / name).as_posix()}\n")
        else:
            for own, place in with_folds(chain, folder):
                write_fitted(own.fit(name), place)
