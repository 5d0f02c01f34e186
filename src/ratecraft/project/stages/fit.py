"""Fit one model, and predict every row with it."""

from ratecraft.core.files import atomic_folder, write_text
from ratecraft.project import paths
from ratecraft.project.params import load_params


def run(name: str) -> None:
    params = load_params()
    with atomic_folder(paths.FITS / name) as folder:
        if params.models[name].kind == "blend":
            write_text(folder / "elsewhere", f"{(paths.BLENDS / name).as_posix()}\n")
            return
        # A blend passes through here, and need not wait for the libraries.
        from ratecraft.project.fits import fit_and_write

        fit_and_write(params, name, folder)
