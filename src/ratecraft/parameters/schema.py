"""params.yaml as a whole."""

import re
import sys
from functools import lru_cache
from typing import Any, Self

from pydantic import Field, model_validator
from ruamel.yaml import YAML, YAMLError

from ratecraft.core.errors import RatecraftError, suggestion
from ratecraft.core.names import portability_problem
from ratecraft.core.settings import Name
from ratecraft.core.validation import validated
from ratecraft.core.workers import ClusterSettings
from ratecraft.evaluation.grading.settings import GradeSettings
from ratecraft.evaluation.settings import CalibrationSettings, ChoiceSettings, ExplanationSettings
from ratecraft.models.settings import controls_of, edits_of, rules_of
from ratecraft.parameters.protection import attributes_of
from ratecraft.parameters.recipe import Recipe, TuningSettings
from ratecraft.pricing.settings import PricingSettings
from ratecraft.ratebook.settings import ScorecardSettings
from ratecraft.report.settings import DocumentSettings, ReportSettings
from ratecraft.simulation.settings import SimulationSettings
from ratecraft.version import PROJECT_FORMAT


class Params(Recipe):
    format: int = Field(PROJECT_FORMAT, ge=1)
    """Version of the project's layout. Leave it as it is."""
    refit: bool = False
    """After evaluation, fit the models that `predict` and `export` use again, on every row."""
    simulations: dict[Name, SimulationSettings] = {}
    """Simulated portfolios to draw, each into `data/raw/NAME.parquet`."""
    choice: ChoiceSettings = ChoiceSettings()
    """The rows that set a blend's weights and choose the default price."""
    calibration: CalibrationSettings = CalibrationSettings()
    """Tests of calibration, and the correction to apply."""
    explanations: ExplanationSettings = ExplanationSettings()
    """Attentions, SHAP values and feature selection."""
    scorecard: ScorecardSettings = ScorecardSettings()
    """For Bernoulli, how odds turn into points."""
    grades: GradeSettings | None = None
    """For Bernoulli, a rating grade for each row. `{}` finds a scale. Unset: none."""
    pricing: PricingSettings | None = None
    """The premium to charge: expenses, profit, the overall change and caps. Unset: none."""
    report: ReportSettings = ReportSettings()
    """The page, reports/index.html."""
    document: DocumentSettings = DocumentSettings()
    """Your own text for `ratecraft document`. A change to it makes no stage run again."""
    tuning: dict[Name, TuningSettings] = {}
    """What `ratecraft tune` searches, by model."""
    cluster: ClusterSettings = ClusterSettings()
    """A Dask cluster for trials, folds and groups of ensemble members."""

    @model_validator(mode="after")
    def _can_be_priced(self) -> Self:
        if self.pricing is not None:
            self.pricing.require_usable_with(self.data)
            if (name := self.pricing.model) is not None and name not in self.models:
                hint = suggestion(name, self.models)
                raise ValueError(f"pricing.model: there is no model '{name}'. {hint}")
        return self

    @model_validator(mode="after")
    def _has_defaults(self) -> Self:
        given = {"grades": self.grades, "calibration.long_run_rate": self.calibration.long_run_rate}
        for key, value in given.items():
            if value is not None and self.data.family != "bernoulli":
                raise ValueError(
                    f"`{key}` is for a probability of default, which needs a Bernoulli target, and "
                    f"data.family is {self.data.family}. Remove it."
                )
        return self

    @model_validator(mode="after")
    def _references_are_of_attributes(self) -> Self:
        for name in self.report.reference:
            if name not in (attributes := attributes_of(self)):
                hint = suggestion(name, attributes) if attributes else "Add it to data.protected."
                raise ValueError(f"report.reference names '{name}', which is not protected. {hint}")
        return self

    @model_validator(mode="after")
    def _rules_survive(self) -> Self:
        for name, model in self.models.items():
            key = "factors" if rules_of(model) else "edits" if edits_of(model) else None
            if key and self.calibration.apply in ("isotonic", "local"):
                raise ValueError(
                    f"`calibration.apply: {self.calibration.apply}` would bend the prices that "
                    f"the `{key}` of models.{name} set. Use `scale` or `none`."
                )
            if controls_of(model, True) and self.calibration.apply != "none":
                raise ValueError(
                    f"a recalibration would undo the base of the control in models.{name}. Set "
                    "`calibration.apply: none`."
                )
        return self


def parse_yaml(text: str, source: str) -> Any:
    try:
        return YAML(typ="safe").load(text)
    except (YAMLError, ValueError) as error:
        problem = " ".join(str(error).split())[:300]
        raise RatecraftError(
            f"{source} is not valid YAML: {problem}. Correct that line."
        ) from error


def _check_names(content: Any, source: str, *, lenient: bool) -> None:
    """Names become stages and folders. Where format 1 could run with a name, it still does."""
    for section in ("simulations", "graphs", "embeddings", "autoencoders", "models"):
        names = content.get(section) if isinstance(content, dict) else None
        for name in names if isinstance(names, dict) else []:
            if not isinstance(name, str):
                raise RatecraftError(
                    f"{source}: {section}.{name}: DVC overlooks a name that YAML does not read "
                    f"as text. Put it in quotes: '{name}'."
                )
            if re.fullmatch(r"__.*__", name) and section == "models" and not lenient:
                raise RatecraftError(
                    f"{source}: models.{name}: ratecraft's own columns have such names. Rename it."
                )
        if isinstance(names, dict) and not lenient and (problem := portability_problem(names)):
            raise RatecraftError(f"{source}: {section}: {problem}")


@lru_cache(maxsize=1)
def parse_params(text: str, source: str) -> Params:
    content = parse_yaml(text, source)
    version = content.get("format") if isinstance(content, dict) else None
    if isinstance(version, int) and version > PROJECT_FORMAT:
        raise RatecraftError(
            f"{source} has format {version}, newer than the {PROJECT_FORMAT} that this ratecraft "
            "reads. Upgrade ratecraft."
        )
    _check_names(content, source, lenient=version == 1 and sys.platform == "linux")
    return validated(Params, content, source)
