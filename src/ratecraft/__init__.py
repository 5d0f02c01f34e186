"""Pricing and credit-risk models from a DVC pipeline.

The names in `__all__` are the whole Python interface; the subpackages are internal.
"""

from ratecraft.core.errors import RatecraftError
from ratecraft.interface.model import Model, load_model
from ratecraft.version import __version__

__all__ = ["Model", "RatecraftError", "__version__", "load_model"]
