"""Fitting an ensemble of networks: encode, choose the starts, train the groups, balance."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ratecraft.core import limits
from ratecraft.core.device import choose_device
from ratecraft.core.errors import RatecraftError
from ratecraft.core.parallel import lanes, side_by_side, threaded, while_importing
from ratecraft.core.progress import tell
from ratecraft.features.choice import choose_features
from ratecraft.features.inputs import InputEncoder
from ratecraft.features.settings import EmbeddedFeatureSettings
from ratecraft.features.word_vectors import starting_vectors, train_word2vec
from ratecraft.models.glm.terms import Glm, GraphTerm, LevelTerm, LinearTerm
from ratecraft.models.interface import Fit, Resources
from ratecraft.models.neural.ensemble import Network
from ratecraft.models.settings import (
    GlmSettings,
    LocalGlmNetSettings,
    NetworkSettings,
    NeuralSettings,
)
from ratecraft.models.text.ridge import fit_word_effects
from ratecraft.networks.jobs import Group, Job, Member
from ratecraft.networks.shape import Pretrained, Shape
from ratecraft.portfolio.table import Portfolio

_STARTING_GLM_ROWS = 500_000
_ROWS_TO_STAND_ALONE = 250_000
_MOST_ROWS_TO_FORK = 2_000_000
_ROWS_FOR_LONG_STEPS = 50_000
# In standard errors. A few large claims can flatter a correction far more than counts can.
_CAUTION, _CAUTION_WITH_AMOUNTS = 0.5, 1.5


def _shape(settings: NeuralSettings, pretrained: Pretrained | None) -> Shape:
    shape = Shape(
        head="plain",
        hidden=settings.hidden,
        activation=settings.activation,
        embedding=settings.embedding,
        dimensions=settings.dimensions,
        pooling=settings.text.pooling,
    )
    if isinstance(settings, LocalGlmNetSettings):
        shape.head = "deep_local" if settings.deep else "local"
    if pretrained is not None and pretrained.categories:
        shape.embedding = "entity" if pretrained.kind == "separate" else "joint"
        shape.dimensions = pretrained.categories["levels"].shape[1]
        shape.squashed = pretrained.kind == "nonlinear_mca"
    return shape


def _word_starts(
    settings: NeuralSettings, encoder: InputEncoder, train: Portfolio, resources: Resources
) -> dict[str, np.ndarray]:
    text = settings.text
    return {
        f"words.{number}": starting_vectors(
            vocabulary,
            resources.word_vectors[text.file]
            if text.file
            else train_word2vec(train.table[vocabulary.name], text, resources.seed),
        )
        for number, vocabulary in enumerate(encoder.texts)
        if text.vectors != "learned"
    }


def _glm_beneath(settings: NeuralSettings, rows: int) -> GlmSettings | None:
    """On few rows, a penalised GLM gives thin levels a sounder start than chance does.

    It may jump, which a network would need many more rows to learn.
    """
    if not isinstance(settings, NetworkSettings | LocalGlmNetSettings):
        return None
    if settings.glm != "auto":
        return settings.glm
    same = settings.model_dump(include=set(EmbeddedFeatureSettings.model_fields))
    return GlmSettings(**same, compact=True) if rows < _ROWS_TO_STAND_ALONE else None


def _glm_start(
    settings: NeuralSettings, model: Network, train: Portfolio, resources: Resources
) -> tuple[Glm, dict[str, np.ndarray]]:
    """The GLM on a LocalGLMnet's inputs, and the constant attentions that equal it. Sets `base`."""
    from ratecraft.models.glm.fitting import fit_glm

    encoder = model.encoder
    plain = GlmSettings(
        features=[scale.name for scale in encoder.numbers],
        include=[item.name for item in encoder.categories],
        embeddings=settings.embeddings,
        numbers="linear",
        level_effects=False,
    )
    rows = train.sample(_STARTING_GLM_ROWS, resources.seed)
    scaled = {scale.name: scale.read(rows.table) for scale in encoder.numbers}
    rows = Portfolio(
        rows.table.assign(**scaled), rows.schema.model_copy(update={"logged": []}), rows.family
    )
    glm = fit_glm(plain, rows, resources, intervals=False).predictor
    lines = {term.name: term for term in glm.terms if isinstance(term, LinearTerm)}
    tables = {term.name: term for term in glm.terms if isinstance(term, LevelTerm)}
    graphs = [term for term in glm.terms if isinstance(term, GraphTerm)]
    dense, levels = [np.zeros(0)], [np.zeros(0)]
    model.base = glm.intercept
    for scale in encoder.numbers:
        line = lines[scale.name]
        slope = line.slope / line.scale.spread
        dense.append(np.array([slope]))
        model.base += line.constant - slope * line.scale.centre
        # The same line, for a table in the user's units.
        line.slope, line.constant = slope, line.constant - slope * line.scale.centre
        line.scale = scale
    dense += [
        term.slopes * graph.spread for term, graph in zip(graphs, encoder.graphs, strict=True)
    ]
    for category in encoder.categories:
        term = tables[category.name]
        effects = np.append(term.effects, 0)[term.index.find(category.levels)]
        levels.append(np.bincount(category.slots, effects) / np.bincount(category.slots))
    return glm, {
        f"{head}.{block}.bias": np.concatenate(values) / model.scale
        for head in ("attention", "inner")[: 1 + (model.shape.head == "deep_local")]
        for block, values in (("dense", dense), ("levels", levels))
    }


