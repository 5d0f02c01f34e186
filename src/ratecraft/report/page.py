"""The report as one self-contained HTML page."""

from dataclasses import dataclass
from functools import partial
from itertools import groupby
from pathlib import Path

import jinja2

from ratecraft.core.parallel import side_by_side
from ratecraft.report import data_sections, explanation_section, models_section, training_sections
from ratecraft.report.blocks import Section
from ratecraft.report.calibration_section import calibration
from ratecraft.report.results import Results
from ratecraft.report.tariff_section import tariff
from ratecraft.report.verdict import Verdict, write_verdict

_SECTIONS = (
    data_sections.data_quality,
    data_sections.territories,
    training_sections.training,
    training_sections.tuning,
    models_section.models,
    tariff,
    calibration,
    explanation_section.importance,
    explanation_section.attentions,
    explanation_section.shap_and_words,
    data_sections.reproduction,
)


@dataclass(frozen=True)
class Heading:
    title: str
    about: str = ""
    warning: str = ""
    remark: str = ""


def render(heading: Heading, verdict: Verdict, sections: list[Section]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    template = environment.get_template("page.html")
    return template.render(heading=heading, verdict=verdict, sections=sections)


def render_page(results: Results) -> str:
    # The last sections have the most charts, so they start first.
    built = side_by_side(*(partial(build, results) for build in reversed(_SECTIONS)))
    sections = [
        Section(title, blocks)
        for title, parts in groupby(reversed(built), key=lambda part: part.title)
        if (blocks := [block for part in parts for block in part.blocks])
    ]
    data = results.data
    heading = Heading(
        results.title,
        f"Target {data.target}, {results.family.name.capitalize()} family.",
        "These data are simulated." if data.truth else "",
        data.remark or "",
    )
    return render(heading, write_verdict(results), sections)
