"""What the edits cost and whom they move, and the list of a tariff's tables."""

from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from ratecraft.editor.bench import Bench, Priced
from ratecraft.editor.lines import Content, entries_of_lines, line_labels, listed
from ratecraft.evaluation.comparison import compute_difference
from ratecraft.evaluation.scored import Scored
from ratecraft.models.editing.parts import Edits, Part
from ratecraft.models.editing.replaying import Replay
from ratecraft.models.editing.state import Tariff, as_bands, entry_labels, is_category, parts_in
from ratecraft.models.edits import Edit
from ratecraft.models.glm.terms import Glm, PairTerm, Term
from ratecraft.portfolio.table import CURRENT, ID, ROW

# The edges of the bars of who pays more or less.
_CHANGES = np.array([-0.2, -0.1, -0.05, -0.01, 0.01, 0.05, 0.1, 0.2])
# A class of risks is named if it has this share of the exposure, and moves by this much.
_LEAST_SHARE, _LEAST_CHANGE, _NAMED = 0.002, 0.0005, 3


def count_entries(glm: Glm) -> tuple[int, int]:
    """The rows of the exported tariff, and the different relativities among them."""
    rows = distinct = 1
    for term in glm.terms:
        shown = ~np.isin(entries_of_lines(term), glm.unlisted(term))
        rows += int(shown.sum()) + is_category(term)
        distinct += len(np.unique(term.effects))
    for pair in glm.pairs:
        rows += int(np.prod([len(axis) + (axis.starts is None) for axis in pair.axes]))
        distinct += len(np.unique(pair.effects[(slice(-1),) * len(pair.axes)]))
    return rows, distinct


def _importance(table: Term | PairTerm) -> float:
    """The standard deviation of its effect over the portfolio."""
    weights = table.volume.ravel() + 1e-300
    return float(np.sqrt(np.cov(table.effects.ravel(), aweights=weights, ddof=0)))


def list_tables(replay: Replay, tariff: Tariff, edits: Sequence[Edit]) -> list[Content]:
    """In the order of the automatic fit's importance, so that an edit moves none in the list."""

    def sizes(own: Tariff) -> dict[frozenset[str], tuple[list[str], float]]:
        found = [([f.name], _importance(f.term)) for f in own.factors]
        found += [([axis.name for axis in p.axes], _importance(p)) for p in own.pairs]
        return {frozenset(names): (names, size) for names, size in found}

    before, now = sizes(replay.start), sizes(tariff)
    unused = {frozenset([name]): ([name], 0.0) for name in replay.usable}
    tables = sorted(
        (unused | now | before).items(), key=lambda item: -before.get(item[0], (0, 0))[1]
    )
    return [
        {
            "table": names,
            "importance": now[key][1] if key in now else 0.0,
            "state": "used" if key in now else "dropped" if key in before else "unused",
            "edits": sum(frozenset(edit.factors) == key for edit in edits),
        }
        for key, (names, _) in tables
    ]


def _layout(term: Term) -> tuple[object, ...]:
    return term.name, len(term.effects), *getattr(term, "starts", term.groups)


def _deviance(label: str, now: Scored, before: Scored, flat: float) -> Content:
    """`gain` is what the automatic fit gains over one flat rate."""
    own = asdict(compute_difference(now, before))
    own |= {"deviance": now.deviance, "gain": flat - before.deviance}
    return {"label": label} | dict(zip(own, listed(list(own.values())), strict=True))


