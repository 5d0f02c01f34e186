"""What a document holds beside the report's results."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ratecraft.core.errors import RatecraftError
from ratecraft.report.settings import DocumentSettings


def require_html(file: Path) -> None:
    if file.suffix.lower() not in (".html", ".htm") or file.is_dir():
        raise RatecraftError(
            f"The document is a web page, so {file} must be a file that ends in .html. For a PDF, "
            "open that file in a browser and print it."
        )


@dataclass(frozen=True)
class Origin:
    """Where the results come from, as only the caller knows."""

    facts: dict[str, str]
    """Such as the commit."""
    missing: str = ""
    """What cannot be said of that, and why."""


@dataclass(frozen=True)
class Dossier:
    """Of the model that prices rows, which may be a refit."""

    text: DocumentSettings
    origin: Origin
    kind: str
    """What sort of model it is, in a sentence."""
    members: list[str]
    """Of a blend, those with a weight."""
    columns: pd.DataFrame
    """The columns that the project reads, and those that it makes."""
    unread: list[str]
    adjustments: dict[str, str]
    choices: pd.DataFrame
    relativities: pd.DataFrame
    """Side by side. Empty where the rate review has them."""
    is_tables: bool
    """Whether it is one table for each factor."""
    entries: pd.DataFrame
    """Its scorecard or its tariff, as exported. Empty if the export only imitates the model."""
    how_to_price: str
    limits: list[str]
