"""Which features a LocalGLMnet needs: the noise-feature test and backward elimination."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ratecraft.core.progress import progress
from ratecraft.evaluation.comparison import compute_difference
from ratecraft.evaluation.scored import Scored
from ratecraft.features.choice import Choice, choose_features
from ratecraft.graphs.embedding import LevelEmbedding
from ratecraft.graphs.structure import Nodes
from ratecraft.models.interface import Resources
from ratecraft.models.neural.fitting import fit_members, fit_network, prepare
from ratecraft.models.settings import LocalGlmNetSettings
from ratecraft.networks.jobs import Member
from ratecraft.portfolio.table import Portfolio

_NORMAL, _UNIFORM = (
    [f"__{kind}_{number}__" for number in range(4)] for kind in ("normal", "uniform")
)
_CONTROLS = _NORMAL + _UNIFORM
_BAND = 3.29  # A normal variable stays within this many deviations 99.9% of the time.
_KEEP_BELOW_COVERAGE = 0.9
_TWIN_MARGIN = 1.5
_MEMBERS = 4


def _twin(name: str) -> str:
    return f"__shuffled_{name}__"


def _with_controls(rows: Portfolio, choice: Choice, random: np.random.Generator) -> Portfolio:
    """Columns of noise with variance 1, and a shuffled twin of every feature that is no number."""
    added: dict[str, object] = {name: random.standard_normal(len(rows)) for name in _NORMAL}
    added |= {name: random.uniform(-1, 1, len(rows)) * np.sqrt(3) for name in _UNIFORM}
    for name in choice.categorical + choice.text:
        added[_twin(name)] = rows.table[name].array.take(random.permutation(len(rows)))
    for embedding in choice.embeddings:
        codes = random.permutation(embedding.nodes.find(rows.table)) + 1
        labels = ["none", *map(str, range(len(embedding.nodes)))]
        added[_twin(embedding.nodes.column)] = pd.Categorical.from_codes(codes, labels)
    texts = [_twin(name) for name in choice.text]
    twins = [name for name in added if name not in _CONTROLS + texts]
    schema = rows.schema.model_copy(
        update={
            "numeric": rows.schema.numeric + _CONTROLS,
            "categorical": rows.schema.categorical + twins,
            "text": rows.schema.text + texts,
        }
    )
    return Portfolio(rows.table.assign(**added), schema, rows.family)


def run_noise_test(
    settings: LocalGlmNetSettings, train: Portfolio, validation: Portfolio, resources: Resources
) -> pd.DataFrame:
    """Richman and Wüthrich's test, on a refit with inputs of mean 0 and variance 1.

    The controls' attentions give a band around zero. A number is dropped if its own attentions
    lie in that band on nine rows in ten. A block of many inputs picks up more noise than one
    number does, so it must instead contribute clearly more than its shuffled twin.
    """
    choice = choose_features(settings, train.schema, resources.embeddings)
    random = np.random.default_rng(resources.seed)
    train, validation = (_with_controls(part, choice, random) for part in (train, validation))
    twins = {
        _twin(item.nodes.column): LevelEmbedding(
            nodes=Nodes(
                column=_twin(item.nodes.column), levels=list(map(str, range(len(item.nodes))))
            ),
            vectors=item.vectors,
        )
        for item in choice.embeddings
    }
    added = _CONTROLS + [_twin(name) for name in choice.categorical + choice.text]
    refit = settings.model_copy(
        update={
            "include": settings.include + added,
            "embeddings": settings.embeddings + list(twins),
            "scaling": "standard" if settings.scaling == "minmax" else settings.scaling,
            "members": min(settings.members, _MEMBERS),
            "autoencoder": None,
            "glm": None,
            "freeze_embedding": False,
            "balance": False,
        }
    )
    resources = replace(resources, embeddings={**resources.embeddings, **twins})
    model = fit_network(refit, train, validation, resources).predictor
    table = train.sample(10_000, resources.seed).table
    names = [scale.name for scale in model.encoder.numbers]
    attentions = pd.DataFrame(model.attentions(table).T, columns=names)
    sizes = model.contributions(table).by_feature.std()
    band, normal, uniform = (
        _BAND * float(np.sqrt((attentions[noise] ** 2).to_numpy().mean()))
        for noise in (_CONTROLS, _NORMAL, _UNIFORM)
    )
    records = []
    for name in sizes.index[~sizes.index.isin([*added, *twins])]:
        if name in attentions:
            coverage = float((attentions[name].abs() <= band).mean())
            noise, keep = sizes[_CONTROLS].mean(), coverage < _KEEP_BELOW_COVERAGE
        else:
            coverage, noise = np.nan, max(sizes[_twin(name)], sizes[_CONTROLS].max())
            keep = sizes[name] > _TWIN_MARGIN * noise
        # Levels that were grouped by their outcomes beat noise even where they are noise.
        verdict = None if name in train.schema.grouped else bool(keep)
        records.append((name, sizes[name], noise, coverage, verdict))
    columns = ["feature", "contribution", "noise", "coverage", "keep"]
    verdicts = pd.DataFrame(records, columns=columns).astype({"keep": "boolean"})
    return verdicts.assign(band=band, normal_band=normal, uniform_band=uniform)


def run_elimination(
    settings: LocalGlmNetSettings, train: Portfolio, validation: Portfolio, resources: Resources
) -> pd.DataFrame:
    """Remove, one at a time, the feature whose absence lowers the validation deviance most.

    All candidates of a round train as members of one stack, from the same starts and on the same
    batches. The table gives every candidate's paired difference from the round's full model.
    """
    model, job = prepare(settings.model_copy(update={"glm": None}), train, validation, resources)
    features = list(dict.fromkeys(model.encoder.features))
    size = min(settings.members, 2)
    removed: frozenset[str] = frozenset()
    records = []
    for step in progress(range(1, len(features)), "elimination"):
        candidates = [name for name in features if name not in removed]
        absences = [removed, *(removed | {name} for name in candidates)]
        members = [Member(number, without) for without in absences for number in range(size)]
        model.weights = fit_members(job, members, settings.group_size, resources).weights
        links = model.member_links(validation.table).reshape(len(absences), size, -1).mean(axis=1)
        full, *reduced = (Scored.of(validation, link) for link in links)
        changes = [compute_difference(scored, full) for scored in reduced]
        best = int(np.argmin([change.difference for change in changes]))
        going = changes[best].difference <= 0
        for position, (name, change) in enumerate(zip(candidates, changes, strict=True)):
            dropped = going and position == best
            records.append((step, name, change.difference, change.standard_error, dropped))
        if not going:
            break
        removed |= {candidates[best]}
    return pd.DataFrame(
        records, columns=["step", "feature", "difference", "standard_error", "removed"]
    )
