"""The portfolio as params.yaml describes it: its file, with any claims joined."""

from pathlib import Path

from ratecraft.extracts.claims import join_claims
from ratecraft.extracts.ledger import Ledger
from ratecraft.portfolio.settings import DataSettings
from ratecraft.reading.formats import read_table
from ratecraft.reading.raw import RawTable


def read_source(data: DataSettings) -> tuple[RawTable, Ledger | None]:
    raw = read_table(Path(data.path), data.read)
    if data.claims_file is None:
        return raw, None
    return join_claims(raw, read_table(Path(data.claims_file.path), data.claims_file.read), data)
