"""Protected attributes in params.yaml: what may not name one, and which model is studied."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from ratecraft.models.settings import GlmSettings, controls_of, has_prior, parts_of

if TYPE_CHECKING:
    from ratecraft.parameters.recipe import Recipe


def _readers(recipe: "Recipe") -> Iterator[tuple[str, list[str], str]]:
    """Each place, the columns that it would read, and a remedy."""
    remove = "Remove it there"
    for name, step in recipe.clean.transforms.items():
        yield f"clean.transforms.{name}", [name, step.source or name], remove
    for name, graph in recipe.graphs.items():
        yield f"graphs.{name}", [graph.column, getattr(graph, "parent", "")], "Remove the graph"
    for name, autoencoder in recipe.autoencoders.items():
        yield f"autoencoders.{name}", [*(autoencoder.features or []), *autoencoder.include], remove
    for name, model in recipe.models.items():
        for part in parts_of(model):
            read = [*(part.features or []), *part.include, *part.factors]
            if isinstance(part, GlmSettings):
                read += [factor for pair in part.named_pairs for factor in pair]
            controls = [factor for factor, rule in part.factors.items() if rule.control]
            remedy = f"{remove}, or give it `control: average` under that model's `factors`"
            yield f"models.{name}", [own for own in read if own not in controls], remedy
            edits = part.edits if isinstance(part, GlmSettings) else []
            yield f"an edit of models.{name}", [n for e in edits for n in e.factors], "Remove it"


def require_unread(recipe: "Recipe") -> None:
    for where, columns, remedy in _readers(recipe) if recipe.data.protected else ():
        for column in (own for own in columns if own in recipe.data.protected):
            raise ValueError(f"{where} names '{column}', which is protected. {remedy}.")


def attributes_of(recipe: "Recipe") -> list[str]:
    """The protected columns, and any other that a model is averaged over."""
    averaged = (name for model in recipe.models.values() for name in controls_of(model, "average"))
    return list(dict.fromkeys([*recipe.data.protected, *averaged]))


def fairness_model(recipe: "Recipe") -> str | None:
    """The model whose unaware and discrimination-free versions the report compares.

    One that averages comes first, then the one that `pricing` names, then a tariff or another GLM.
    """
    if not attributes_of(recipe):
        return None
    named = getattr(getattr(recipe, "pricing", None), "model", None)

    def rank(name: str) -> tuple[int, ...]:
        model = recipe.models[name]
        tariff = isinstance(model, GlmSettings) and model.interactions is not None
        averaged = len(controls_of(model, "average"))
        return not has_prior(model), averaged, name == named, tariff, model.kind == "glm"

    return max((name for name, own in recipe.models.items() if own.kind != "blend"), key=rank)
