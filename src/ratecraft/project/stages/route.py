"""Copy to each autoencoder's or model's own folder just what it uses.

Its stage depends on that folder alone, so it stays cached when anything else changes.
"""

import shutil

from ratecraft.core.files import atomic_folder, write_json, write_text
from ratecraft.project import paths
from ratecraft.project.params import load_params
from ratecraft.project.stamps import routes


def run(section: str) -> None:
    with atomic_folder(paths.INPUTS / section) as folder:
        # DVC cannot restore a folder that holds no file.
        write_text(folder / ".routed", "")
        for name, sources in routes(load_params())[section].items():
            write_json(folder / name / "uses.json", sources)
            for source, used in sources.items():
                for item in set(used):
                    made = paths.DATA / source / item / "model"
                    shutil.copytree(made, folder / name / source / item)
