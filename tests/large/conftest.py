import pytest

from ratecraft.reading.parts import book


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    """So that a few thousand rows make many pieces, which this process reads by itself."""
    monkeypatch.setattr(book, "PIECE_ROWS", 700)
    monkeypatch.setattr("ratecraft.core.workers.usable_cores", lambda: 1)
