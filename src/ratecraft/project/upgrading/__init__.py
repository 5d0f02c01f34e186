"""Projects of earlier formats: running them as they are, and bringing them up to date."""

from pathlib import Path

from ratecraft.project import paths
from ratecraft.version import PROJECT_FORMAT

# What only the pipelines up to each format have.
_MARKS = {1: b"stages/stamp.py", 2: b"data/inputs/models/${key}"}


def pipeline_format(project: Path = Path()) -> int:
    """Read from dvc.yaml itself, since `format` in params.yaml is easily changed or left out."""
    file = project / paths.PIPELINE
    text = file.read_bytes() if file.is_file() else b""
    return next((number for number, mark in _MARKS.items() if mark in text), PROJECT_FORMAT)
