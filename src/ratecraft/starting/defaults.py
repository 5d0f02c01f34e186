"""The parameters that every new project starts with."""

from collections.abc import Mapping
from typing import Any

from ratecraft.cleaning.settings import CleanSettings
from ratecraft.core.names import safe_name
from ratecraft.core.settings import Settings
from ratecraft.evaluation.settings import CalibrationSettings, ExplanationSettings
from ratecraft.graphs.settings import EmbeddingSettings, NeighboursGraph
from ratecraft.models.settings import GbmSettings, GlmSettings, LocalGlmNetSettings, NetworkSettings
from ratecraft.networks.settings import CategoryAutoencoder, NumberAutoencoder
from ratecraft.portfolio.settings import SplitSettings
from ratecraft.report.settings import ReportSettings
from ratecraft.version import PROJECT_FORMAT

Content = dict[str, Any]


def _spelt_out(section: type[Settings], keys: str) -> Content:
    """Defaults that are written into the file, where users see them and `-S` can change them."""
    return {key: section.model_fields[key].default for key in keys.split()}


def _boosting(rows: int) -> Content:
    """Large trees overfit a small portfolio, and its validation rows are too few to size them."""
    if rows >= 300_000:
        return {
            "learning_rate": 0.04,
            "leaves": 63,
            "min_rows": 400,
            "folds": None,
            "sampling": 0.5,
        }
    folds = 4 if rows < 60_000 else 3 if rows < 150_000 else None
    return {
        "learning_rate": 0.05 if folds else 0.08,
        "leaves": [4, 12, 31, 127],
        # Small leaves find a strong, deep signal. Where there is none, the ridge shrinks them away.
        "min_rows": 5,
        "ridge": 20,
        "folds": folds,
        "quick_folds": True,
        "sampling": 0.8,
        "split_features": 0.5,
        "bins": 1023,
    }


def _patience(rows: int) -> Content:
    """An epoch of a small portfolio is a few steps, too few to show whether a network is done."""
    return {"patience": 12} if rows < 10_000 else {}


def _choice(data: Content, rows: int) -> Content:
    """A few claims decide what the validation rows show of amounts. Folds triple the fitting."""
    return {"folds": 3 if data.get("family") in ("tweedie", "gamma") and rows < 100_000 else None}


def _autoencoder(data: Content, embedded: list[str]) -> Content:
    """Of the categories. One of the first layer too would tie the network's `hidden` to it."""
    common = {"exclude": embedded}
    if set(data.get("categorical", [])) - set(embedded) or not data.get("numeric"):
        return common | {
            "categories": _spelt_out(CategoryAutoencoder, "kind dimensions corruption")
        }
    return common | {"first_layer": _spelt_out(NumberAutoencoder, "units corruption")}


def _score_texts(models: Content) -> None:
    for model in models.values():
        for part in (model.get("frequency", model), model.get("severity", model)):
            if part["kind"] in ("glm", "gbm"):
                part["text_scores"] = True


