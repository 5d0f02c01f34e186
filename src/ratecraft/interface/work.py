"""What a study has the engine do, in the process that `apart` starts."""

from dataclasses import dataclass
from pathlib import Path

from ratecraft.core.errors import RatecraftError, suggestion
from ratecraft.core.progress import progress
from ratecraft.core.validation import validated
from ratecraft.engine.chain import Chain
from ratecraft.engine.values import Tables
from ratecraft.interface.options import Inputs, in_terms_of_fit
from ratecraft.models.settings import BlendSettings, autoencoders_of, embeddings_of
from ratecraft.parameters.schema import Params
from ratecraft.reading.sources import Sources
from ratecraft.report.document.dossier import Origin
from ratecraft.report.settings import DocumentSettings
from ratecraft.starting.defaults import Content
from ratecraft.starting.request import Request

Explanations = dict[str, Tables]


@dataclass(frozen=True)
class Work:
    content: Content
    """What params.yaml would hold."""
    roles: dict[str, str]
    chain: Chain


def _only(content: Content, wanted: list[str]) -> Content:
    """The parameters of these models, and of what they use."""
    params = validated(Params, content, "params")
    if not wanted:
        raise RatecraftError("`models` is empty. Name at least one, or leave it out for all.")
    for name in set(wanted) - params.models.keys():
        raise RatecraftError(f"There is no model '{name}'. {suggestion(name, params.models)}")
    blends = [own for name in wanted if isinstance(own := params.models[name], BlendSettings)]
    models = {*wanted, *(member for blend in blends for member in blend.models)}
    autoencoders = {used for name in models for used in autoencoders_of(params.models[name])}
    embeddings = {used for name in models for used in embeddings_of(params.models[name])}
    embeddings |= {used for name in autoencoders for used in params.autoencoders[name].embeddings}
    kept = {"models": models, "tuning": models, "autoencoders": autoencoders}
    kept |= {"embeddings": embeddings, "graphs": {params.embeddings[n].graph for n in embeddings}}
    return content | {
        section: {name: item for name, item in content[section].items() if name in names}
        for section, names in kept.items()
    }


def start_work(source: Path, request: Request, inputs: Inputs, wanted: list[str] | None) -> Work:
    from ratecraft.starting.survey import survey

    sources = Sources(given=inputs.given)
    try:
        content, roles = survey(source, request, sources)
    except RatecraftError as error:
        raise RatecraftError(in_terms_of_fit(str(error))) from None
    content = content if wanted is None else _only(content, wanted)
    inputs.add_files_in({section: content[section] for section in ("graphs", "models")})
    chain = Chain(validated(Params, content, "params"), sources)
    for name in progress(chain.params.models, "models"):
        chain.calibrate(name)
    chain.champion()
    return Work(content, {name: in_terms_of_fit(role) for name, role in roles.items()}, chain)


def _explained(chain: Chain) -> Explanations:
    return {name: chain.explain(name) for name in progress(chain.params.models, "explanations")}


def draw_page(chain: Chain) -> tuple[Explanations, str]:
    """The explanations go back to the study, so that its next page need not work them out."""
    return _explained(chain), chain.report().page


def draw_document(chain: Chain, name: str, text: DocumentSettings) -> tuple[Explanations, str]:
    missing = "A study has no commit. For one, use to_project, and write the document there."
    return _explained(chain), chain.document(name, text, Origin({}, missing))
