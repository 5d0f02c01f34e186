"""Fitting a GLM or trees with a score in the place of each text.

A score that had seen a row's own outcome would look far better than it is. So the model is fitted
on scores from the other folds, and prices with the words' weights from all training rows.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from ratecraft.cleaning.shares import Shares
from ratecraft.core.errors import RatecraftError
from ratecraft.core.piecewise.values import each, in_pieces, kept, on_sample
from ratecraft.features.choice import choose_features
from ratecraft.features.settings import EmbeddedFeatureSettings, TextSettings
from ratecraft.features.text import EMPTY, Vocabulary
from ratecraft.features.text_scores import DECIMALS, TextScore, with_scores
from ratecraft.models.boosting.trees import Gbm
from ratecraft.models.glm.terms import BandTerm, Glm, LinearTerm
from ratecraft.models.interface import Fit, Resources
from ratecraft.models.settings import GbmSettings, GlmSettings
from ratecraft.models.text.ridge import WordRidge, bags, out_of_fold
from ratecraft.portfolio.table import Portfolio

_FOLDS, _LEVELS_BESIDE_TREES = 5, 200
# Folds score each other, so on noise this statistic has a variance of 2. Some 2% of it passes.
_CLEAR = 3.0
Model = TypeVar("Model", Glm, Gbm)


@dataclass(frozen=True)
class _Column:
    vocabulary: Vocabulary
    bags: sparse.csr_array

    @classmethod
    def of(cls, train: Portfolio, name: str) -> "_Column":
        vocabulary = Vocabulary.fit(train.table[name], TextSettings())
        return cls(vocabulary, bags(*vocabulary.encode(train.table), len(vocabulary)))


def _other_factors(
    settings: GlmSettings | GbmSettings, train: Portfolio, resources: Resources
) -> np.ndarray:
    """The link of their main effects. Words that only repeat what these say get no weight."""
    from ratecraft.models.glm.fitting import fit_glm

    plain = GlmSettings(**settings.model_dump(include=set(EmbeddedFeatureSettings.model_fields)))
    most = settings.max_levels if isinstance(settings, GlmSettings) else _LEVELS_BESIDE_TREES
    plain = plain.model_copy(update={"max_levels": most})
    return fit_glm(plain, train, resources, intervals=False).predictor.link(train.table)


def _evidence(ridge: WordRidge, scores: np.ndarray) -> float:
    """The standard errors by which out-of-fold scores go with what the other factors leave."""
    rows = ridge.rows
    information, left = rows.family.working(rows.target, ridge.link, rows.deviance_weight)
    products = (scores - np.average(scores, weights=information)) * left
    spread = np.sqrt(rows.draws.squares(products).sum())
    return float(products.sum() / spread) if np.ptp(scores) and spread else 0.0


def _free_name(train: Portfolio, text: str) -> str:
    """One with which no column's name starts, so that a part's name can be added to it."""
    name = f"{text}_score"
    while any(column.startswith(name) for column in train.schema.columns + train.schema.dropped):
        name += "_"
    return name


def _cross_fitted(
    columns: Sequence[_Column], ridge: WordRidge, penalty: float, seed: int
) -> list[tuple[TextScore, np.ndarray]]:
    """Each text's score, and its value for each training row by the other folds."""
    train, found = ridge.rows, []
    folds = train.folds(_FOLDS, seed + 1)
    fits = ridge.fit_folds(penalty, folds)
    fits = np.vstack([ridge.fit(penalty, fits.mean(axis=0)), fits])
    fits /= train.link_unit
    ends = np.cumsum([len(column.vocabulary) for column in columns])[:-1]
    for column, own in zip(columns, np.split(fits, ends, axis=1), strict=True):
        # Empty texts are one level. Five scores for it would let a model tell the folds apart.
        own[1:, EMPTY] = own[0, EMPTY]
        values = out_of_fold(column.bags, own[1:], folds).round(DECIMALS)
        score = TextScore(
            vocabulary=column.vocabulary,
            weights=own[0].copy(),
            rows=np.bincount(column.bags.indices, minlength=own.shape[1]),
            low=float(values.min()),
            high=float(values.max()),
            penalty=penalty,
            column=_free_name(train, column.vocabulary.name),
        )
        found.append((score, values))
    return found


