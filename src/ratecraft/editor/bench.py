"""A fitted model on its training and validation rows, priced under any edits.

The test rows are left behind as it is set up, so nothing that the page shows can depend on them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.engine.chain import Chain
from ratecraft.engine.price import held_out_price
from ratecraft.engine.values import Fitted
from ratecraft.evaluation.recalibration import fit_recalibration
from ratecraft.evaluation.scored import Scored
from ratecraft.models.anchored import Anchored
from ratecraft.models.editing.links import Links
from ratecraft.models.editing.parts import Editing, Edits, Part
from ratecraft.models.editing.state import Tariff
from ratecraft.models.edits import for_peril
from ratecraft.models.glm.terms import Glm
from ratecraft.models.saved import SavedModel
from ratecraft.portfolio.table import CURRENT, ID, OFFSET, ROW, TRIALS
from ratecraft.pricing.balancing import OutOfReach, plain_formula, solve_formula


@dataclass(frozen=True)
class Priced:
    """Arrays have the training rows first, and then the validation rows."""

    model: SavedModel
    link: np.ndarray
    scored: dict[str, Scored]
    """By split."""
    prediction: np.ndarray
    """As `predict` gives it."""
    premium: np.ndarray | None = None
    """With `pricing`. NaN for a row that is no part of the book."""
    book_total: float | None = None
    no_premium: str | None = None

    @property
    def price(self) -> np.ndarray:
        return self.prediction if self.premium is None else self.premium


class Bench:
    def __init__(self, chain: Chain, automatic: SavedModel) -> None:
        self.params, self.name, self._automatic = chain.params, automatic.name, automatic
        self.settings = self.params.models[self.name]
        self.cleaner, self.family = automatic.cleaner, automatic.cleaner.family
        if (method := self.params.calibration.apply) not in ("none", "scale"):
            raise RatecraftError(
                f"`calibration.apply: {method}` would bend the prices that you set. Use `scale` or "
                "`none`, and run `dvc repro`."
            )
        portfolio = chain.clean().portfolio
        train, validation = portfolio.part("train"), portfolio.part("validation")
        self.rows = replace(portfolio, table=pd.concat([train.table, validation.table]))
        self.splits = {"train": train, "validation": validation}
        self.spans = {"train": slice(len(train)), "validation": slice(len(train), None)}
        self.links, self.weight = Links(self.rows.table), self.rows.weight
        self._size = self.rows.exposure * np.asarray(self.rows.table.get(OFFSET, 1.0))
        self.editing = Editing(self.settings, automatic.predictor, train, validation)
        self._book = chain.book() if self.params.pricing and self.params.data.current else None
        self._last: Priced | None = None

    def tariff(self, part: Part, edits: Edits) -> Tariff:
        return self.editing.replay(part).after(for_peril(edits.get(part.name, ()), part.peril))

    @cached_property
    def _book_rows(self) -> tuple[Links, np.ndarray, np.ndarray, np.ndarray]:
        """Its cleaned rows, their known factors and trials, and the place of each of our rows."""
        assert self._book is not None
        raw, cleaner = self._automatic.prepared(self._book.raw), self.cleaner
        columns = [*cleaner.columns.columns, *self._automatic.predictor.columns]
        table = cleaner.apply(raw, list(dict.fromkeys(columns)))
        size = self._book.exposure * cleaner.read_offset(raw)
        places = table.index.get_indexer(self.rows.table.index)
        return Links(table), size, cleaner.read_trials(raw), places

    def _with_premium(self, priced: Priced) -> Priced:
        if (settings := self.params.pricing) is None:
            return priced
        if (book := self._book) is None:
            unknown = np.full(len(self.rows), np.nan)
            charged = plain_formula(settings).charge(priced.prediction, self.rows.exposure, unknown)
            return replace(priced, premium=charged[0])
        links, size, trials, places = self._book_rows
        link = priced.model.recalibrated(links.of(priced.model.predictor))
        prediction = self.family.mean(link, size) * trials
        try:
            formula = solve_formula(settings, self.params.data, book, prediction)
        except OutOfReach as error:
            return replace(priced, no_premium=str(error))
        premium = formula.charge(prediction, book.exposure, book.today)[0]
        own = np.append(premium, np.nan)[places]
        return replace(priced, premium=own, book_total=book.total(premium))

    def _predicted(self, link: np.ndarray) -> np.ndarray:
        return self.family.mean(link, self._size) * np.asarray(self.rows.table.get(TRIALS, 1.0))

    def _price(self, predictor: Any) -> Priced:
        own = self.links.of(predictor)
        links, correction = {split: own[span] for split, span in self.spans.items()}, None
        if self.params.calibration.apply == "scale":
            correction = fit_recalibration(self.splits["validation"], links["validation"], "scale")
        fitted = Fitted(self._automatic.model_copy(update={"predictor": predictor}), {}, links)
        ungraded = self.params.model_copy(update={"grades": None})
        model = held_out_price(ungraded, fitted, self.rows, correction)
        link = model.recalibrated(own)
        # A level for the long run is no forecast of these rows, so the deviance is without it.
        judged = own if correction is None else correction.apply(own)
        scored = {s: Scored.of(self.splits[s], judged[span]) for s, span in self.spans.items()}
        return self._with_premium(Priced(model, link, scored, self._predicted(link)))

    @cached_property
    def automatic(self) -> Priced:
        return self._price(self._automatic.predictor)

    def priced(self, edits: Edits) -> Priced:
        predictor = self.editing.edited(edits)
        if predictor is self._automatic.predictor:
            return self.automatic
        if self._last is None or self._last.model.predictor is not predictor:
            self._last = self._price(predictor)
        return self._last

    def today(self, priced: Priced) -> np.ndarray:
        """Today's prices: as they are beside a premium, and else at the total of the prediction."""
        if self._book is not None and priced.premium is not None:
            return np.append(self._book.today, np.nan)[self._book_rows[3]]
        today = self._predicted(self.rows.table[CURRENT].to_numpy())
        known = np.isfinite(today)
        new, old = (self.weight[known] @ own[known] for own in (priced.prediction, today))
        return today * new / old

    def base_link(self, part: Part, priced: Priced) -> float:
        """Of the risk that is at the base of each of the part's factors, as the workbook has it."""
        model: Any = priced.model.predictor
        model = model.perils[part.peril] if part.peril else model
        glm: Glm = getattr(model, part.name or "changes", model)
        link = glm.intercept + sum(term.anchor for term in glm.terms)
        if part.name == "frequency" or isinstance(model, Anchored):
            return link
        link += float(np.log(model.loading)) if part.name else 0.0
        return float(priced.model.recalibrated(np.array([link]))[0])

    def prices(self, edits: Edits) -> pd.DataFrame:
        """Each row's prices, by its number in the file."""
        table, columns = self.rows.table, dict[str, Any]()
        if ID in table:
            columns["id"] = table[ID].to_numpy()
        for prefix, own in (("", self.priced(edits)), ("automatic_", self.automatic)):
            columns[f"{prefix}prediction"] = own.prediction
            columns |= {} if own.premium is None else {f"{prefix}premium": own.premium}
        return pd.DataFrame({"row": table[ROW].to_numpy()} | columns).sort_values("row")
