"""Pricing and credit-risk models, from a notebook or a DVC pipeline.

The names in `__all__`, here and in `ratecraft.estimators`, are the whole Python interface. The
other subpackages are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ratecraft.core.errors import RatecraftError
from ratecraft.version import __version__

if TYPE_CHECKING:
    from ratecraft.interface.fitting import fit
    from ratecraft.interface.model import Model, load_model
    from ratecraft.interface.study import Study

__all__ = ["Model", "RatecraftError", "Study", "__version__", "fit", "load_model"]

# Loaded when first used, since every stage passes through here.
_MODULES = {"fit": "fitting", "Model": "model", "load_model": "model", "Study": "study"}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'ratecraft' has no attribute '{name}'")
    return getattr(import_module(f"ratecraft.interface.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
