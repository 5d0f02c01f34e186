"""How the steps follow each other. The stages, tuning, Python and the tests all go through here.

Ask a chain for any result. It asks in turn for what that needs, and for nothing else. Its store
decides what is made anew: Python keeps results in memory, and a stage finds them in the project.
Each step is imported where it is taken, so that none pays for another's libraries.

With `split.folds`, each fold has a chain of its own, which shares nothing that has been learnt.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial, wraps
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from ratecraft.core.errors import RatecraftError
from ratecraft.core.progress import without_messages
from ratecraft.engine.needs import Key
from ratecraft.engine.values import Fitted, Made, Prepared, Tables
from ratecraft.models.settings import BlendSettings, autoencoders_of, embeddings_of, word_files_of
from ratecraft.parameters.schema import Params
from ratecraft.reading.sources import Sources

if TYPE_CHECKING:
    from ratecraft.engine.pooling import OutOfFold, Pooled
    from ratecraft.engine.steps.report import Report
    from ratecraft.engine.whole_book import WholeBook
    from ratecraft.features.word_vectors import WordVectors
    from ratecraft.graphs.building import GraphFile
    from ratecraft.graphs.embedding import LevelEmbedding
    from ratecraft.graphs.structure import LevelGraph
    from ratecraft.models.interface import Resources
    from ratecraft.models.saved import SavedModel
    from ratecraft.networks.shape import Pretrained
    from ratecraft.pricing.policies import Policies
    from ratecraft.report.document.dossier import Origin
    from ratecraft.report.settings import DocumentSettings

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


class FoldError(RatecraftError):
    """One that already names its fold."""


@contextmanager
def _in_fold(number: int) -> Iterator[None]:
    """A fold would only repeat what the project's own chain has to say."""
    try:
        with without_messages():
            yield
    except FoldError:
        raise
    except RatecraftError as error:
        raise FoldError(
            f"In fold {number} of split.folds: {error} Or change split.folds, or remove it."
        ) from error


def _kept(step: Method) -> Method:
    @wraps(step)
    def from_store(chain: "Chain", *name: str) -> Any:
        with _in_fold(chain.fold) if chain.fold else nullcontext():
            return chain.store.get((step.__name__, "".join(name)), partial(step, chain, *name))

    return from_store  # type: ignore[return-value]


@dataclass(frozen=True)
class Chain:
    params: Params
    sources: Sources = field(default_factory=Sources)
    store: Store = field(default_factory=Memory)
    fold: int = 0
    """The fold of `split.folds` that it holds out, from 1. The project's own chain has 0."""

    def folds(self) -> list["Chain"]:
        """A chain for each fold, with a store that this chain's store hands out."""
        count = 0 if self.fold else self.params.split.folds or 0
        once = self.params.model_copy(update={"refit": False})
        return [
            Chain(once, self.sources, self.store.get(("fold", str(number)), Memory), number)
            for number in range(1, count + 1)
        ]

    @_kept
    def clean(self) -> Prepared:
        from ratecraft.engine.steps.clean import prepare, prepare_fold

        if self.fold:
            return prepare_fold(self.params, self.sources, self.fold)
        if not (prepared := prepare(self.params, self.sources)).is_partial:
            return prepared
        with self.whole_book(prepared) as book:
            return book.surveyed()

    def whole_book(self, sample: Prepared) -> "AbstractContextManager[WholeBook]":
        """Every row of the book that the sample is a part of."""
        from ratecraft.engine.whole_book import open_whole_book

        return open_whole_book(self.params, self.sources, sample)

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
            return fit_blend(name, members, self.clean(), self.whole_book)
        from ratecraft.engine.steps.fit import fit_single

        resources = self.resources(name)
        fitted = fit_single(self.params, name, self.clean, resources, self.whole_book)
        if self.params.choice.folds is None or len(self.params.models) == 1:
            return fitted
        from ratecraft.engine.folds import with_folds

        return with_folds(self.params, name, fitted, self.clean(), resources)

    @_kept
    def book(self) -> "Policies":
        from ratecraft.engine.premium import read_book

        return read_book(self.params, self.sources, self.clean())

    @_kept
    def held_out(self, name: str) -> Tables:
        """A model's predictions for the rows that it did not see, which is all that a fold adds."""
        from ratecraft.engine.judging import price_held_out

        return price_held_out(self.params, self.fit(name), self.clean().portfolio)[1]

    @_kept
    def pooled(self) -> "Pooled | None":
        from ratecraft.engine.pooling import pool_rows

        return pool_rows(fold.clean() for fold in folds) if (folds := self.folds()) else None

    @_kept
    def calibrate(self, name: str) -> "Made[SavedModel]":
        """The model that prices rows, and the tests of it."""
        from ratecraft.engine.steps.calibrate import calibrate_model

        fitted, prepared = self.fit(name), self.clean()
        folds = [fold.held_out(name) for fold in self.folds()]
        whole = partial(self.whole_book, prepared) if prepared.is_partial else None
        portfolio, pooled = prepared.portfolio, self.pooled()
        return calibrate_model(self.params, fitted, portfolio, self.book, pooled, folds, whole)

    @_kept
    def explain(self, name: str) -> Tables:
        from ratecraft.engine.steps.explain import explain_model

        resources = partial(self.resources, name)
        return explain_model(self.params, self.fit(name).model, self.clean().portfolio, resources)

    @_kept
    def champion(self) -> str:
        from ratecraft.engine.champion import rank_models

        tables = {
            name: self.held_out(name) if self.fold else self.calibrate(name).tables
            for name in self.params.models
        }
        return rank_models(self.params, tables, self.clean().portfolio)[0]

    def out_of_fold(self) -> "OutOfFold | None":
        """The default price of each row, from a champion that the row had no say in."""
        from ratecraft.engine.pooling import OutOfFold

        if (pooled := self.pooled()) is None:
            return None
        champions = [(fold, fold.champion()) for fold in self.folds()]
        prices = [fold.held_out(name) for fold, name in champions]
        return OutOfFold(pooled, [name for _, name in champions], prices)

    def report(self, searches: Tables | None = None, subject: str | None = None) -> "Report":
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
            self.whole_book,
            self.out_of_fold(),
        )
        return make_report(params, evidence, subject)

    def document(
        self, name: str, text: "DocumentSettings", origin: "Origin", searches: Tables | None = None
    ) -> str:
        """The page that documents one model."""
        from ratecraft.engine.documenting.compiling import compile_dossier
        from ratecraft.report.document.binding import render_document

        results = self.report(searches, name).results
        prices = {own: self.calibrate(own).thing for own in self.params.models}
        dossier = compile_dossier(self.params, results, prices, self.clean(), text, origin)
        return render_document(results, dossier)
