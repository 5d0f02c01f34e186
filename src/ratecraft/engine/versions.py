"""The versions of the software that fits a model."""

import platform
from importlib.metadata import version

import pandas as pd

from ratecraft.version import __version__

_LIBRARIES = ("torch", "glum", "lightgbm", "numpy", "scipy", "pandas", "scikit-learn")


def installed_versions() -> pd.DataFrame:
    versions = {"ratecraft": __version__, "Python": platform.python_version()}
    versions |= {name: version(name) for name in _LIBRARIES}
    return pd.DataFrame(list(versions.items()), columns=["software", "version"])