def _scores(
    settings: GlmSettings | GbmSettings,
    train: Portfolio,
    resources: Resources,
    earlier: Sequence[TextScore] | None,
) -> list[tuple[TextScore, np.ndarray]]:
    """Of the texts that say more than chance would, and of those that the user steers."""
    choice, seed = choose_features(settings, train.schema, resources.embeddings), resources.seed
    names = choice.text if earlier is None else [score.name for score in earlier]
    if not names:
        return []
    wanted = {*settings.factors}
    if isinstance(settings, GlmSettings):
        wanted |= {name for pair in settings.named_pairs + settings.forbidden for name in pair}
        for name in (n for n in names if n in settings.factors and settings.factors[n].control):
            raise RatecraftError(
                f"factors.{name}: a text cannot be a control. To keep it out of prices, exclude it."
            )
    if earlier or not choice.numeric + choice.categorical + choice.embeddings:
        wanted = {*names}
    link = _other_factors(settings, train, resources)
    columns = [_Column.of(train, name) for name in names]
    while columns:
        ridge = WordRidge.of([column.bags for column in columns], train, link)
        penalty = earlier[0].penalty if earlier else ridge.sample(seed).best_penalty(seed)
        found = _cross_fitted(columns, ridge, penalty, seed)
        kept = [
            column
            for column, (score, values) in zip(columns, found, strict=True)
            if score.name in wanted or _evidence(ridge, values) > _CLEAR
        ]
        if len(kept) == len(columns):
            return found
        columns = kept
    return []


def _of_book(
    score: TextScore, values: np.ndarray, sample: Portfolio, book: Portfolio
) -> np.ndarray:
    """The words' weights come from the sample, so a text of that keeps its out-of-fold `values`."""

    def hashes(table: pd.DataFrame) -> np.ndarray:
        return pd.util.hash_pandas_object(table[score.name], index=False).to_numpy()

    seen = pd.Series(values).groupby(hashes(sample.table)).mean().round(DECIMALS)

    def scores(table: pd.DataFrame) -> np.ndarray:
        known = seen.reindex(hashes(table)).to_numpy()
        return np.where(np.isnan(known), score.read(table), known)

    return kept(each(scores, book.table))


def as_numbers(rows: Portfolio, scores: Sequence[TextScore]) -> Portfolio:
    """Rows in which these texts are numbers like any other."""
    names, schema = [score.name for score in scores], rows.schema
    kinds = {"numeric": schema.numeric + names, "text": [n for n in schema.text if n not in names]}
    return replace(
        rows, table=with_scores(rows.table, scores), schema=schema.model_copy(update=kinds)
    )


def give_scores(model: Glm | Gbm, scores: Sequence[TextScore]) -> None:
    """From now on the model works out the scores that it was fitted on."""
    if isinstance(model, Gbm):
        model.texts = list(scores)
        return
    by_name = {score.name: score for score in scores}
    for term in model.terms:
        if isinstance(term, BandTerm | LinearTerm):
            term.text = by_name.get(term.name)
    model.classical &= not model.texts


def fit_with_scores(
    settings: GlmSettings | GbmSettings,
    train: Portfolio,
    resources: Resources,
    fit: Callable[[Portfolio, Sequence[TextScore]], Fit[Model]],
    earlier: Glm | Gbm | None = None,
) -> Fit[Model]:
    """`fit` gets the rows with their scores. An `earlier` fit sets the texts and the penalty."""
    before = None if earlier is None else earlier.texts
    sample = on_sample(train)
    found = _scores(settings, sample, resources, before) if settings.text_scores else []
    if not found:
        return fit(train, [])
    scores = [score for score, _ in found]
    if in_pieces(train):
        found = [(score, _of_book(score, values, sample, train)) for score, values in found]
    table = train.table.assign(**{score.name: values for score, values in found})
    fitted = fit(as_numbers(replace(train, table=table), scores), scores)
    model, priced = fitted.predictor, kept(with_scores(train.table, scores))
    give_scores(model, scores)
    for score in scores:
        score.shares = Shares.of(pd.Series(on_sample(priced)[score.name]), sample.draws.copies)
    # The prices that `predict` gives these rows add up to what the fitted ones did.
    link = model.link(priced)
    shift = train.balancing_shift(link) - train.balancing_shift(model.link(table))
    if isinstance(model, Gbm):
        model.base += shift
    else:
        model.intercept += shift
    return replace(fitted, training_link=link + shift)
