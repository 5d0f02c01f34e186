"""A saved model: all that it takes to get from a raw row to its price."""

from collections import Counter
from dataclasses import replace
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import Field

from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.cleaning.outcomes import outcome_numbers
from ratecraft.core.errors import RatecraftError
from ratecraft.core.storage import Stored
from ratecraft.models.anchored import Anchored
from ratecraft.models.averaging.predictor import Averaged
from ratecraft.models.baseline import Baseline
from ratecraft.models.blend import Blend, perils_in
from ratecraft.models.boosting.trees import Gbm
from ratecraft.models.correction import Recalibration
from ratecraft.models.glm.terms import Glm
from ratecraft.models.grades import LongRun, MasterScale
from ratecraft.models.neural.ensemble import Network
from ratecraft.models.perils.predictor import ByPeril
from ratecraft.models.premium import PurePremium
from ratecraft.models.reasons import ListedRule
from ratecraft.models.scores import USUAL_POINTS, Points, adverse_reasons
from ratecraft.models.text.listing import scores_in
from ratecraft.portfolio.table import COVER
from ratecraft.pricing.formula import PremiumFormula
from ratecraft.reading.findings import Findings
from ratecraft.reading.raw import RawTable

AnyPredictor = Annotated[
    Glm | Gbm | Network | PurePremium | ByPeril | Anchored | Averaged | Blend,
    Field(discriminator="kind"),
]


