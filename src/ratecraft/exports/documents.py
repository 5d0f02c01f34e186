"""What a writer of text hands back."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Document:
    text: str
    limits: list[str]
    """What it needs of the rows, and where it may differ from `predict`. The text says so too."""
