"""The section `pricing` at work: the book, and each model's formula for it."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from ratecraft.core.progress import tell
from ratecraft.engine.steps.clean import read_files
from ratecraft.engine.values import Prepared
from ratecraft.models.saved import SavedModel
from ratecraft.parameters.schema import Params
from ratecraft.pricing.balancing import OutOfReach, plain_formula, solve_formula
from ratecraft.pricing.policies import Policies, read_policies
from ratecraft.reading.sources import Sources

if TYPE_CHECKING:
    from ratecraft.engine.whole_book import WholeBook


def read_book(params: Params, sources: Sources, prepared: Prepared) -> Policies:
    """From the file, and not the cleaned table, which lacks rows and holds earned exposure."""
    data, filters = params.data, params.pricing.filters if params.pricing else []
    raw = read_files(params, sources)[0]
    return read_policies(raw, prepared.cleaner, data, filters, prepared.portfolio.table.index)


def add_premium(
    params: Params,
    model: SavedModel,
    book: Callable[[], Policies],
    whole: "Callable[[], WholeBook] | None" = None,
) -> None:
    """Give the model its formula.

    A total that is out of reach stops the run, unless it may be this model's trouble alone and
    another may be the default. The model then keeps the reason, and gives no premium.
    """
    if (settings := params.pricing) is None:
        return
    if params.data.current is None:
        model.pricing = plain_formula(settings)
        return
    if whole is None:
        prediction = model.score((policies := book()).raw)["prediction"].to_numpy()
    else:
        policies, prediction = whole().policies(model, book())
    try:
        model.pricing = solve_formula(settings, params.data, policies, prediction)
    except OutOfReach as error:
        shared = settings.model is None and settings.change is not None
        if shared or model.name == settings.model or len(params.models) == 1:
            raise OutOfReach(f"{model.name}: {error}") from error
        model.no_premium = str(error)
        tell(f"Warning: {model.name} gives no premium. {error}")
