"""Running git and DVC in a project."""

import os
import subprocess
from pathlib import Path

from ratecraft.core.errors import RatecraftError


def run_in(folder: Path, *command: str, required: bool = True) -> str:
    environment = {
        k: v
        for k, v in os.environ.items()
        if k not in ("GIT_DIR", "GIT_WORK_TREE", "GIT_INDEX_FILE")
    }
    done = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True, errors="replace"
    )
    if done.returncode and required:
        raise RatecraftError(f"`{' '.join(command)}` failed: {done.stderr.strip()[-400:]}")
    return done.stdout.strip()
