"""The files that every project has: its pipeline, its scripts and what git and DVC ignore."""

from pathlib import Path

from ratecraft.project.fingerprints import PACKAGE

# With `*` for `?*`, DVC would take the folder itself as ignored, and miss its .dvc files.
_OUTPUTS = "/data/?* !/data/raw/ /data/raw/?* !/data/raw/*.dvc /reports /dvc_plots /exports"
# Wherever they lie in the project, tables of quotes or prices hold policy ids.
_TABLES = "csv tsv parquet xlsx xls rda rds rdata sas7bdat dta sav zsav zip gz bz2 xz"


def _either_case(suffix: str) -> str:
    return "".join(f"[{c}{c.upper()}]" if c.isalpha() else c for c in suffix)


GIT_IGNORES = [*_OUTPUTS.split(), ".venv/", "__pycache__/", ".*.partial"]
GIT_IGNORES += [f"*.{_either_case(suffix)}" for suffix in _TABLES.split()]

SMALL_FILES = {
    ".gitignore": "\n".join(GIT_IGNORES) + "\n",
    ".dvcignore": "__pycache__\n.venv\n.*.partial\n",
    # A portfolio is confidential, so DVC must contact nobody. This is what `dvc init` makes.
    ".dvc/config": "[core]\n    analytics = false\n    check_update = false\n",
    ".dvc/.gitignore": "/config.local\n/tmp\n/cache\n",
}


def pipeline_and_scripts() -> tuple[Path, Path]:
    """dvc.yaml and stages/: packed into a wheel, or else the checkout's own."""
    packed = PACKAGE / "project" / "template"
    if packed.is_dir():
        return packed / "pipeline.yaml", packed / "stages"
    return PACKAGE.parents[1] / "dvc.yaml", PACKAGE.parents[1] / "stages"
