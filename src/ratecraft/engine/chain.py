"""How the steps follow each other. The stages, tuning, Python and the tests all go through here.

Ask a chain for any result. It asks in turn for what that needs, and for nothing else. Its store
decides what is made anew: Python keeps results in memory, and a stage finds them in the project.
Each step is imported where it is taken, so that none pays for another's libraries.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial, wraps
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from ratecraft.engine.needs import Key
from ratecraft.engine.values import Fitted, Made, Prepared, Tables
from ratecraft.models.settings import BlendSettings, autoencoders_of, embeddings_of, word_files_of
from ratecraft.parameters.schema import Params
from ratecraft.reading.sources import Sources

if TYPE_CHECKING:
    from ratecraft.engine.steps.report import Report
    from ratecraft.features.word_vectors import WordVectors
    from ratecraft.graphs.building import GraphFile
    from ratecraft.graphs.embedding import LevelEmbedding
    from ratecraft.graphs.structure import LevelGraph
    from ratecraft.models.interface import Resources
    from ratecraft.models.saved import SavedModel
    from ratecraft.networks.shape import Pretrained
    from ratecraft.pricing.policies import Policies

Method = TypeVar("Method", bound=Callable[..., Any])


class Store(Protocol):
    def get(self, key: Key, make: Callable[[], Any]) -> Any:
        """The result that is kept under the key, or else what `make` gives."""


@dataclass(frozen=True)
class Memory:
    results: dict[Key, Any] = field(default_factory=dict)

    def get(self, key: Key, make: Callable[[], Any]) -> Any:
        if key not in self.results:
            self.results[key] = make()
        return self.results[key]


def _kept(step: Method) -> Method:
    @wraps(step)
    def from_store(chain: "Chain", *name: str) -> Any:
        return chain.store.get((step.__name__, "".join(name)), partial(step, chain, *name))

    return from_store  # type: ignore[return-value]


@dataclass(frozen=True)
class Chain:
    params: Params
    sources: Sources = field(default_factory=Sources)
    store: Store = field(default_factory=Memory)

    @_kept
    def clean(self) -> Prepared:
        from ratecraft.engine.steps.clean import prepare

        return prepare(self.params, self.sources)

    @_kept
    def graph_file(self, name: str) -> "GraphFile":
        from ratecraft.graphs.building import read_graph_file

        return read_graph_file(self.params.graphs[name], self.sources)

    @_kept
    def word_vectors(self, file: str) -> "WordVectors":
        from ratecraft.features.word_vectors import read_word_vectors

        return read_word_vectors(self.sources.path(file))

    @_kept
    def graph(self, name: str) -> "Made[LevelGraph]":
        from ratecraft.engine.steps.graph import make_graph

        settings = self.params.graphs[name]
        return make_graph(name, settings, self.clean().portfolio, self.graph_file(name))

    @_kept
    def embed(self, name: str) -> "Made[LevelEmbedding]":
        from ratecraft.engine.steps.embed import make_embedding

        graph = self.graph(self.params.embeddings[name].graph)
        return make_embedding(self.params, name, graph.thing)

    @_kept
    def pretrain(self, name: str) -> "Made[Pretrained]":
        from ratecraft.engine.steps.pretrain import make_autoencoders

        used = self.params.autoencoders[name].embeddings
        embeddings = {embedding: self.embed(embedding).thing for embedding in used}
        train = self.clean().portfolio.part("train")
        return make_autoencoders(self.params, name, train, embeddings)

    def resources(self, name: str) -> "Resources":
        from ratecraft.models.interface import Resources

        settings = self.params.models[name]
        return Resources(
            self.params.seed,
            self.params.device,
            {used: self.embed(used).thing for used in embeddings_of(settings)},
            {used: self.pretrain(used).thing for used in autoencoders_of(settings)},
            {file: self.word_vectors(file) for file in word_files_of(settings)},
        )

    @_kept
    def fit(self, name: str) -> Fitted:
        if isinstance(settings := self.params.models[name], BlendSettings):
            from ratecraft.engine.steps.blend import fit_blend

            members = {member: self.fit(member) for member in settings.models}
            return fit_blend(name, members, self.clean())
        from ratecraft.engine.steps.fit import fit_single

        resources = self.resources(name)
        fitted = fit_single(self.params, name, self.clean, resources)
        if self.params.choice.folds is None or len(self.params.models) == 1:
            return fitted
        from ratecraft.engine.folds import with_folds

        return with_folds(self.params, name, fitted, self.clean(), resources)

    @_kept
    def book(self) -> "Policies":
        from ratecraft.engine.premium import read_book

        return read_book(self.params, self.sources, self.clean())

    @_kept
    def calibrate(self, name: str) -> "Made[SavedModel]":
        """The model that prices rows, and the tests of it."""
        from ratecraft.engine.steps.calibrate import calibrate_model

        return calibrate_model(self.params, self.fit(name), self.clean().portfolio, self.book)

    @_kept
    def explain(self, name: str) -> Tables:
        from ratecraft.engine.steps.explain import explain_model

        resources = partial(self.resources, name)
        return explain_model(self.params, self.fit(name).model, self.clean().portfolio, resources)

    @_kept
    def champion(self) -> str:
        from ratecraft.engine.champion import rank_models

        tables = {name: self.calibrate(name).tables for name in self.params.models}
        return rank_models(self.params, tables, self.clean().portfolio)[0]

    def report(self, searches: Tables | None = None) -> "Report":
        from ratecraft.engine.steps.report import Evidence, make_report

        params = self.params
        evidence = Evidence(
            self.clean(),
            {item.graph: self.graph(item.graph) for item in params.embeddings.values()},
            {name: self.embed(name).thing for name in params.embeddings},
            {name: self.pretrain(name).tables for name in params.autoencoders},
            {name: self.fit(name) for name in params.models},
            {name: self.calibrate(name) for name in params.models},
            {name: self.explain(name) for name in params.models},
            searches or {},
            self.book,
        )
        return make_report(params, evidence)
