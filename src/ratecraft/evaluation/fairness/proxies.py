"""The factors through which an attribute's effect gets into a price that does not read it.

That takes two things: the attribute has an effect beyond the factors, and a factor predicts the
attribute. The factor's table then takes up the part of that effect which it predicts. So the effect
is estimated first, and is then regressed on the factors, one more at each step.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg, sparse, special

from ratecraft.evaluation.fairness.groups import Groups
from ratecraft.evaluation.segments import segment, segment_features
from ratecraft.portfolio.draws import Draws
from ratecraft.portfolio.table import Portfolio

# Both tests must pass at this level, and the factor must move the link by this much.
LEVEL, LEAST_SIZE = 0.01, 0.005
_FEWEST_ROWS, _MOST_LEVELS = 20, 200
# With less of its variance left than this, an attribute's effect cannot be told from the factors'.
_APART = 0.1
_COLUMNS = ["factor", "share", "size", "p_value", "clear"]


def _indicators(codes: np.ndarray, copies: np.ndarray | None, least: float) -> sparse.csr_array:
    """Of the levels with at least so many rows. The others share the intercept."""
    rows = np.bincount(codes, copies)
    kept = np.argsort(-rows, kind="stable")[: min(int((rows >= least).sum()), _MOST_LEVELS)]
    return sparse.eye_array(len(rows), format="csc")[:, kept].tocsr()[codes]


@dataclass(frozen=True)
class _Design:
    """An intercept, and indicators for the bands, levels and areas of each factor."""

    matrix: sparse.csr_array
    spans: dict[str, np.ndarray]

    @classmethod
    def of(cls, rows: Portfolio, columns: Collection[str], least: float) -> "_Design":
        schema, codes = rows.schema, dict[str, list[np.ndarray]]()
        areas = segment_features(rows) if schema.coordinates else {}
        for name in dict.fromkeys(columns):
            root = schema.root(name)
            if root in schema.coordinates:
                own = [areas[f"{root} (by area)"].codes, pd.factorize(rows.table[root])[0]]
                codes[root] = own
            elif name in schema.numeric + schema.categorical:
                cells = rows.table[name]
                banded = segment(cells, rows.volume).codes if cells.dtype == float else cells
                codes.setdefault(root, []).append(pd.factorize(banded)[0])
        blocks, spans, start = [sparse.csr_array(np.ones((len(rows), 1)))], {}, 1
        for root, each in codes.items():
            blocks.append(sparse.hstack([_indicators(c, rows.draws.copies, least) for c in each]))
            spans[root] = start + np.arange(blocks[-1].shape[1])
            start += len(spans[root])
        return cls(sparse.hstack(blocks, format="csr"), spans)

    def gram(self, weight: np.ndarray) -> np.ndarray:
        return (self.matrix.T @ (sparse.diags_array(weight) @ self.matrix)).toarray()


def _solved(gram: np.ndarray, right: np.ndarray) -> np.ndarray:
    """A trace of ridge settles what the indicators cannot tell apart."""
    ridge = np.diag(1e-10 * np.diag(gram) + 1e-300)
    return linalg.cho_solve(linalg.cho_factor(gram + ridge), right)


def _whitening(left: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Directions of unit length, in which something is `left` of the `whole` diagonal."""
    scale = 1 / np.sqrt(np.maximum(whole, 1e-300))
    values, vectors = np.linalg.eigh(left * scale * scale[:, None])
    return (vectors * scale[:, None])[:, values > 1e-6] / np.sqrt(values[values > 1e-6])


def _by_draw(draws: Draws, weight: np.ndarray) -> sparse.csr_array:
    """(draws, rows): takes weighted rows to terms whose squares add up to their sum's variance."""
    if draws.clusters is not None:
        return sparse.csr_array((weight, (draws.clusters, np.arange(len(weight)))))
    return sparse.diags_array(weight / np.sqrt(1 if draws.copies is None else draws.copies))


