"""Which models obey the rules that the user has put on any of them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from ratecraft.core.errors import listing
from ratecraft.models.settings import (
    BlendSettings,
    GlmSettings,
    ModelSettings,
    edits_of,
    has_prior,
    parts_of,
    rules_of,
)

# A base is only the level that the tables are shown against, and an order only serves `monotone`.
_MOVE_NO_PRICE = {"base", "order"}


@dataclass(frozen=True, order=True)
class Rule:
    factor: str
    key: str
    value: str

    def __str__(self) -> str:
        return f"{self.factor}: {self.key}"


def rules_obeyed(models: Mapping[str, ModelSettings], name: str) -> set[Rule]:
    settings = models[name]
    if isinstance(settings, BlendSettings):
        shared = set.intersection(*(rules_obeyed(models, member) for member in settings.models))
        # A blend may be stretched, which would move a fixed relativity.
        return {rule for rule in shared if rule.key not in ("fixed", "set", "scale")}
    rules = {
        Rule(factor, key, repr((value, rule.terms.get("order") if key == "monotone" else None)))
        for factor, rule in rules_of(settings)
        for key, value in rule.terms.items()
        if key not in _MOVE_NO_PRICE
    }
    rules |= {
        Rule(edit.table, edit.do, edit.effect)
        for edits in edits_of(settings).values()
        for edit in edits
        if edit.do not in _MOVE_NO_PRICE
    }
    if has_prior(settings):
        # Its rules shape the changes to today's price, which is not what another model's ask for.
        return {replace(rule, key=f"{rule.key} of the changes") for rule in rules}
    glms = [part for part in parts_of(settings) if isinstance(part, GlmSettings)]
    pairs = [
        pair for glm in glms if glm is not getattr(settings, "glm", None) for pair in glm.forbidden
    ]
    return rules | {Rule(" with ".join(sorted(pair)), "forbidden", "") for pair in pairs}


def rules_broken(models: Mapping[str, ModelSettings], name: str) -> list[Rule]:
    """The rules of other models that do not bind this one."""
    every = set().union(*(rules_obeyed(models, other) for other in models))
    return sorted(every - rules_obeyed(models, name))


def most_obedient(models: Mapping[str, ModelSettings]) -> list[str]:
    """Those that obey all rules. Where none does, those whose rules no other goes beyond."""
    rules = {name: rules_obeyed(models, name) for name in models}
    return [name for name in models if not any(rules[name] < other for other in rules.values())]


def in_words(rules: set[Rule] | list[Rule]) -> str:
    return listing(dict.fromkeys(map(str, sorted(rules))))
