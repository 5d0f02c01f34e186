"""Make every blend from the fits of its members."""

from ratecraft.core.files import atomic_folder, write_text
from ratecraft.project import paths
from ratecraft.project.params import load_params
from ratecraft.project.store import (
    open_chain,
    with_folds,
    write_fitted,
)


def run() -> None:
    blends = [name for name, model in load_params().models.items() if model.kind == "blend"]
    with atomic_folder(paths.BLENDS) as folder:
        # DVC cannot restore a folder that holds no file.
        write_text(folder / ".blended", "")
        for name in blends:
            for chain, place in with_folds(open_chain(("fit", name)), folder / name):
                write_fitted(chain.fit(name), place)
