"""The document as one page. It deals the blocks of the report's sections into its own parts."""

import datetime
from collections import defaultdict
from dataclasses import replace

from ratecraft.report.blocks import (
    Block,
    Charts,
    Filed,
    Fold,
    Picker,
    Section,
    Text,
    Topic,
    flattened,
    folded,
)
from ratecraft.report.document import parts
from ratecraft.report.document.appendix import coefficients, deployed_tables
from ratecraft.report.document.dossier import Dossier
from ratecraft.report.page import SECTIONS, chart_scripts, fill, heading_of
from ratecraft.report.results import Results
from ratecraft.report.sections.models import models
from ratecraft.report.sections.review import side_by_side
from ratecraft.report.verdict import write_verdict

_TITLES: dict[Topic, str] = {
    "data": "The data and its reconciliation",
    "dictionary": "Dictionary of the columns",
    "adjustments": "Adjustments",
    "method": "Method and choices",
    "selection": "Factors tried and left out",
    "relativities": "Relativities and rules",
    "effects": "What each factor does",
    "validation": "Validation",
    "stability": "Stability",
    "impact": "Impact",
    "fairness": "Fairness",
    "limits": "Limits",
    "reproduction": "Reproduction",
}
_IF_EMPTY: dict[Topic, Text] = {
    "effects": Text("The model reads no factor."),
    "stability": parts.missing(
        "Stability over time was not tested.", "Name a column of several periods in data.period."
    ),
    "fairness": parts.missing(
        "Fairness was not measured.", "Name the protected attributes in data.protected."
    ),
}
# Here a blend is described by its members too. Elsewhere they would only lengthen the document.
_WITH_MEMBERS: tuple[Topic, ...] = ("effects", "method")
# These parts take several of the report's sections, which keep their titles.
_SHARED: tuple[Topic, ...] = ("adjustments", "effects", "validation", "impact")

_OF_REFIT = (
    "the table of adjustments, the selected relativities, any premiums and the deployed tables"
)

Parts = dict[Topic, list[Block]]


def _staying(blocks: list[Block], moved: Parts) -> list[Block]:
    """The blocks without those that are filed, which go to `moved` from any depth."""
    kept: list[Block] = []
    for block in blocks:
        if isinstance(block, Filed):
            own = _staying(block.blocks, moved)
            moved[block.topic] += own
        elif isinstance(block, Picker):
            panes = {title: _staying(pane, moved) for title, pane in block.panes.items()}
            kept.append(replace(block, panes=panes))
        elif isinstance(block, Fold):
            kept += folded(block.title, _staying(block.blocks, moved))
        else:
            kept.append(block)
    return kept


def _tidied(blocks: list[Block], title: str) -> list[Block]:
    """Charts that meet share their rows, and the first heading does not repeat the part's title."""
    tidy: list[Block] = []
    for block in blocks:
        if isinstance(block, Charts) and tidy and isinstance(last := tidy[-1], Charts):
            tidy[-1] = Charts(last.charts + block.charts)
        elif tidy or not (isinstance(block, Text) and block.text == title):
            tidy.append(block)
    return tidy


def _dealt(results: Results, members: list[str]) -> Parts:
    dealt: Parts = defaultdict(list)
    shared = [*_SHARED, *["data"] * results.is_sampled]
    for build, home in SECTIONS.items():
        shown = (results.champion, *members * (home in _WITH_MEMBERS))
        # The comparison alone needs the other models.
        section = build(results if build is models else replace(results, shown=shown))
        pieces: Parts = defaultdict(list)
        staying = _staying(section.blocks, pieces)
        pieces[home] = staying + pieces[home]
        for topic, blocks in pieces.items():
            titled = bool(blocks) and topic in shared
            dealt[topic] += [*[Text(section.title, "title")] * titled, *blocks]
    # A part's words come before the charts that it has taken from each factor's view.
    dealt["stability"].sort(key=lambda block: isinstance(block, Charts))
    return dealt


def document_sections(results: Results, dossier: Dossier) -> list[Section]:
    of_refit = "those of the whole book, " * results.is_sampled + _OF_REFIT
    verdict, dealt = write_verdict(results, of_refit), _dealt(results, dossier.members)
    dealt["relativities"] += side_by_side(results, dossier.relativities)
    opening: Parts = {
        "dictionary": parts.dictionary(dossier),
        "adjustments": [parts.facts(dossier.adjustments, "Adjustment", "In the deployed model")],
        "method": parts.method(results, dossier),
        "selection": parts.selection(results, dossier),
        "relativities": parts.rules(results, dossier) + parts.relativities(results, dossier),
        "effects": parts.effects(results, dossier),
        "limits": parts.limits(dossier, verdict),
        "reproduction": [Text(dossier.origin.missing, "missing")] * bool(dossier.origin.missing),
    }
    sections = [Section("Purpose, owner and summary", parts.opening(results, dossier, verdict))]
    for topic, title in _TITLES.items():
        blocks = opening.get(topic, []) + dealt[topic] or [_IF_EMPTY[topic]]
        sections.append(Section(title, _tidied(blocks, title)))
    return sections + deployed_tables(results, dossier) + coefficients(dealt["coefficients"])


def render_document(results: Results, dossier: Dossier) -> str:
    results = replace(results, provenance=dossier.origin.facts | results.provenance)
    sections = document_sections(results, dossier)
    gaps = [
        (number, block.text)
        for number, section in enumerate(sections, 1)
        for block in flattened(section.blocks)
        if isinstance(block, Text) and block.style == "missing"
    ]
    return fill(
        "document/binding.html",
        chart_scripts(),
        heading=heading_of(results),
        model=results.champion,
        facts={"Written": datetime.date.today().isoformat()} | dossier.origin.facts,
        sections=sections,
        gaps=gaps,
    )