class SavedModel(Stored):
    name: str
    cleaner: Cleaner
    predictor: AnyPredictor
    recalibration: Recalibration | None = None
    score_scale: tuple[float, float] | None = None
    """For Bernoulli, a score is the first less the second times the link."""
    whole_points: bool = False
    """Whether scores are whole numbers. Those of a GLM are then the sums of its card's points."""
    long_run: LongRun | None = None
    grades: MasterScale | None = None
    baseline: Baseline | None = None
    refitted: bool = False
    """Whether it was fitted on every row, test rows included."""
    pricing: PremiumFormula | None = None
    no_premium: str | None = None
    """Why it has no `pricing`, where a premium was asked for."""
    rules: list[ListedRule] = []
    """The rules and edits that it was given, with their reasons."""

    @property
    def id_column(self) -> str:
        """The id's name in the output, which gives way to the output's own."""
        name = str(self.cleaner.id)
        ours = name in ("prediction", "note", "link", "score") or name.startswith(
            ("contribution_", "reason_", *["prediction_"] * bool(self.cleaner.columns.perils))
        )
        ours |= name == "premium" and self.pricing is not None
        ours |= name in scores_in(self.predictor)
        ours |= name == "grade" and self.grades is not None
        return f"id_{name}" if ours else name

    @property
    def long_run_shift(self) -> float:
        """The part of the recalibration that is meant to depart from the rows' own level."""
        return self.long_run.shift if self.long_run else 0.0

    def recalibrated(self, link: np.ndarray) -> np.ndarray:
        return link if self.recalibration is None else self.recalibration.apply(link)

    def shares_of_perils(self, table: pd.DataFrame) -> pd.DataFrame:
        """Each peril's part of each row's price. Only a model by peril varies it by risk."""
        assert self.cleaner.losses is not None
        costs = pd.DataFrame(self.cleaner.losses.shares(table), index=table.index)
        if (own := perils_in(self.predictor)) is not None:
            costs[list(own.perils)] = own.costs(table).T
        return costs.div(costs.sum(axis=1).clip(lower=1e-300), axis=0)

    def prepared(self, raw: RawTable) -> RawTable:
        """To be read as the training file was, with findings of its own."""
        cleaner = self.cleaner
        given = raw.settings.model_dump(exclude_unset=True)
        inherited = cleaner.read.model_dump(include={"missing", "last_year", "negative"})
        return replace(
            raw,
            settings=type(raw.settings)(**inherited | given),
            usual_decimal=raw.usual_decimal or cleaner.read.decimal,
            findings=Findings(of_file=raw.findings),
            shortest_floats=cleaner.shortest_floats,
        )

    def points(self) -> Points:
        if self.cleaner.family.name != "bernoulli":
            raise RatecraftError(
                f"Scores and scorecards need a Bernoulli target, and {self.name} is "
                f"{self.cleaner.family.name}. Use --explain, or export its tariff."
            )
        return Points(*self.score_scale) if self.score_scale else USUAL_POINTS

    def _scored(
        self, table: pd.DataFrame, link: np.ndarray
    ) -> tuple[np.ndarray, pd.DataFrame | None]:
        """Each row's score and, where that comes from a card, what each feature costs on it."""
        points, predictor, costs = self.points(), self.predictor, None
        score = points.start - points.factor * link
        straight = self.recalibration is None or self.recalibration.method == "scale"
        if self.whole_points and straight and isinstance(predictor, Glm):
            card = points.on_card(predictor, float(self.recalibrated(np.zeros(1))[0]), table)
            score = (card.base + card.by_feature.to_numpy().sum(axis=1)).astype(int)
            costs = -card.by_feature / points.factor
        elif self.whole_points:
            score = points.whole(link, points.start).astype(int)
        return score, costs

    def graded_scores(
        self, table: pd.DataFrame, link: np.ndarray, offset: np.ndarray
    ) -> np.ndarray:
        """What a grade goes by: the score of this final link, less the points of any offset."""
        return self._scored(table, link)[0] - self.points().factor * np.log(offset)

    def grade_codes(self, table: pd.DataFrame, link: np.ndarray, offset: np.ndarray) -> np.ndarray:
        assert self.grades is not None
        return self.grades.codes(self.graded_scores(table, link, offset), self.points())

    def _scores(
        self, raw: RawTable, table: pd.DataFrame, link: np.ndarray, reasons: int
    ) -> dict[str, object]:
        predictor, (score, costs) = self.predictor, self._scored(table, link)
        if not reasons:
            return {"score": score}
        costs = predictor.contributions(table).by_feature if costs is None else costs
        return {"score": score} | adverse_reasons(
            costs, reasons, predictor=predictor, cleaner=self.cleaner, raw=self.prepared(raw)
        )

    def score(
        self,
        raw: RawTable,
        *,
        explain: bool = False,
        reasons: int | None = None,
        tally: Counter[str] | None = None,
    ) -> pd.DataFrame:
        """The id if there is one, `prediction`, and a `note` on rows that were not priced as given.

        With `pricing`, also `premium`; with `grades`, `grade`; and with text its scores. With
        `explain`, also `link` and the `contribution_` columns that add up to it. With `reasons`,
        also `score` and so many adverse reasons. `tally` counts the rows of each note.
        """
        cleaner = self.cleaner
        raw = self.prepared(raw)
        exposure, offset = cleaner.read_exposure(raw), cleaner.read_offset(raw)
        table = cleaner.apply(raw, self.predictor.columns)
        own = self.predictor.link(table)
        link = self.recalibrated(own)
        columns: dict[str, object] = {}
        if cleaner.id and raw.find(cleaner.id):
            columns[self.id_column] = raw.verbatim(cleaner.id)
        prediction = cleaner.family.mean(link, exposure * offset) * cleaner.read_trials(raw)
        columns["prediction"] = prediction
        if self.grades is not None:
            names = np.array(self.grades.names)[self.grade_codes(table, link, offset)]
            columns["grade"] = pd.Series(names, table.index, dtype="str")
        remarks = self.predictor.remarks(table)
        if cleaner.losses is not None and cleaner.losses.named:
            parts_of = self.shares_of_perils(table).items()
            columns |= {f"prediction_{name}": prediction * share for name, share in parts_of}
            remarks |= cleaner.losses.remarks(raw, table)
        if (formula := self.pricing) is not None:
            cells = np.full(len(table), np.nan)
            if formula.has_caps and formula.current and raw.find(formula.current):
                cells = outcome_numbers(raw, formula.current)
            today = formula.today(cells, exposure)
            columns["premium"], held = formula.charge(prediction, exposure, today)
            remarks |= held
        elif self.no_premium:
            remarks["no premium, since the total is out of reach"] = np.ones(len(table), dtype=bool)
        columns |= {name: own.read(table) for name, own in scores_in(self.predictor).items()}
        for finding in (item for item in raw.findings.items if len(item.rows)):
            text = f"in {finding.column}: {finding.message[0].lower()}{finding.message[1:-1]}"
            remarks[text] = table.index.isin(finding.rows - 1)
        notes = np.full(len(table), "", dtype=object)
        for text, rows in remarks.items():
            notes[rows] += " | " + text
            if tally is not None and rows.any():
                tally[text] += int(rows.sum())
        columns["note"] = pd.Series(notes, table.index, dtype="str").str.removeprefix(" | ")
        if explain:
            parts = self.predictor.contributions(table)
            with np.errstate(divide="ignore"):
                time, known = np.log(exposure), np.log(offset)
            columns |= {"link": link + time + known, "contribution_(base)": parts.base}
            if cleaner.exposure:
                columns["contribution_(exposure)"] = time
            if cleaner.offset or COVER in table:
                columns["contribution_(offset)"] = known
            for name, values in parts.by_feature.items():
                columns[f"contribution_{name}"] = values.to_numpy()
            if self.recalibration is not None:
                columns["contribution_(recalibration)"] = link - own
        if reasons is not None:
            columns |= self._scores(raw, table, link, reasons)
        return pd.DataFrame(columns, index=table.index)
