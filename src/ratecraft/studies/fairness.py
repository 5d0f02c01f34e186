"""One model unaware of the attributes, free of discrimination, and without each leading proxy."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.core.parallel import side_by_side
from ratecraft.evaluation.fairness.groups import find_groups
from ratecraft.evaluation.fairness.proxies import LEVEL, compute_proxies
from ratecraft.features.text_scores import with_scores
from ratecraft.models.fitting import fit_model
from ratecraft.models.interface import Predictor, Resources
from ratecraft.models.rules import AverageRule, FactorRule, TreeRule
from ratecraft.models.settings import (
    FrequencySeveritySettings,
    ModelSettings,
    controls_of,
    networks_of,
    rules_of,
)
from ratecraft.portfolio.table import Portfolio

Tables = dict[str, pd.DataFrame]
UNAWARE, FREE, WITHOUT = "unaware", "discrimination-free", "without "
_LEADING, _ROWS = 3, 200_000
_RULES: Mapping[str, Any] = {"glm": FactorRule, "gbm": TreeRule}


def _for_each_part(change: Any, settings: Any) -> ModelSettings:
    if isinstance(settings, FrequencySeveritySettings):
        parts = {part: change(getattr(settings, part)) for part in ("frequency", "severity")}
        return settings.model_copy(update=parts)
    return change(settings)


def _without(columns: Collection[str], graphs: Collection[str], part: Any) -> Any:
    def kept(names: Collection[str]) -> bool:
        return names == "auto" or not {*names} & {*columns}

    changes: dict[str, object] = {
        "exclude": [*part.exclude, *columns],
        "factors": {name: rule for name, rule in part.factors.items() if name not in columns},
    }
    if hasattr(part, "embeddings"):
        changes["embeddings"] = [name for name in part.embeddings if name not in graphs]
    for key in ("interactions", "forbidden"):
        if isinstance(tables := getattr(part, key, None), list):
            changes[key] = list(filter(kept, tables))
    if hasattr(part, "edits"):
        changes["edits"] = [edit for edit in part.edits if kept(edit.factors)]
    if hasattr(beneath := getattr(part, "glm", None), "exclude"):
        changes["glm"] = _without(columns, graphs, beneath)
    return part.model_copy(update=changes)


def _averaging(names: Collection[str], part: Any) -> Any:
    rule = _RULES.get(part.kind, AverageRule)
    averaged = [name for name, own in part.factors.items() if own.control == "average"]
    rules = {name: rule(control="average") for name in names if name not in averaged}
    return part.model_copy(update={"factors": part.factors | rules})


@dataclass(frozen=True)
class _Study:
    portfolio: Portfolio
    resources: Resources

    def without(self, settings: ModelSettings, factors: Collection[str]) -> ModelSettings:
        """Nor with what is made from these factors, nor with their graphs."""
        schema = self.portfolio.schema
        columns = [n for n in schema.columns + schema.protected if schema.root(n) in factors]
        embeddings = self.resources.embeddings.items()
        graphs = [n for n, own in embeddings if {own.nodes.column, *own.columns} & {*columns}]
        return _for_each_part(partial(_without, columns, graphs), settings)

    def fitted(self, settings: ModelSettings) -> Predictor | str:
        """Or why it cannot be fitted. A study must not stop the prices that were asked for."""
        parts = (self.portfolio.part(split) for split in ("train", "validation"))
        try:
            return fit_model(settings, next(parts), next(parts), self.resources).predictor
        except RatecraftError as error:
            return str(error)

    def each(self, variants: Mapping[str, ModelSettings]) -> dict[str, Predictor | str]:
        tasks = [partial(self.fitted, settings) for settings in variants.values()]
        light = len(tasks) > 1 and not any(map(networks_of, variants.values()))
        return dict(
            zip(variants, side_by_side(*tasks) if light else [t() for t in tasks], strict=True)
        )

    def proxies(self, unaware: Predictor, attributes: list[str]) -> pd.DataFrame:
        rows = self.portfolio.part("train").sample(_ROWS, self.resources.seed)
        link, scores = unaware.link(rows.table), getattr(unaware, "texts", [])
        numeric = rows.schema.numeric + [score.name for score in scores]
        schema = rows.schema.model_copy(update={"numeric": numeric})
        rows = replace(rows, table=with_scores(rows.table, scores), schema=schema)
        each = (
            compute_proxies(rows, link, unaware.columns, find_groups(rows, name)).assign(
                attribute=name
            )
            for name in attributes
        )
        table = pd.concat(each, ignore_index=True)
        # Named or not, a factor that predicts the attribute can make its groups' prices differ.
        predicts = table["p_value"] < LEVEL
        rank = predicts.groupby(table["attribute"]).cumsum()
        return table.assign(leading=predicts & (rank <= _LEADING))


def study_fairness(
    settings: ModelSettings,
    model: Predictor,
    attributes: list[str],
    portfolio: Portfolio,
    resources: Resources,
) -> Tables:
    """Each variant's predictions for the held-out rows, and the proxies in the training rows.

    `model` is the fit of these settings, and is used again where it is one of the variants.
    """
    if not (attributes := [name for name in attributes if name in portfolio.table]):
        return {}
    study, schema = _Study(portfolio, resources), portfolio.schema
    if anchored := getattr(settings, "prior", None):
        settings = settings.model_copy(update={"prior": None})
    roots = {schema.root(name) for name in attributes}
    variants = {
        UNAWARE: study.without(settings, roots),
        FREE: _for_each_part(partial(_averaging, attributes), settings),
    }
    own = FREE if {*attributes} <= {*controls_of(settings, "average")} else ""
    if roots <= {*schema.protected} - {name for name, _ in rules_of(settings)}:
        own = UNAWARE
    known = {own: model} if own and not anchored else {}
    models = known | study.each({n: item for n, item in variants.items() if n not in known})
    tables = {}
    if not isinstance(unaware := models[UNAWARE], str):
        proxies = tables["proxies"] = study.proxies(unaware, attributes)
        leading = proxies.loc[proxies["leading"], "factor"]
        models |= study.each({WITHOUT + n: study.without(variants[UNAWARE], [n]) for n in leading})
    fitted = {name: item for name, item in models.items() if not isinstance(item, str)}
    for split in ("validation", "test"):
        rows = portfolio.part(split)
        prices = {name: rows.mean(item.link(rows.table)) for name, item in fitted.items()}
        tables[f"variants_{split}"] = pd.DataFrame(prices)
    records = [(n, n in known, item if isinstance(item, str) else "") for n, item in models.items()]
    return tables | {"variants": pd.DataFrame(records, columns=["variant", "own", "failure"])}
