"""From settings to a fitted predictor. Test rows get this far only for a refit."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.core.piecewise.values import in_pieces, on_sample
from ratecraft.core.progress import tell
from ratecraft.models import premium
from ratecraft.models.anchored import Anchored
from ratecraft.models.averaging.aware import aware_of_controls
from ratecraft.models.averaging.fitting import average_over, raised
from ratecraft.models.averaging.predictor import Averaged
from ratecraft.models.boosting.fitting import fit_gbm
from ratecraft.models.boosting.trees import Gbm
from ratecraft.models.controls import controls_at_base
from ratecraft.models.glm.terms import Glm
from ratecraft.models.interface import Fit, Resources
from ratecraft.models.neural.ensemble import Network
from ratecraft.models.perils.fitting import fit_perils
from ratecraft.models.perils.predictor import ByPeril
from ratecraft.models.premium import PurePremium
from ratecraft.models.reasons import list_rules, rules_table
from ratecraft.models.settings import (
    BlendSettings,
    FrequencySeveritySettings,
    GbmSettings,
    GlmSettings,
    ModelSettings,
    SingleModelSettings,
    controls_of,
    edits_of,
)
from ratecraft.models.text.listing import name_scores
from ratecraft.models.text.scoring import as_numbers, fit_with_scores
from ratecraft.portfolio.table import Portfolio


def _with_validation(
    settings: GlmSettings, train: Portfolio, validation: Portfolio, earlier: Fit[Any] | None
) -> Portfolio:
    if settings.fit_on_validation and earlier is None:
        return replace(train, table=pd.concat([train.table, validation.table]))
    return train


def _fit_single(
    settings: SingleModelSettings,
    train: Portfolio,
    validation: Portfolio,
    resources: Resources,
    earlier: Fit[Any] | None,
) -> Fit[Glm | Gbm | Network]:
    if in_pieces(train) and not isinstance(settings, GlmSettings):
        sample = on_sample(train)
        model = _fit_single(settings, sample, validation, resources, earlier).predictor
        shift = train.balancing_shift(model.link(train.table))
        if not getattr(settings, "balance", True):
            shift -= sample.balancing_shift(model.link(sample.table))
        return Fit(raised(model, shift), {})
    before = earlier.predictor if earlier else None
    settings, train, validation = aware_of_controls(settings, train, validation, resources)
    # Each kind imports its own library, and none pays for another's.
    if isinstance(settings, GlmSettings):
        from ratecraft.models.glm.fitting import fit_glm

        train = _with_validation(settings, train, validation, earlier)
        return fit_with_scores(
            settings,
            train,
            resources,
            lambda rows, _: fit_glm(settings, rows, resources, earlier=earlier),
            before,
        )
    if isinstance(settings, GbmSettings):
        return fit_with_scores(
            settings,
            train,
            resources,
            lambda rows, scores: fit_gbm(
                settings, rows, as_numbers(validation, scores), resources, before
            ),
            before,
        )
    from ratecraft.models.neural.fitting import fit_network

    return fit_network(settings, train, validation, resources, before)


def _part_of(fit: Fit[Any] | None, part: str) -> Fit[Any] | None:
    if fit is None:
        return None
    own = {name: table for name, table in fit.tables.items() if name.startswith(part)}
    tables = {name.removeprefix(f"{part}_"): table for name, table in own.items()}
    return Fit(getattr(fit.predictor, part), tables)


def fit_model(
    settings: ModelSettings,
    train: Portfolio,
    validation: Portfolio,
    resources: Resources,
    earlier: Fit[Any] | None = None,
) -> Fit[Glm | Gbm | Network | PurePremium | ByPeril | Anchored | Averaged]:
    """The automatic fit, which no edit has a say in, and then the edits.

    With an `earlier` fit, its choices stand, and the validation rows decide nothing.
    """
    if earlier is not None and earlier.aware is not None:
        earlier = earlier.aware
    elif earlier is not None and earlier.automatic is not None:
        earlier = Fit(earlier.automatic, earlier.tables)
    fit: Fit[Any] = _fit_automatic(settings, train, validation, resources, earlier)
    notes = {}
    if names := controls_of(settings, "average"):
        rows = train
        if isinstance(settings, GlmSettings):
            rows = _with_validation(settings, train, validation, earlier)
        fit = average_over(
            fit, names, rows, balance=getattr(settings, "balance", None) is not False
        )
    if edits := edits_of(settings):
        from ratecraft.models.editing.parts import Editing

        editing = Editing(settings, fit.predictor, train, None if earlier else validation)
        fit = Fit(editing.edited(edits), fit.tables, automatic=fit.predictor, aware=fit.aware)
        notes = editing.notes(edits)
        for note in dict.fromkeys(notes.values()):
            tell(f"Warning: an edit has been passed over in part. {note}")
    if rules := list_rules(settings, fit.tables, notes):
        fit.tables["rules"] = rules_table(rules)
    return fit


def _fit_automatic(
    settings: ModelSettings,
    train: Portfolio,
    validation: Portfolio,
    resources: Resources,
    earlier: Fit[Any] | None,
) -> Fit[Glm | Gbm | Network | PurePremium | ByPeril | Anchored]:
    if isinstance(settings, BlendSettings):
        raise RatecraftError("A blend has no settings to fit or tune. Name one of its members.")
    if isinstance(settings, GlmSettings) and settings.prior:
        from ratecraft.models.glm.anchoring import fit_anchored

        train = _with_validation(settings, train, validation, earlier)
        return fit_anchored(settings, train, resources, earlier)
    if not isinstance(settings, FrequencySeveritySettings):
        return _fit_single(settings, train, validation, resources, earlier)
    product = partial(_fit_product, settings, resources)
    if settings.by_peril and train.schema.perils:
        return fit_perils(settings, train, validation, product, earlier)
    return product(train, validation, earlier)


def _fit_product(
    settings: FrequencySeveritySettings,
    resources: Resources,
    train: Portfolio,
    validation: Portfolio,
    earlier: Fit[Any] | None,
) -> Fit[PurePremium]:
    counts, held_counts = premium.as_frequency(train), premium.as_frequency(validation)
    amounts, held_amounts = (
        premium.as_severity(part, settings.large_loss) for part in (train, validation)
    )
    frequency = _fit_single(
        settings.frequency, counts, held_counts, resources, _part_of(earlier, "frequency")
    )
    severity = _fit_single(
        settings.severity, amounts, held_amounts, resources, _part_of(earlier, "severity")
    )
    name_scores(frequency.predictor, "frequency")
    name_scores(severity.predictor, "severity")
    model = PurePremium(
        frequency=frequency.predictor,
        severity=severity.predictor,
        loading=premium.loading(train, amounts),
    )
    # No balance may undo the level that a control's base sets.
    if settings.balance and not controls_at_base(model):
        model.loading *= float(np.exp(train.balancing_shift(model.link(train.table))))
    tables = {f"frequency_{name}": table for name, table in frequency.tables.items()}
    tables |= {f"severity_{name}": table for name, table in severity.tables.items()}
    tables["loading"] = pd.DataFrame(
        {"large_loss": [settings.large_loss], "loading": model.loading}
    )
    return Fit(model, tables)
