"""Room for the entries that edits add, in a tariff that has `max_entries`."""

from collections.abc import Sequence
from dataclasses import replace

from ratecraft.core.errors import RatecraftError
from ratecraft.models.editing import promises, refitting
from ratecraft.models.editing.state import Factor, Rows, Tariff
from ratecraft.models.edits import Edit, edited_tables
from ratecraft.models.glm.budget.pruning import cut_down
from ratecraft.models.settings import GlmSettings


def _frozen(tariff: Tariff, edits: Sequence[Edit], settings: GlmSettings) -> set[frozenset[str]]:
    """The edited tables, and those whose change could make a monotone rule move edited cells."""
    edited = edited_tables(edits)
    ordered = {name for name, rule in settings.factors.items() if rule.monotone}
    ordered |= {factor.name for factor in tariff.factors if factor.orders}
    ordered &= {name for names in edited if len(names) > 1 for name in names}
    tables = (frozenset(axis.name for axis in pair.axes) for pair in tariff.pairs)
    return edited | {names for names in tables if names & ordered}


def within_budget(
    tariff: Tariff, edits: Sequence[Edit], settings: GlmSettings, rows: Rows
) -> Tariff:
    """The tables that no edit names give up as many entries as the others have gained."""
    assert settings.max_entries is not None
    pruning = cut_down(
        tariff.glm, rows.portfolio, settings, frozen=_frozen(tariff, edits, settings)
    )
    if pruning.entries > settings.max_entries:
        raise RatecraftError(
            f"with the edited tables and the rules, the tariff needs {pruning.entries:,} entries, "
            f"and max_entries is {settings.max_entries:,}. Allow more, or remove an edit or a rule."
        )
    if not pruning.changed and not any(pruning.idle):
        return tariff
    pruned, factors = pruning.tariff(), []
    for old, term, idle in zip(tariff.factors, pruned.terms, pruning.idle, strict=True):
        if not idle:
            alike = len(term.effects) == len(old.term.effects)
            factors.append(replace(old, term=term) if alike else Factor.of(term))
    shorter = replace(tariff, factors=tuple(factors), pairs=tuple(pruned.pairs))
    target = rows.family.mean(rows.links.of(tariff.glm) + rows.known)
    return refitting.balanced(promises.keep_orders(shorter, settings.factors), target, rows)
