"""The report as one self-contained HTML page."""

import base64
import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import jinja2

from ratecraft.report.blocks import Section, Topic
from ratecraft.report.results import Results
from ratecraft.report.sections.calibration import calibration
from ratecraft.report.sections.data import data
from ratecraft.report.sections.explanations import explanations
from ratecraft.report.sections.fairness import fairness
from ratecraft.report.sections.future import future
from ratecraft.report.sections.grades import grades
from ratecraft.report.sections.impact import impact
from ratecraft.report.sections.losses import losses
from ratecraft.report.sections.method import method
from ratecraft.report.sections.models import models
from ratecraft.report.sections.prior import prior
from ratecraft.report.sections.review import rate_review
from ratecraft.report.sections.tariff import tariff
from ratecraft.report.sections.whole_book import whole_book
from ratecraft.report.verdict import Verdict, write_verdict

# In the report's order, each with the part of the model's document that takes it.
SECTIONS: dict[Callable[[Results], Section], Topic] = {
    models: "validation",
    whole_book: "data",
    tariff: "effects",
    losses: "adjustments",
    prior: "effects",
    future: "adjustments",
    rate_review: "impact",
    impact: "impact",
    calibration: "validation",
    grades: "validation",
    fairness: "fairness",
    explanations: "effects",
    data: "data",
    method: "method",
}
_HERE = Path(__file__).parent


@dataclass(frozen=True)
class Heading:
    title: str
    about: str = ""
    warning: str = ""
    remark: str = ""


def fill(template: str, scripts: Sequence[str], **content: object) -> str:
    """The page may run these scripts, known by their hashes, and fetch nothing."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    hashes = [base64.b64encode(hashlib.sha256(own.encode()).digest()).decode() for own in scripts]
    return environment.get_template(template).render(
        content,
        style=(_HERE / "page.css").read_text("utf-8"),
        scripts=scripts,
        allowed=" ".join(f"'sha256-{digest}'" for digest in hashes) or "'none'",
    )


def render(
    heading: Heading, verdict: Verdict, sections: list[Section], scripts: Sequence[str] = ()
) -> str:
    return fill("page.html", scripts, heading=heading, verdict=verdict, sections=sections)


def heading_of(results: Results) -> Heading:
    return Heading(
        results.title,
        f"Target {results.data.target}, {results.family.name.capitalize()} family.",
        "These data are simulated." if results.data.truth else "",
        results.data.remark or "",
    )


def chart_scripts() -> list[str]:
    scripts = [files("plotly") / "package_data" / "plotly.min.js", _HERE / "page.js"]
    return [file.read_text("utf-8") for file in scripts]


def render_page(results: Results) -> str:
    sections = [section for build in SECTIONS if (section := build(results)).blocks]
    return render(heading_of(results), write_verdict(results), sections, chart_scripts())
