"""The tariff and the graph embedding as scikit-learn estimators."""

from ratecraft.estimators.embedder import GraphEmbedder
from ratecraft.estimators.tariffs import TariffClassifier, TariffRegressor

__all__ = ["GraphEmbedder", "TariffClassifier", "TariffRegressor"]
