"""A model's rules and edits in words, each with its reason."""

from collections.abc import Mapping

import pandas as pd

from ratecraft.core.storage import Stored
from ratecraft.models.settings import (
    BlendSettings,
    FrequencySeveritySettings,
    GlmSettings,
    ModelSettings,
)

_MOST_LEVELS = 40


class ListedRule(Stored):
    part: str = ""
    """`frequency` or `severity`, after the peril if the rule is for one."""
    factor: str
    rule: str
    value: str
    reason: str = ""


def list_rules(
    settings: ModelSettings,
    tables: Mapping[str, pd.DataFrame],
    notes: Mapping[tuple[str, str], str],
    part: str = "",
) -> list[ListedRule]:
    """The fit's `tables` say what order a monotone category was given. `notes` are on edits."""
    if isinstance(settings, FrequencySeveritySettings):
        names = ("frequency", "severity")
        return [r for n in names for r in list_rules(getattr(settings, n), tables, notes, n)]
    if isinstance(settings, BlendSettings):
        return []
    orders = tables.get(f"{part}_orders".lstrip("_"), pd.DataFrame(columns=["factor", "order"]))
    rules = []
    for name, rule in settings.factors.items():
        terms = rule.terms
        for order in orders["order"][orders["factor"] == name]:
            terms["order"] = order
        for key, value in terms.items():
            text = str(value).replace("'", "")
            rules.append(
                ListedRule(part=part, factor=name, rule=key, value=text, reason=rule.reason)
            )
    for edit in settings.edits if isinstance(settings, GlmSettings) else []:
        words = edit.described(_MOST_LEVELS), notes.get((part, edit.effect))
        rules.append(
            ListedRule(
                part=": ".join(filter(None, [edit.peril, part])),
                factor=edit.table,
                rule=edit.do,
                value=". ".join(filter(None, words)),
                reason=edit.reason,
            )
        )
    return rules


def rules_table(rules: list[ListedRule]) -> pd.DataFrame:
    records = [rule.model_dump() for rule in rules]
    return pd.DataFrame(records, columns=list(ListedRule.model_fields), dtype="str")
