"""The parameters that every new project starts with."""

from collections.abc import Mapping
from typing import Any

from ratecraft.core.names import safe_name
from ratecraft.core.settings import Settings
from ratecraft.evaluation.settings import CalibrationSettings, ExplanationSettings
from ratecraft.graphs.settings import EmbeddingSettings, NeighboursGraph
from ratecraft.models.settings import GbmSettings, GlmSettings, LocalGlmNetSettings, NetworkSettings
from ratecraft.report.settings import ReportSettings
from ratecraft.tables.settings import CleanSettings, SplitSettings
from ratecraft.version import PROJECT_FORMAT

Content = dict[str, Any]


def _spelt_out(section: type[Settings], keys: str) -> Content:
    """Defaults that are written into the file, where users see them and `-S` can change them."""
    return {key: section.model_fields[key].default for key in keys.split()}


def starting_params(
    data: Content,
    rows: int,
    split: Content | None = None,
    hierarchies: Mapping[str, str] | None = None,
) -> Content:
    # Enough validation rows to stop training by, and no more: each of them is lost to fitting.
    validation = 0.2 if rows < 20_000 else 0.1 if rows < 500_000 else 0.05
    # Large trees overfit a small portfolio, and would make boosting too easy to beat.
    leaves = 6 if rows < 300_000 else 31
    coordinates, hierarchies = data.get("coordinates", {}), hierarchies or {}
    sources = [
        {"kind": "neighbours", "column": column} | _spelt_out(NeighboursGraph, "neighbours")
        for column in coordinates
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
    glm = _spelt_out(GlmSettings, "kind numbers penalty")
    neural = "kind members hidden learning_rate epochs patience"
    models = {"glm": glm | using}
    if graphs:
        models["glm_no_graph"] = glm | {
            "exclude": list(dict.fromkeys([*coordinates, *hierarchies]))
        }
    models["tariff"] = {"kind": "glm", "interactions": "auto", "factors": {}} | using
    models["gbm"] = _spelt_out(GbmSettings, "kind learning_rate") | {"leaves": leaves}
    if coordinates:
        models["gbm"] |= {
            "include": [n for pair in coordinates.values() for n in pair],
            "exclude": list(coordinates),
        }
    models["network"] = _spelt_out(NetworkSettings, neural) | using
    models["localglmnet"] = _spelt_out(LocalGlmNetSettings, neural) | using
    space = [
        {"parameter": "models.network.learning_rate", "low": 0.001, "high": 0.03, "log": True},
        {"parameter": "models.network.weight_decay", "low": 0.003, "high": 1.0, "log": True},
        {"parameter": "models.network.hidden", "values": [[32, 16], [64, 32], [32, 32, 16]]},
    ]
    return {
        "format": PROJECT_FORMAT,
        "seed": 1,
        "device": "auto",
        "simulations": {},
        "data": data,
        "clean": _spelt_out(CleanSettings, "filters transforms impute outliers"),
        "split": _spelt_out(SplitSettings, "method column test")
        | {"validation": validation}
        | (split or {}),
        "graphs": graphs,
        "embeddings": embeddings,
        "autoencoders": {},
        "models": models,
        "calibration": _spelt_out(CalibrationSettings, "groups apply"),
        "explanations": _spelt_out(ExplanationSettings, "shap noise_test elimination"),
        "report": _spelt_out(ReportSettings, "max_features"),
        "tuning": {"network": {"method": "random", "trials": 12, "space": space}},
        "cluster": {"scheduler": None},
    }
