"""Copy to each autoencoder's or model's own folder just what it uses.

Its stage depends on that folder alone, so it stays cached when anything else changes.
"""

import shutil

from ratecraft.core.files import atomic_folder, write_json, write_text
from ratecraft.models.settings import autoencoders_of, embeddings_of
from ratecraft.project import paths
from ratecraft.project.params import load_params


def run(section: str) -> None:
    params = load_params()
    if section == "models":
        needs = {
            name: {
                paths.EMBEDDINGS: embeddings_of(model),
                paths.AUTOENCODERS: autoencoders_of(model),
            }
            for name, model in params.models.items()
        }
    else:
        needs = {
            name: {paths.EMBEDDINGS: item.embeddings} for name, item in params.autoencoders.items()
        }
    with atomic_folder(paths.INPUTS / section) as folder:
        # DVC cannot restore a folder that holds no file.
        write_text(folder / ".routed", "")
        for name, sources in needs.items():
            write_json(
                folder / name / "uses.json", {key.name: used for key, used in sources.items()}
            )
            for source, used in sources.items():
                for item in set(used):
                    shutil.copytree(source / item / "model", folder / name / source.name / item)
