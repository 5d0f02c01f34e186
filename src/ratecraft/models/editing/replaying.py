"""One GLM's edits, applied in their order. The pipeline and the editor both come through here."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby

import numpy as np

from ratecraft.core.errors import RatecraftError
from ratecraft.features.categories import LevelIndex
from ratecraft.models.editing import budget, curves, grids, promises, refitting
from ratecraft.models.editing.places import make_place
from ratecraft.models.editing.state import Factor, Rows, Tariff, as_bands
from ratecraft.models.edits import Edit
from ratecraft.models.glm.terms import BandTerm, Glm, GraphTerm, LevelTerm, Term
from ratecraft.models.orders import require_factor
from ratecraft.models.settings import GlmSettings

_MOST_KEPT = 300


class Refused(RatecraftError):
    """An edit that cannot be applied."""

    def __init__(self, edit: Edit, why: str) -> None:
        super().__init__(f"edits: `do: {edit.do}` on {edit.table}: {why}")
        self.edit, self.why = edit, why

    def __reduce__(self) -> tuple[type["Refused"], tuple[Edit, str]]:
        return Refused, (self.edit, self.why)


class Replay:
    """Remembers the tariff after each run of edits to one table, so that one more is quick."""

    def __init__(self, automatic: Glm, settings: GlmSettings, rows: Rows) -> None:
        self.automatic, self.settings, self.rows = automatic, settings, rows
        self._kept: dict[tuple[str, ...], Tariff] = {}

    @cached_property
    def start(self) -> Tariff:
        tariff = Tariff.of(self.automatic)
        for name, rule in self.settings.factors.items():
            if (factor := tariff.find(name)) is not None:
                tariff = tariff.with_factor(promises.under_rule(factor, rule))
        return tariff

    @cached_property
    def usable(self) -> list[str]:
        """The factors of the tariff, and those that the fit could have used but did not."""
        settings, schema = self.settings, self.rows.portfolio.schema
        used = [term.name for term in self.automatic.terms]
        passed = {*used, *schema.text, *(term.name for term in self.automatic.controls)}
        offered = schema.choose(settings.features, settings.include, settings.exclude)
        return used + [name for name in offered if name not in passed]

    def flat(self, name: str) -> Term:
        """A factor with no effect."""
        cells, volume = self.rows.portfolio.table[name], self.rows.volume
        text = next((own for own in self.automatic.texts if own.name == name), None)
        if text or name in self.rows.portfolio.schema.numeric:
            starts, total = np.array([text.low if text else cells.min()]), np.array([volume.sum()])
            return BandTerm(name=name, starts=starts, effects=np.zeros(1), volume=total, text=text)
        index = LevelIndex.fit(cells, volume, most=self.settings.max_levels)
        own = index.shares * volume.sum()
        return LevelTerm(name=name, index=index, effects=np.zeros(len(index)), volume=own)

    def _opened(self, tariff: Tariff, name: str) -> Tariff:
        """With the factor in it, as a table whose base stays where it is."""
        factor = tariff.find(name) or Factor.of(self.flat(name))
        factor = replace(factor, term=as_bands(factor.term))
        return tariff.with_factor(factor.with_term(base=factor.term.base_entry))

    def _check(self, edit: Edit) -> None:
        schema = self.rows.portfolio.schema
        for name in edit.factors:
            if any(term.name == name for term in self.automatic.controls):
                raise RatecraftError(f"'{name}' is a control, and has no part in the prices.")
            # Cleaning may drop a column of new data, which is then as good as dropped by hand.
            if edit.do != "drop" or name not in self.usable + schema.dropped + schema.text:
                require_factor(name, self.usable, "factor")
            if edit.do in ("split", "add") and name in schema.text:
                raise RatecraftError(
                    f"the score of '{name}' has seen the training outcomes, which would mislead "
                    "this edit. Use `set` on a range, or name the pair in `interactions`."
                )
        if edit.by and edit.do != "drop":
            for pair in self.settings.forbidden:
                if {*pair} <= {*edit.factors}:
                    raise RatecraftError("this pair is `forbidden`. Remove it there first.")

    def _applied(self, tariff: Tariff, edit: Edit) -> Tariff:
        self._check(edit)
        before, rows = tariff.find(edit.factor), self.rows
        if edit.do == "drop":
            tariff = _dropped(tariff, edit)
        else:
            for place in (edit, *edit.by):
                tariff = make_place(self._opened(tariff, place.factor), edit, place, rows)
            if edit.by:
                change = grids.add_table if edit.do == "add" else grids.edit_cells
                tariff = change(tariff, edit, rows)
            else:
                tariff = _with_curve(tariff, edit, rows)
            wanted, tariff = tariff, promises.keep_orders(tariff, self.settings.factors)
            if edit.by and edit.do == "set":
                _require_cells(wanted, tariff, edit)
        if before is not None and (rule := self.settings.factors.get(edit.factor)):
            after = tariff.find(edit.factor)
            promises.check_rule(before.term, after.term if after else None, rule)
        return tariff

    def _run(self, before: Tariff, edits: list[Edit]) -> Tariff:
        """Edits of one table, and then the refit of the others."""
        tariff, rows = before, self.rows
        for edit in edits:
            try:
                tariff = self._applied(tariff, edit)
            except RatecraftError as error:
                raise Refused(edit, str(error).removeprefix("factor: ")) from error
        if any(edit.do != "base" for edit in edits):
            target = rows.family.mean(rows.links.of(before.glm) + rows.known)
            held = [] if edits[0].by else [edits[0].factor]
            tariff = refitting.refit_others(tariff, target, rows, held)
            tariff = promises.keep_orders(tariff, self.settings.factors)
            tariff = refitting.balanced(tariff, target, rows)
        factors = []
        for factor in tariff.factors:
            earlier = before.find(factor.name) or factor
            factors.append(replace(factor, term=curves.with_true_groups(factor.term, earlier.term)))
        return replace(tariff, factors=tuple(factors))

    def _with_room(self, tariff: Tariff, edits: Sequence[Edit]) -> Tariff:
        try:
            return budget.within_budget(tariff, edits, self.settings, self.rows)
        except RatecraftError as error:
            raise Refused(edits[-1], str(error)) from error

    def after(self, edits: Sequence[Edit]) -> Tariff:
        tariff, key = self.start, tuple[str, ...]()
        for _, items in groupby(edits, lambda edit: frozenset(edit.factors)):
            run = list(items)
            key += tuple(edit.effect for edit in run)
            known = self._kept.pop(key, None)
            tariff = self._kept[key] = known or self._run(tariff, run)
        if edits and self.settings.max_entries is not None:
            key += ("max_entries",)
            known = self._kept.pop(key, None)
            tariff = self._kept[key] = known or self._with_room(tariff, edits)
        while len(self._kept) > _MOST_KEPT:
            del self._kept[next(iter(self._kept))]
        return tariff


def _dropped(tariff: Tariff, edit: Edit) -> Tariff:
    if edit.by:
        gone = tariff.table(edit.factors)
        return replace(tariff, pairs=tuple(pair for pair in tariff.pairs if pair is not gone))
    pairs = (p for p in tariff.pairs if edit.factor not in [axis.name for axis in p.axes])
    factors = (factor for factor in tariff.factors if factor.name != edit.factor)
    return replace(tariff, factors=tuple(factors), pairs=tuple(pairs))


def _with_curve(tariff: Tariff, edit: Edit, rows: Rows) -> Tariff:
    """The table loses its intervals: they were for what the rows said, and against the old base."""
    old, factor = tariff[edit.factor].term, curves.edit_curve(tariff, edit, rows)
    factor = factor.with_term(errors=np.zeros(0), below=None, above=None)
    if isinstance(term := factor.term, GraphTerm):
        term = refitting.carried_to_new_levels(term, term.effects - old.effects)
    return tariff.with_factor(replace(factor, term=curves.with_true_groups(term, old)))


def _require_cells(wanted: Tariff, kept: Tariff, edit: Edit) -> None:
    old, new = (tariff.table(edit.factors) for tariff in (wanted, kept))
    assert old is not None and new is not None
    if np.abs(new.effects - old.effects)[grids.cells_of(wanted, edit)].max(initial=0) > 1e-9:
        raise RatecraftError(
            "with this value the price would go against a monotone rule. Choose one nearer to "
            "its neighbours', or take that rule out."
        )
