"""From settings to a fitted predictor. Test rows never get this far."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratecraft.models import premium
from ratecraft.models.boosting import Gbm, fit_gbm
from ratecraft.models.glm.terms import Glm
from ratecraft.models.interface import Fit, Resources
from ratecraft.models.neural.ensemble import Network
from ratecraft.models.premium import PurePremium
from ratecraft.models.settings import (
    FrequencySeveritySettings,
    GbmSettings,
    GlmSettings,
    ModelSettings,
    SingleModelSettings,
    has_controls,
)
from ratecraft.tables.portfolio import Portfolio


def _fit_single(
    settings: SingleModelSettings, train: Portfolio, validation: Portfolio, resources: Resources
) -> Fit[Glm | Gbm | Network]:
    # Each kind imports its own library, and none pays for another's.
    if isinstance(settings, GlmSettings):
        from ratecraft.models.glm.fitting import fit_glm

        if settings.fit_on_validation:
            train = replace(train, table=pd.concat([train.table, validation.table]))
        return fit_glm(settings, train, resources)
    if isinstance(settings, GbmSettings):
        return fit_gbm(settings, train, validation, resources)
    from ratecraft.models.neural.fitting import fit_network

    return fit_network(settings, train, validation, resources)


def fit_model(
    settings: ModelSettings, train: Portfolio, validation: Portfolio, resources: Resources
) -> Fit[Glm | Gbm | Network | PurePremium]:
    if not isinstance(settings, FrequencySeveritySettings):
        return _fit_single(settings, train, validation, resources)
    counts, held_counts = premium.as_frequency(train), premium.as_frequency(validation)
    amounts, held_amounts = (
        premium.as_severity(part, settings.large_loss) for part in (train, validation)
    )
    frequency = _fit_single(settings.frequency, counts, held_counts, resources)
    severity = _fit_single(settings.severity, amounts, held_amounts, resources)
    model = PurePremium(
        frequency=frequency.predictor,
        severity=severity.predictor,
        loading=premium.loading(train, amounts),
    )
    # Controls are priced at their base, which no balance may undo.
    if settings.balance and not has_controls(settings):
        model.loading *= float(np.exp(train.balancing_shift(model.link(train.table))))
    tables = {f"frequency_{name}": table for name, table in frequency.tables.items()}
    tables |= {f"severity_{name}": table for name, table in severity.tables.items()}
    tables["loading"] = pd.DataFrame(
        {"large_loss": [settings.large_loss], "loading": model.loading}
    )
    return Fit(model, tables)
