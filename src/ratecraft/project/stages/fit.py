"""Fit one model, and predict every row with it."""

from ratecraft.core.errors import RatecraftError
from ratecraft.core.files import atomic_folder
from ratecraft.core.workers import ClusterSettings, connect
from ratecraft.models.fitting import fit_model
from ratecraft.models.saved import SavedModel
from ratecraft.models.settings import networks_of
from ratecraft.project import paths
from ratecraft.project.artifacts import load_cleaner, load_splits, write_links
from ratecraft.project.params import load_params
from ratecraft.project.resources import load_resources
from ratecraft.reading.writing import write_tables


def run(name: str) -> None:
    params, cleaner = load_params(), load_cleaner()
    parts = load_splits(cleaner)
    settings = params.models[name]
    with connect(params.cluster if networks_of(settings) else ClusterSettings()) as workers:
        resources = load_resources(params, name, workers)
        try:
            fit = fit_model(settings, parts["train"], parts["validation"], resources)
        except RatecraftError as error:
            raise RatecraftError(f"models.{name}: {error}") from error
    model = SavedModel(name=name, cleaner=cleaner, predictor=fit.predictor)
    with atomic_folder(paths.FITS / name) as folder:
        model.save(folder / "model")
        write_tables(fit.tables, folder / "tables")
        for split, part in parts.items():
            known = fit.training_link if split == "train" else None
            link = fit.predictor.link(part.table) if known is None else known
            write_links(link, folder, split)
