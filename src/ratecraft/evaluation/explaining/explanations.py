"""What drives a model: importance, attentions and interactions."""

import numpy as np
import pandas as pd

from ratecraft.features.bands import band_codes, find_bands, spline_bases
from ratecraft.features.scales import NumberScale
from ratecraft.models.interface import Contributions
from ratecraft.models.neural.ensemble import Network

_STEP = 0.4
_SPLINE_SIZE = 6


def compute_importance(contributions: Contributions) -> pd.DataFrame:
    """Each feature's mean absolute contribution about its own mean, on the link scale."""
    values = contributions.by_feature
    importance = (values - values.mean()).abs().mean().sort_values(ascending=False)
    return pd.DataFrame({"feature": importance.index, "importance": importance.to_numpy()})


def long_form(table: pd.DataFrame, by_feature: pd.DataFrame, name: str) -> pd.DataFrame:
    """One row for each row and feature, with the feature's number or level beside the value."""
    parts = []
    for feature, values in by_feature.items():
        cells = table[feature]
        parts.append(
            pd.DataFrame(
                {
                    "row": table.index + 1,
                    "feature": feature,
                    "number": cells.to_numpy() if cells.dtype == float else np.nan,
                    "level": cells.astype(str).to_numpy() if cells.dtype == "category" else "",
                    name: values.to_numpy(),
                }
            )
        )
    return pd.concat(parts, ignore_index=True)


def compute_attentions(model: Network, table: pd.DataFrame) -> pd.DataFrame:
    """Attention and contribution of every feature of a LocalGLMnet.

    A number's attention is per unit of its scaled value. A block's attention is its
    contribution over the length of its input, which is about 1 for a level or a graph vector.
    """
    contributions = model.contributions(table).by_feature
    attentions = contributions.copy()
    for scale, values in zip(model.encoder.numbers, model.attentions(table), strict=True):
        attentions[scale.name] = values
    for graph in model.encoder.graphs:
        codes, vectors = graph.encode(table)
        attentions[graph.name] /= np.maximum(np.linalg.norm(vectors, axis=1), 1e-9)[codes]
    result = long_form(table, contributions, "contribution")
    return result.assign(attention=attentions.to_numpy().T.ravel())


def _moved(table: pd.DataFrame, scale: NumberScale, step: float) -> pd.DataFrame:
    values = (scale.read(table) + step) * scale.spread + scale.centre
    if scale.log_shift is not None:
        values = np.exp(values) - scale.log_shift
    return table.assign(**{scale.name: values})


class _Smoother:
    """Least-squares cubic splines in one number."""

    def __init__(self, values: np.ndarray) -> None:
        bands = find_bands(values, 40)
        self.positions, self.codes = bands.middles, band_codes(bands.starts, values)
        bases = spline_bases(bands.middles, bands.rows, _SPLINE_SIZE)
        self._basis = np.column_stack([np.ones(len(bands.rows)), *bases])
        self._solve = np.linalg.pinv(self._basis[self.codes])

    def fit(self, response: np.ndarray) -> np.ndarray:
        return self._basis @ (self._solve @ response)


def compute_interactions(model: Network, table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Pairs of features by strength, and the spline fits behind them (Warnauts, 4.9).

    The gradient of attention j in number k is a central difference, which sees past the kinks
    of single ramps, and is smoothed along number j. A product x_j x_k can sit in either
    attention, so a pair's strength is the root mean square of the two splines' sum. For a block
    and a number it is that of the gradient of the block's contribution.
    """
    scales = model.encoder.numbers
    names = [scale.name for scale in scales]
    smoothers = [_Smoother(table[name].fillna(table[name].median()).to_numpy()) for name in names]
    fitted: dict[tuple[int, int], np.ndarray] = {}
    pairs, curves = [], []
    for k, scale in enumerate(scales):
        step = _STEP * (scale.read(table).std() or 1)
        above, below = _moved(table, scale, step), _moved(table, scale, -step)
        gradients = (model.attentions(above) - model.attentions(below)) / (2 * _STEP)
        for j, smoother in enumerate(smoothers):
            curve = smoother.fit(gradients[j] * scales[j].read(table).std())
            fitted[j, k] = curve[smoother.codes]
            curves.append(
                pd.DataFrame(
                    {"feature": names[j], "other": names[k], "number": smoother.positions}
                ).assign(gradient=curve)
            )
        change = model.contributions(above).by_feature - model.contributions(below).by_feature
        for block in change.columns.difference(names):
            pairs.append((block, names[k], float(change[block].std(ddof=0)) / (2 * _STEP)))
    for j, k in fitted:
        if j < k:
            strength = np.sqrt(np.mean((fitted[j, k] + fitted[k, j]) ** 2))
            pairs.append((names[j], names[k], float(strength)))
    ranking = pd.DataFrame(pairs, columns=["feature", "other", "strength"])
    ranking = ranking.sort_values("strength", ascending=False, ignore_index=True)
    return ranking, pd.concat(curves, ignore_index=True) if curves else pd.DataFrame()


def beside_contributions(shap: pd.DataFrame, attentions: pd.DataFrame) -> pd.DataFrame:
    """SHAP values with the same rows' contributions, centred as SHAP values are."""
    means = attentions.groupby("feature")["contribution"].transform("mean")
    centred = attentions[["row", "feature"]].assign(contribution=attentions["contribution"] - means)
    return shap.merge(centred, on=["row", "feature"], how="left")