def _effect(
    rows: Portfolio, link: np.ndarray, codes: np.ndarray, design: _Design
) -> tuple[np.ndarray, float]:
    """Each row's effect of its group beside the factors, by one Newton step; and its score test.

    Where the factors give the group away, it is the groups' whole difference in price, untested.
    """
    working, score = rows.family.working(rows.target, link + rows.known_link, rows.deviance_weight)
    groups = np.eye(codes.max() + 1)[codes]
    whole = working @ groups
    fitted = _solved(design.gram(working), design.matrix.T @ (working[:, None] * groups))
    apart = groups - design.matrix @ fitted
    information = apart.T * working @ apart
    if np.trace(information) < _APART * (whole @ (1 - whole / whole.sum())):
        return ((working * link) @ groups / whole)[codes], np.nan
    directions = _whitening(information, whole)
    apart = apart @ directions
    scores, shown = score @ apart, _by_draw(rows.draws, score) @ apart
    dispersion = max(rows.draws.squares(score).sum() / working.sum(), 1e-300)
    # The smaller of the model's statistic and the sandwich's, as a thin group fools either.
    statistic = min(scores @ scores / dispersion, scores @ linalg.pinvh(shown.T @ shown) @ scores)
    return (directions @ scores)[codes], float(special.chdtrc(len(scores), statistic))


def _ranked(rows: Portfolio, effect: np.ndarray, design: _Design) -> pd.DataFrame:
    """Forward selection, so that two factors which say the same do not hide each other.

    The factors that are never chosen come last, with what each would add to those that are.
    """
    weight, matrix = rows.volume / rows.volume.sum(), design.matrix
    gram, terms = design.gram(weight), _by_draw(rows.draws, weight) @ matrix
    noise, whole = (terms.T @ terms).toarray(), weight @ effect**2
    least = LEAST_SIZE * rows.link_unit
    used, waiting = np.zeros(1, dtype=int), dict(design.spans)
    chosen: list[tuple[str, float, float, float, bool]] = []
    while True:
        slopes = _solved(gram[np.ix_(used, used)], gram[used])
        fitted = _solved(gram[np.ix_(used, used)], (matrix.T @ (weight * effect))[used])
        left = effect - matrix[:, used] @ fitted
        variance, sums, found = max(weight @ left**2, 1e-12 * whole), matrix.T @ (weight * left), []
        for name, span in waiting.items():
            both, free = np.r_[used, span], np.vstack([-slopes[:, span], np.eye(len(span))])
            information = free.T @ gram[np.ix_(both, both)] @ free
            free = free @ _whitening(information, np.diag(gram)[span])
            scores, spread = sums[both] @ free, variance * free.T @ noise[np.ix_(both, both)] @ free
            p_value = 1.0
            if len(scores):
                tail = special.chdtrc(len(scores), scores @ linalg.pinvh(spread) @ scores)
                p_value = min(float(tail) * len(design.spans), 1.0)
            added = max(scores @ scores - np.trace(spread), 0.0)
            clear = bool(p_value < LEVEL and added >= least**2)
            found.append((name, added / whole, np.sqrt(added), p_value, clear))
        found.sort(key=lambda record: (not record[-1], -record[1]))
        if not found or not found[0][-1]:
            return pd.DataFrame(chosen + found, columns=_COLUMNS)
        chosen.append(found[0])
        used = np.r_[used, waiting.pop(found[0][0])]


def compute_proxies(
    rows: Portfolio, link: np.ndarray, columns: Collection[str], groups: Groups
) -> pd.DataFrame:
    """The factors behind the `columns` of an unaware model, whose `link` this is, by rank.

    `size` is the standard deviation, on the link scale, of the attribute's effect that a factor
    takes up, and `share` its part of that effect's variance. `p_value` tests whether the factor
    predicts the attribute, with Bonferroni's correction, and `effect_p_value` whether the attribute
    has an effect.
    """
    known = groups.codes >= 0
    rows, link, codes = rows.rows(known), link[known], pd.factorize(groups.codes[known])[0]
    table, p_value = pd.DataFrame(columns=_COLUMNS), 1.0
    if rows.draws.count(len(rows)) >= 2 * _FEWEST_ROWS and codes.max() > 0:
        effect, p_value = _effect(rows, link, codes, _Design.of(rows, columns, _FEWEST_ROWS))
        effect = effect - np.average(effect, weights=rows.volume)
        if np.ptp(effect) > 1e-9:
            second, fourth = (np.average(effect**power, weights=rows.volume) for power in (2, 4))
            # A level must be large enough to expect five rows of a rare group.
            least = max(_FEWEST_ROWS, 5 * fourth / second**2)
            table = _ranked(rows, effect, _Design.of(rows, columns, least))
    named = table.pop("clear").astype(bool) & (not p_value >= LEVEL)
    return table.assign(named=named, effect_p_value=p_value)