def starting_params(
    data: Content,
    rows: int,
    split: Content | None = None,
    hierarchies: Mapping[str, str] | None = None,
    *,
    prefixes: Mapping[str, int] | None = None,
    places: Mapping[str, str] | None = None,
) -> Content:
    """`prefixes` has the length of a nested code's parent, and `places` a file of coordinates."""
    # Enough validation rows to stop training by, and no more: each of them is lost to fitting.
    validation = 0.2 if rows < 20_000 else 0.1 if rows < 500_000 else 0.05
    coordinates, hierarchies = data.get("coordinates", {}), hierarchies or {}
    sources = [
        {"kind": "neighbours", "column": column} | _spelt_out(NeighboursGraph, "neighbours")
        for column in coordinates
    ]
    sources += [
        {"kind": "neighbours", "column": column, "file": file}
        | _spelt_out(NeighboursGraph, "neighbours")
        for column, file in (places or {}).items()
    ]
    transforms = {
        f"{name}_prefix": {"source": name, "prefix": n} for name, n in (prefixes or {}).items()
    }
    sources += [
        {"kind": "hierarchy", "column": step["source"], "parent": parent, "nested": False}
        for parent, step in transforms.items()
    ]
    sources += [
        {"kind": "hierarchy", "column": child, "parent": parent, "nested": True}
        for child, parent in hierarchies.items()
    ]
    graphs: Content = {}
    embeddings: Content = {}
    for graph in sources:
        name = safe_name(graph["column"], taken=graphs)
        graphs[name] = graph
        embeddings[name] = {"graph": name} | _spelt_out(
            EmbeddingSettings, "dimensions engine walks walk_length p q classes"
        )
        if graph["kind"] == "hierarchy":
            embeddings[name]["dimensions"] = 16
    using = {"embeddings": list(embeddings)} if embeddings else {}
    using |= {"include": list(transforms)} if transforms else {}
    embedded = list(dict.fromkeys(graph["column"] for graph in sources))
    glm = _spelt_out(GlmSettings, "kind numbers penalty")
    neural = "kind members hidden learning_rate epochs patience"
    models = {"glm": glm | using}
    if graphs:
        models["glm_no_graph"] = glm | {"exclude": embedded}
    models["tariff"] = {"kind": "glm", "interactions": "auto", "factors": {}} | using
    models["gbm"] = _spelt_out(GbmSettings, "kind") | _boosting(rows)
    if coordinates or transforms:
        models["gbm"] |= {
            "include": [*(n for pair in coordinates.values() for n in pair), *transforms],
            "exclude": list(coordinates),
        }
    autoencoder = _autoencoder(data, embedded)
    models["network"] = _spelt_out(NetworkSettings, neural) | using | {"autoencoder": "joint"}
    models["localglmnet"] = _spelt_out(LocalGlmNetSettings, neural) | using | {"glm": "auto"}
    for name in ("network", "localglmnet"):
        models[name] |= _patience(rows)
    members = ["tariff", "gbm", "network", "localglmnet"]
    if not any(data.get(kind) for kind in ("numeric", "categorical", "dates")):
        del models[members.pop(1)]
    if data.get("claims") or data.get("perils"):
        parts = {
            "frequency": {"kind": "glm", "interactions": "auto"} | using,
            "severity": {"kind": "glm", "interactions": []} | using,
        }
        by_peril = {"by_peril": True} if data.get("perils") else {}
        models["premium"] = {"kind": "frequency_severity"} | by_peril | parts
        members.append("premium")
    if data.get("current") not in (None, data.get("offset")):
        models["anchored"] = {"kind": "glm", "prior": "current"} | using
        members.append("anchored")
    if data.get("text"):
        _score_texts(models)
    models["blend"] = {"kind": "blend", "models": members}
    space = [
        {"parameter": "models.network.learning_rate", "low": 0.001, "high": 0.03, "log": True},
        {"parameter": "models.network.weight_decay", "low": 0.003, "high": 1.0, "log": True},
        {"parameter": "models.network.hidden", "values": [[32, 16], [64, 32], [32, 32, 16]]},
    ][: 2 if "first_layer" in autoencoder else 3]
    return {
        "format": PROJECT_FORMAT,
        "seed": 1,
        "device": "auto",
        "refit": False,
        "simulations": {},
        "data": data
        | ({"large_losses": "auto"} if data.get("family") in ("tweedie", "gamma") else {}),
        "clean": _spelt_out(CleanSettings, "filters transforms impute outliers")
        | {"transforms": transforms},
        "split": _spelt_out(SplitSettings, "method column test")
        | {"validation": validation}
        | (split or {}),
        "graphs": graphs,
        "embeddings": embeddings,
        "autoencoders": {"joint": autoencoder},
        "models": models,
        "choice": _choice(data, rows),
        "calibration": _spelt_out(CalibrationSettings, "groups apply"),
        "explanations": _spelt_out(ExplanationSettings, "shap noise_test elimination")
        | {"ingredients": "glm"},
        "report": _spelt_out(ReportSettings, "max_features"),
        "tuning": {"network": {"method": "random", "trials": 12, "space": space}},
        "cluster": {"scheduler": None},
    }