def prepare(
    settings: NeuralSettings, train: Portfolio, validation: Portfolio, resources: Resources
) -> tuple[Network, Job]:
    """The model without its weights, and the job that finds them."""
    family = train.family
    choice = choose_features(settings, train.schema, resources.embeddings)
    encoder = InputEncoder.fit(train, choice, settings, knots=settings.knots, text=settings.text)
    if not encoder.features:
        raise RatecraftError("A network needs at least one feature. Add one, or remove the model.")
    for category in encoder.categories if settings.reconstruction else []:
        limits.require_within(
            len(category),
            limits.RECONSTRUCTED_LEVELS,
            what=f"Levels of '{category.name}' to reconstruct",
            remedy="Raise `min_rows`, embed it through a graph, or set `reconstruction: 0`.",
        )
    pretrained = resources.autoencoders[settings.autoencoder] if settings.autoencoder else None
    model = Network(
        shape=_shape(settings, pretrained),
        encoder=encoder,
        weights={},
        base=train.balancing_shift(),
        scale=train.unit if family.name == "gaussian" else 1.0,
    )
    starts = _word_starts(settings, encoder, train, resources)
    word_size = next((value.shape[1] for value in starts.values()), settings.text.dimensions)
    start = None
    if (beneath := _glm_beneath(settings, len(train))) is not None:
        from ratecraft.models.glm.fitting import fit_glm

        start = fit_glm(beneath, train, resources, intervals=False, merged=False).predictor
        model.glm, model.base = start, 0.0
        # The correction starts at nothing, as a LocalGLMnet's attentions do anyway.
        starts |= {} if model.is_local else {"output": np.zeros(1)}
    elif model.is_local:
        start, attentions = _glm_start(settings, model, train, resources)
        starts |= attentions
    for name in dict.fromkeys(model.columns):
        cells = train.table[name]
        model.typical[name] = float(cells.median()) if cells.dtype == float else _commonest(cells)

    rows = replace(train, table=pd.concat([train.table, validation.table]))
    inputs = encoder.encode(rows.table)
    if encoder.texts and settings.text.word_effects:
        link = start.link(train.table) if start else np.full(len(train), model.base)
        sizes = [len(text) for text in encoder.texts]
        effects = fit_word_effects(inputs, sizes, train, link, resources.seed)
        starts |= {f"effects.{i}": value[:, None] / model.scale for i, value in enumerate(effects)}
    target, offset = rows.target, model.offset(rows.table) + rows.known_link
    if family.name == "gaussian":
        # In single precision a Gaussian target is best learnt as a standardised residual.
        target, offset = (target - offset) / model.scale, np.zeros(len(rows))
    else:
        target, offset = target / train.unit, offset - np.log(train.unit)
    weights = [part.deviance_weight for part in (train, validation)]
    frozen = {"levels"} if settings.freeze_embedding else set()
    frozen |= {name for name in starts if name.startswith("effects.")}
    if settings.text.frozen:
        frozen |= {f"words.{number}" for number in range(len(encoder.texts))}
    if start is not None and settings.batch_size == "auto" and len(train) >= _ROWS_FOR_LONG_STEPS:
        # A network that only corrects a GLM does as well on batches of twice the size.
        settings = settings.model_copy(
            update={"batch_size": settings.rows_in_a_step(4 * len(train))}
        )
    job = Job(
        shape=model.shape,
        encoder=encoder,
        inputs=inputs,
        target=target,
        offset=offset,
        weight=np.concatenate([part / part.mean() for part in weights]),
        training_rows=len(train),
        family=family,
        training=settings,
        seed=resources.seed,
        device=resources.device,
        dropout=settings.dropout,
        reconstruction=settings.reconstruction,
        pretrained=pretrained,
        word_size=word_size,
        starts=starts,
        frozen=frozenset(frozen),
    )
    return model, job