class Judge:
    """Sets prices against the automatic fit's, or against today's."""

    def __init__(self, bench: Bench) -> None:
        self._bench, self._volume = bench, bench.rows.volume
        level = bench.splits["train"].balancing_shift()
        self._flat = {
            split: Scored.of(rows, np.full(len(rows), level)).deviance
            for split, rows in bench.splits.items()
        }
        self.knows_today = CURRENT in bench.rows.table and bench.family.name != "gaussian"

    def _classes(self, terms: list[Term], old: np.ndarray, new: np.ndarray) -> list[Content]:
        """The bands and groups whose prices rise and fall most."""
        bench, found = self._bench, list[Content]()
        amounts = self._volume, bench.weight * np.abs(old), bench.weight * (new - old)
        for term in map(as_bands, terms):
            parts = parts_in(term)
            codes = bench.links.codes(term, parts + 1).clip(min=0)
            volume, before, moved = (np.bincount(codes, a, parts.max() + 2)[1:] for a in amounts)
            changes, shares = moved / np.maximum(before, 1e-300), volume / self._volume.sum()
            labels = entry_labels(term) or line_labels(term)
            for part in np.flatnonzero(
                (shares >= _LEAST_SHARE) & (np.abs(changes) >= _LEAST_CHANGE)
            ):
                entry = int(np.argmax(parts == part))
                label = (term.groups and term.groups[entry]) or labels[entry]
                own = {"change": float(changes[part]), "share": float(shares[part])}
                found.append({"factor": term.name, "label": label} | own)
        found = list({(own["factor"], own["label"]): own for own in found}.values())
        found.sort(key=lambda own: -own["change"])
        ups, downs = ([own for own in found if sign * own["change"] > 0] for sign in (1, -1))
        return ups[:_NAMED] + downs[-_NAMED:]

    def moves(self, priced: Priced, part: Part, edits: Edits, *, today: bool) -> Content:
        bench, new = self._bench, priced.price
        old = bench.automatic.price
        if (priced.premium is None) != (bench.automatic.premium is None):
            old, new = bench.automatic.prediction, priced.prediction
        old = bench.today(priced) if today else old
        known = np.isfinite(old + new) & (old != 0)
        if not known.all():
            old, new = np.where(known, old, 0), np.where(known, new, 0)
        change = (new - old) / np.maximum(np.abs(old), 1e-300)
        volume = self._volume * known
        shares = np.bincount(np.digitize(change, _CHANGES), volume, len(_CHANGES) + 1)
        tariffs = bench.editing.replay(part).start, bench.tariff(part, edits)
        # Where an edit has changed the bands or groups, the old ones may tell more, or the new.
        terms = {_layout(f.term): f.term for own in tariffs for f in own.factors}
        table, extremes = bench.rows.table, [int(change.argmax()), int(change.argmin())]
        policies = [
            {
                "row": int(table[ROW].iloc[row]),
                "id": str(table[ID].iloc[row]) if ID in table else None,
                "old": float(old[row]),
                "new": float(new[row]),
            }
            for row in extremes
            if abs(change[row]) >= _LEAST_CHANGE
        ]
        return {
            "edges": _CHANGES.tolist(),
            "shares": listed(shares / max(volume.sum(), 1e-300)),
            "classes": self._classes(list(terms.values()), old, new) if policies else [],
            "policies": policies,
        }

    def _of_part(self, part: Part, edits: Edits) -> list[Content]:
        """The validation deviance of one part on its own outcomes, where it has any."""
        bench = self._bench
        validation = bench.splits["validation"]
        if (
            not part.name
            or not bench.editing.rows_for(Part(part.peril, "frequency"), validation).target.any()
        ):
            return []
        rows, replay = bench.editing.rows_for(part, validation), bench.editing.replay(part)
        glms = bench.tariff(part, edits).glm, replay.start.glm
        now, before = (Scored.of(rows, glm.link(rows.table)) for glm in glms)
        level = np.full(len(rows), replay.rows.portfolio.balancing_shift())
        flat = replace(before, prediction=rows.mean(level)).deviance
        return [_deviance(f"{part.peril} {part.name}, validation".strip(), now, before, flat)]

    def figures(self, priced: Priced, part: Part, edits: Edits) -> Content:
        bench, both = self._bench, (priced, self._bench.automatic)
        deviances = [
            _deviance(label, priced.scored[split], both[1].scored[split], self._flat[split])
            for split, label in (("validation", "Validation rows"), ("train", "Training rows"))
        ]
        parts = bench.editing.parts
        counts = [
            np.sum([count_entries(bench.tariff(own, given).glm) for own in parts], axis=0).tolist()
            for given in (edits, {})
        ]
        return {
            "deviances": deviances + self._of_part(part, edits),
            "entries": [own[0] for own in counts],
            "distinct": [own[1] for own in counts],
            "total": [own.book_total or float(bench.weight @ own.price) for own in both],
            "charged": priced.premium is not None,
            "base": [bench.base_link(part, own) for own in both],
        }
