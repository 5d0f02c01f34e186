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


def _pretrain(params: Params, name: str, place: Path) -> None:
    from ratecraft.engine.chain import Chain
    from ratecraft.project.store import Folders

    store = Folders(Path(), params, [("pretrain", name)], paths.DATA)
    Chain(params, store=store).pretrain(name).thing.save(place)


def _fill(params: Params, section: str, route: Route, folder: Path) -> None:
    sources = {paths.EMBEDDINGS: route.embeddings, paths.AUTOENCODERS: route.autoencoders}
    write_json(folder / "uses.json", {source.name: used for source, used in sources.items()})
    for source, used in sources.items():
        for name in set(used):
            place = folder / source.name / name / "model"
            if source == paths.AUTOENCODERS and pretrains_itself(section):
                _pretrain(params, name, place)
            else:
                shutil.copytree(source / name / "model", place)


def run(section: str) -> None:
    params = load_params()
    with atomic_folder(paths.INPUTS / section) as folder:
        # DVC cannot restore a folder that holds no file.
        write_text(folder / ".routed", "")
        for route in routes(params, section):
            _fill(params, section, route, folder / route.name)
