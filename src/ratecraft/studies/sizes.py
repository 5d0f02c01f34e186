"""A tariff's accuracy on held-out rows against its number of entries."""

from dataclasses import asdict, replace

import pandas as pd

from ratecraft.evaluation.comparison import compute_difference
from ratecraft.evaluation.scored import Scored
from ratecraft.features.text_scores import with_scores
from ratecraft.models.edits import edited_tables
from ratecraft.models.glm.budget.keeping import at_same_total
from ratecraft.models.glm.budget.pruning import Pruning
from ratecraft.models.glm.terms import Glm
from ratecraft.models.settings import GlmSettings
from ratecraft.portfolio.table import Portfolio

_BUDGETS = [own * 10**power for power in range(1, 6) for own in (1, 2, 3, 5, 7)]
_POINTS = 8
# The training rows only weigh the entries, for which a sample will do.
_ROWS = 50_000


def compute_sizes(
    model: Glm,
    whole: Glm,
    settings: GlmSettings,
    portfolio: Portfolio,
    seed: int,
) -> pd.DataFrame:
    """The model, and the `whole` tariff cut down to round budgets, on the validation rows.

    The `difference` of each is its deviance less the model's. Nothing is fitted again.
    """
    held, train = portfolio.part("validation"), portfolio.part("train").sample(_ROWS, seed)
    own = Scored.of(held, model.link(held.table))
    held = replace(held, table=with_scores(held.table, whole.texts))
    pruning = Pruning(whole, train, settings, edited_tables(settings.edits))
    largest = Scored.of(held, whole.link(held.table))
    found = {pruning.entries: largest}
    budgets = [budget for budget in reversed(_BUDGETS) if budget < pruning.entries]
    for budget in budgets[:_POINTS]:
        pruning.prune(budget)
        if pruning.entries not in found:
            link = at_same_total(pruning.tariff(), held, largest.prediction)
            found[pruning.entries] = Scored.of(held, link)
    return pd.DataFrame(
        {"entries": entries, "deviance": scored.deviance} | asdict(compute_difference(scored, own))
        for entries, scored in reversed(found.items())
    )
