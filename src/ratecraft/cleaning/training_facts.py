"""What a saved model keeps of its training rows, for monitoring and for SQL."""

import pandas as pd

from ratecraft.cleaning.cleaner import Cleaner
from ratecraft.cleaning.current import find_current
from ratecraft.cleaning.settings import CleanSettings
from ratecraft.cleaning.shares import Shares
from ratecraft.portfolio.settings import DataSettings
from ratecraft.portfolio.table import COPIES, SPLIT, Portfolio
from ratecraft.reading.levels import tidy
from ratecraft.reading.raw import RawTable

_JOINING = {"path", "target", "family", "id", "claims_file", "perils", "exposure", "year"}
_JOINING |= {"start", "end", "cancelled", "overlaps", "item", "last_day"}


def _untidy(cells: pd.Series) -> list[str]:
    texts = {cell.strip(" ") for cell in cells.unique().tolist() if isinstance(cell, str)}
    return sorted(text for text in texts if tidy(text) != text)


def record_training_facts(
    cleaner: Cleaner, raw: RawTable, portfolio: Portfolio, data: DataSettings, clean: CleanSettings
) -> None:
    table, schema = portfolio.table, portfolio.schema
    training = (table[SPLIT] == "train").to_numpy()
    copies = table[COPIES].to_numpy()[training] if COPIES in table else None
    cleaner.shares = [
        Shares.of(cells, copies)
        for name in schema.numeric + schema.categorical
        if not (cells := table[name][training]).isna().any()
    ]
    cleaner.spellings = {
        name: found for name in cleaner.categorical if (found := _untidy(raw.cells(name)[training]))
    }
    cleaner.code_page = raw.code_page
    cleaner.read = cleaner.read.model_copy(update={"negative": raw.settings.negative})
    cleaner.outcome = data.model_dump(include={"target", "positive", "weight", "weight_kind"})
    cleaner.outcome["max_target"] = clean.max_target
    if data.claims_file:
        cleaner.joining = data.model_dump(mode="json", include=_JOINING, exclude_defaults=True)
    cleaner.partly_earned = cleaner.cover is not None and cleaner.cover.cuts(raw)
    if data.current:
        cover = cleaner.cover.read(raw) if cleaner.cover else None
        cleaner.current = find_current(raw, table, data, cover)
    if (claims := data.claims_file) and claims.excess == "leave" and data.family != "poisson":
        cleaner.large_loss = claims.large_loss
