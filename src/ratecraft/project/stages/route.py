"""Copy to each autoencoder's or model's own folder just what it uses.

Its stage depends on that folder alone, so it stays cached when anything else changes.
"""

import shutil
from pathlib import Path

from ratecraft.core.files import atomic_folder, write_json, write_text
from ratecraft.parameters.schema import Params
from ratecraft.project import paths
from ratecraft.project.params import load_params
from ratecraft.project.routes import Route, pretrains_itself, routes


def _pretrain(params: Params, name: str, folder: Path) -> None:
    from ratecraft.engine.chain import Chain
    from ratecraft.project.store import Folders, with_folds

    store = Folders(Path(), params, [("pretrain", name)], paths.DATA)
    for chain, place in with_folds(Chain(params, store=store), folder):
        chain.pretrain(name).thing.save(place / "model")


def _fill(params: Params, section: str, route: Route, folder: Path) -> None:
    sources = {paths.EMBEDDINGS: route.embeddings, paths.AUTOENCODERS: route.autoencoders}
    write_json(folder / "uses.json", {source.name: used for source, used in sources.items()})
    for source, used in sources.items():
        for name in set(used):
            place = folder / source.name / name
            if source == paths.AUTOENCODERS and pretrains_itself(section):
                _pretrain(params, name, place)
                continue
            for fold in range(1 + (params.split.folds or 0)):
                model = paths.of_fold(fold) / "model"
                shutil.copytree(source / name / model, place / model)


def run(section: str) -> None:
    params = load_params()
    with atomic_folder(paths.INPUTS / section) as folder:
        # DVC cannot restore a folder that holds no file.
        write_text(folder / ".routed", "")
        for route in routes(params, section):
            _fill(params, section, route, folder / route.name)