def _commonest(cells: pd.Series) -> str:
    codes, distinct = pd.factorize(cells)
    return str(distinct[int(np.argmax(np.bincount(codes)))])


def fit_members(
    job: Job, members: Sequence[Member], group_size: int, resources: Resources
) -> Group:
    """All members as one group, trained in stacks of at most `group_size`, one to a core."""
    from ratecraft.networks.supervised import fit_group

    # Each fork would hold its own tensors of all rows. Threads do well on batches that large.
    large = job.training_rows > _MOST_ROWS_TO_FORK
    forking = resources.workers.local and not large and choose_device(job.device).type == "cpu"
    if forking:
        group_size = min(group_size, math.ceil(len(members) / lanes()))
    firsts = range(0, len(members), group_size)
    stacks = [members[first : first + group_size] for first in firsts]
    if forking:
        groups = side_by_side(*(partial(fit_group, job, stack) for stack in stacks))
    else:
        with threaded(large):
            finished = dict(resources.workers.run(fit_group, job, stacks))
        groups = [finished[position] for position in range(len(stacks))]
    histories = [
        group.history.assign(member=group.history["member"] + first)
        for first, group in zip(firsts, groups, strict=True)
    ]
    return Group(
        {name: np.concatenate([g.weights[name] for g in groups]) for name in groups[0].weights},
        pd.concat(histories, ignore_index=True),
        np.concatenate([group.diverged for group in groups]),
    )


def _trust(model: Network, validation: Portfolio) -> float:
    """The share of its correction to the GLM that the validation rows bear out.

    Those rows also chose when to stop, which flatters the correction, so their estimate of that
    share is lowered by a multiple of its standard error.
    """
    start = model.offset(validation.table)
    correction = model.link(validation.table) - start
    share, error = 1.0, 0.0
    for _ in range(4):
        link = start + share * correction
        link += validation.balancing_shift(link) + validation.known_link
        working, score = validation.family.working(
            validation.target, link, validation.deviance_weight
        )
        centred = correction - np.average(correction, weights=working)
        information = max(working @ centred**2, 1e-300)
        share = float(np.clip(share + score @ centred / information, 0, 2))
        error = np.sqrt(validation.draws.squares(score * centred).sum()) / information
    caution = _CAUTION_WITH_AMOUNTS if validation.family.power > 1 else _CAUTION
    return float(np.clip(share - caution * error, 0, 1))


def fit_network(
    settings: NeuralSettings,
    train: Portfolio,
    validation: Portfolio,
    resources: Resources,
    earlier: Network | None = None,
) -> Fit[Network]:
    """An `earlier` fit sets each member's epochs, the GLM beneath and the trust in the rest."""
    automatic = getattr(settings, "glm", None) == "auto"
    if earlier is not None and automatic:
        beneath = _glm_beneath(settings, 0) if earlier.glm else None
        settings = settings.model_copy(update={"glm": beneath})
    ready = partial(prepare, settings, train, validation, resources)
    model, job = ready() if len(train) > _MOST_ROWS_TO_FORK else while_importing("torch", ready)
    members = [Member(number) for number in range(settings.members)]
    if earlier is not None:
        members = [Member(number, epochs=epochs) for number, epochs in earlier.epochs.items()]
    group = fit_members(job, members, settings.group_size, resources)
    if group.diverged.all():
        raise RatecraftError(
            f"Every member of the network diverged at learning_rate {settings.learning_rate:g}. "
            "Lower it, or cap the target with clean.max_target."
        )
    if group.diverged.any():
        tell(
            f"Warning: {group.diverged.sum()} of {settings.members} members diverged, and the "
            "ensemble goes on without them. Lower learning_rate to keep them."
        )
    model.weights = {name: value[~group.diverged] for name, value in group.weights.items()}
    learning = group.history.assign(diverged=group.diverged[group.history["member"]])
    kept = learning[~learning["diverged"]]
    best = kept.loc[kept.groupby("member")["validation"].idxmin()]
    model.epochs = dict(zip(best["member"].tolist(), best["epoch"].tolist(), strict=True))
    if earlier is not None:
        model.epochs, model.trust = earlier.epochs, earlier.trust
    elif automatic and model.glm is not None:
        model.trust = _trust(model, validation)
    link = None
    if settings.balance:
        link = model.link(train.table)
        model.shift = train.balancing_shift(link)
        link += model.shift
    learning[["train", "validation"]] *= train.unit ** (2 - train.family.power)
    return Fit(model, {"learning": learning}, link)
