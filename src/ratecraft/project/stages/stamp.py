"""Only in projects of format 1: fingerprint each stage's script, module and imports."""

from ratecraft.core.files import atomic_folder, write_text
from ratecraft.project import paths
from ratecraft.project.fingerprints import stage_fingerprint
from ratecraft.project.upgrading import first_format


def run() -> None:
    first_format.sign_package("stamp")
    with atomic_folder(paths.STAMPS) as folder:
        for script in paths.SCRIPTS.glob("*.py"):
            text = f"{stage_fingerprint(script.stem)}\n{script.read_text('utf-8', 'replace')}"
            write_text(folder / script.stem, text)
