"""The GLMs within a model, each with its own rows and edits, and the model made of them again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ratecraft.core.errors import suggestion
from ratecraft.models import premium
from ratecraft.models.anchored import Anchored
from ratecraft.models.editing.replaying import Refused, Replay
from ratecraft.models.editing.state import Rows
from ratecraft.models.edits import Edit, for_peril
from ratecraft.models.perils.fitting import rows_of
from ratecraft.models.perils.predictor import ByPeril
from ratecraft.models.premium import PurePremium
from ratecraft.models.settings import FrequencySeveritySettings, ModelSettings, glms_of
from ratecraft.portfolio.table import Portfolio

# By the part's name, which is empty for a lone GLM.
Edits = Mapping[str, Sequence[Edit]]


@dataclass(frozen=True)
class Part:
    peril: str = ""
    name: str = ""


class Editing:
    """A model as it was fitted, ready to take any edits."""

    def __init__(
        self,
        settings: ModelSettings,
        automatic: Any,
        train: Portfolio,
        validation: Portfolio | None,
    ) -> None:
        """`validation` are further rows for a GLM that is fitted on them too. A refit has none."""
        self.settings, self.automatic = settings, automatic
        self._train, self._validation = train, validation
        self.perils = list(automatic.perils) if isinstance(automatic, ByPeril) else [""]
        self.parts = [Part(peril, name) for peril in self.perils for name in glms_of(settings)]
        self._replays: dict[Part, Replay] = {}
        self._holders: dict[str, Rows] = {}
        self._products: dict[str, PurePremium] = {}

    def rows_for(self, part: Part, rows: Portfolio) -> Portfolio:
        """These rows as the part sees them: its own outcomes, family and known link."""
        rows = rows_of(rows, part.peril) if part.peril else rows
        if isinstance(self.settings, FrequencySeveritySettings):
            if part.name == "frequency":
                return premium.as_frequency(rows)
            return premium.as_severity(rows, self.settings.large_loss)
        if isinstance(model := self.automatic, Anchored):
            return rows.shifted(model.power * model.today(rows.table))
        return rows

    def _model(self, peril: str) -> Any:
        return self.automatic.perils[peril] if peril else self.automatic

    def replay(self, part: Part) -> Replay:
        if part not in self._replays:
            model, settings = self._model(part.peril), glms_of(self.settings)[part.name]
            glm = getattr(model, part.name or "changes", model)
            rows = self._train
            if settings.fit_on_validation and self._validation is not None:
                rows = replace(rows, table=pd.concat([rows.table, self._validation.table]))
            self._replays[part] = Replay(glm, settings, Rows(self.rows_for(part, rows)))
        return self._replays[part]

    def _check(self, edits: Edits) -> None:
        for edit in (edit for own in edits.values() for edit in own):
            if edit.peril is not None and edit.peril not in filter(None, self.perils):
                hint = suggestion(edit.peril, self.perils)
                hint = hint if any(self.perils) else "It is not by peril, so remove `peril`."
                raise Refused(edit, f"the model has no peril '{edit.peril}'. {hint}")

    def _product(self, peril: str, glms: dict[str, Any]) -> PurePremium:
        """With the loading at which the premiums add up to what they did."""
        before, last = self._model(peril), self._products.get(peril)
        after = before.model_copy(update=glms)
        if (
            last is None
            or last.frequency is not after.frequency
            or last.severity is not after.severity
        ):
            if peril not in self._holders:
                self._holders[peril] = Rows(rows_of(self._train, peril) if peril else self._train)
            rows = self._holders[peril]
            old, new = (
                rows.weight @ np.exp(rows.links.of(m) + rows.known) for m in (before, after)
            )
            last = after.model_copy(update={"loading": before.loading * float(old / new)})
            self._products[peril] = last
        return last

    def _edited(self, peril: str, edits: Edits) -> Any:
        own = {name: for_peril(items, peril) for name, items in edits.items()}
        glms = {
            n: self.replay(Part(peril, n)).after(items).glm for n, items in own.items() if items
        }
        model = self._model(peril)
        if not glms:
            return model
        if isinstance(model, PurePremium):
            return self._product(peril, glms)
        return (
            model.model_copy(update={"changes": glms[""]})
            if isinstance(model, Anchored)
            else glms[""]
        )

    def edited(self, edits: Edits) -> Any:
        self._check(edits)
        if not any(edits.values()):
            return self.automatic
        if not isinstance(self.automatic, ByPeril):
            return self._edited("", edits)
        perils = {peril: self._edited(peril, edits) for peril in self.perils}
        return self.automatic.model_copy(update={"perils": perils})

    def notes(self, edits: Edits) -> dict[tuple[str, str], str]:
        """By part and `effect`, what of an edit these rows gave nothing to apply to."""
        return {
            (part.name, effect): note
            for part in self.parts
            if (own := for_peril(edits.get(part.name, ()), part.peril))
            for effect, note in self.replay(part).after(own).notes.items()
        }
