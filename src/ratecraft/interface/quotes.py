"""A model's price of one risk: from its rate book where that will do, and else from `predict`."""

from collections.abc import Mapping

import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.models.saved import SavedModel
from ratecraft.ratebook.building import build_book
from ratecraft.ratebook.distillation import is_tables, tabulate
from ratecraft.ratebook.quoting import Quoter
from ratecraft.reading.formats import from_frame


class Quotes:
    def __init__(self, model: SavedModel) -> None:
        imputer = model.cleaner.imputer
        exact = is_tables(model) and (imputer is None or imputer.method == "median")
        self._model = model
        self._quoter = Quoter(build_book(model, tabulate(model))) if exact else None

    def price(self, risk: Mapping[str, object]) -> dict[str, object]:
        if not isinstance(risk, Mapping):
            raise RatecraftError(
                "quote needs a dictionary from column names to values, and got a "
                f"{type(risk).__name__}. For a table, use predict."
            )
        quote = None if self._quoter is None else self._quoter.price(risk)
        if quote is None:
            raw = from_frame(pd.DataFrame([dict(risk)]), "the risk")
            (quote,) = self._model.score(raw).to_dict("records")
        return quote
