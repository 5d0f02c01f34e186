"""What the keeper of `warm` loads for the stages. It must start no thread, and compute nothing."""

from importlib import import_module

from ratecraft.models.saved import SavedModel
from ratecraft.models.settings import networks_of
from ratecraft.project.params import load_params
from ratecraft.project.stamps import stamps

_AT_ONCE = ("ratecraft.project.store", "ratecraft.engine.steps.fit", "ratecraft.models.glm.fitting")
_MEANWHILE = (
    *(f"ratecraft.engine.steps.{step}" for step in ("blend", "calibrate", "explain", "report")),
    "scipy.optimize",
    "scipy.spatial",
    "statsmodels.nonparametric.smoothers_lowess",
)


def preload(stage: str, *, torch: bool) -> None:
    """The next stage waits for this, so most comes while a long stage is at work."""
    params = load_params()
    if stage == "check":
        for module in _AT_ONCE:
            import_module(module)
        SavedModel.model_rebuild()
        # These are remembered, and every stage asks for them.
        for stamp in stamps(params):
            stamp.text(params)
    elif stage in ("embed", "pretrain", "fit"):
        modules = [*_MEANWHILE, *["sklearn.cluster"] * bool(params.embeddings)]
        modules += ["torch"] * (torch and any(map(networks_of, params.models.values())))
        for module in modules:
            import_module(module)
