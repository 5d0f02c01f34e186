"""Which columns a model reads, by kind."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ratecraft.features.settings import EmbeddedFeatureSettings, FeatureSettings
from ratecraft.graphs.embedding import LevelEmbedding
from ratecraft.portfolio.table import Schema


@dataclass(frozen=True)
class Choice:
    numeric: list[str]
    categorical: list[str]
    text: list[str]
    embeddings: list[LevelEmbedding]

    def only(self, wanted: Callable[[str], bool]) -> "Choice":
        columns = (
            list(filter(wanted, names)) for names in (self.numeric, self.categorical, self.text)
        )
        embeddings = [item for item in self.embeddings if wanted(item.nodes.column)]
        return Choice(next(columns), next(columns), next(columns), embeddings)


def choose_features(
    settings: FeatureSettings, schema: Schema, embeddings: Mapping[str, LevelEmbedding]
) -> Choice:
    """An embedding takes its column's place, unless `include` names the column as well."""
    names = settings.embeddings if isinstance(settings, EmbeddedFeatureSettings) else []
    used = [embeddings[name] for name in names]
    replaced = {embedding.nodes.column for embedding in used} - set(settings.include)
    chosen = schema.choose(settings.features, settings.include, [*settings.exclude, *replaced])
    return Choice(
        numeric=[name for name in chosen if name in schema.numeric],
        categorical=[name for name in chosen if name in schema.categorical],
        text=[name for name in chosen if name in schema.text],
        embeddings=used,
    )
