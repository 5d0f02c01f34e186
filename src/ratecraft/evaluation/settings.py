"""The `choice`, `calibration` and `explanations` sections of params.yaml."""

from typing import Literal

from pydantic import Field

from ratecraft.core.settings import Settings


class ChoiceSettings(Settings):
    folds: int | None = Field(None, ge=2, le=20)
    """Choose by so many folds of the rows that are not test rows. Unset: by validation rows."""


class CalibrationSettings(Settings):
    groups: int = Field(10, ge=3, le=200)
    """Groups of the Hosmer-Lemeshow test and of the lift chart."""
    apply: Literal["none", "scale", "isotonic", "local"] = "none"
    """A correction of the prices, fitted on validation rows. Metrics and `predict` use it."""
    long_run_rate: float | None = Field(None, gt=0, lt=1)
    """For Bernoulli, the long-run default rate, such as 0.03. All odds are scaled so that the
    learning rows' mean probability is this. `predict` and exports use it; metrics do not.
    """


class ExplanationSettings(Settings):
    rows: int = Field(5000, ge=10)
    """Training rows on which attentions, importance and interactions are measured."""
    shap: Literal["localglmnet", "all", "none"] = "localglmnet"
    """The models that get SHAP values."""
    shap_rows: int = Field(100, ge=2)
    """Rows that get SHAP values."""
    shap_background: int = Field(200, ge=1)
    """Training rows that SHAP values are measured against."""
    noise_test: bool = True
    """Refit each LocalGLMnet beside noise features, to see which features do no better."""
    elimination: bool = False
    """Backward elimination for each LocalGLMnet, by validation deviance. It takes many fits."""
    ingredients: Literal["none", "glm", "all"] = "none"
    """The models to refit without each graph, text or pretraining, to see what that adds."""
    selection_rows: int = Field(50_000, ge=100)
    """Most training rows in the refits of the noise test and of elimination."""
