"""Make every blend from the fits of its members."""

from ratecraft.core.files import atomic_folder, write_text
from ratecraft.models.settings import BlendSettings
from ratecraft.project import paths
from ratecraft.project.params import load_params


def run() -> None:
    params = load_params()
    with atomic_folder(paths.BLENDS) as folder:
        # DVC cannot restore a folder that holds no file.
        write_text(folder / ".blended", "")
        for name, settings in params.models.items():
            if isinstance(settings, BlendSettings):
                from ratecraft.project.blending import blend_and_write

                blend_and_write(name, settings, folder / name, refit=params.refit)
