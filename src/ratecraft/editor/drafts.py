"""The edits as they stand on the page, beside those that params.yaml has."""

from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from ratecraft.core.files import read_json, write_json
from ratecraft.models.edits import Edit

# By part. A part with no edits has no key.
Lists = dict[str, list[Edit]]


def _rebased(old: list[Edit], mine: list[Edit], theirs: list[Edit]) -> list[Edit]:
    """Their list, less what I have taken out of the old one, and then what I have added."""
    result, left = list(theirs), list(mine)
    for edit in old:
        own = next((other for other in left if other.effect == edit.effect), None)
        place = next((n for n, other in enumerate(result) if other.effect == edit.effect), None)
        if own is not None:
            left.remove(own)
        if place is not None and own != edit:
            result[place : place + 1] = [own] if own is not None else []
    added = [edit.effect for edit in theirs if edit not in old]
    return result + [edit for edit in left if edit.effect not in added]


def rebased(old: Lists, mine: Lists, theirs: Lists) -> Lists:
    parts = dict.fromkeys([*theirs, *mine])
    each = {part: _rebased(*(own.get(part, []) for own in (old, mine, theirs))) for part in parts}
    return {part: edits for part, edits in each.items() if edits}


@dataclass
class Draft:
    """Unsaved edits are kept in a file too, so that they outlast the editor."""

    file: Path
    saved: Lists
    history: list[Lists] = field(default_factory=list)
    position: int = 0

    def __post_init__(self) -> None:
        self.history = [self.saved]
        with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            old, mine = (
                {part: [Edit(**edit) for edit in edits] for part, edits in lists.items()}
                for lists in map(read_json(self.file).__getitem__, ("saved", "edits"))
            )
            self.change(rebased(old, mine, self.saved))

    @property
    def edits(self) -> Lists:
        return self.history[self.position]

    def _keep(self) -> None:
        if self.edits == self.saved:
            self.file.unlink(missing_ok=True)
            return
        content = {
            key: {part: [edit.written() for edit in edits] for part, edits in lists.items()}
            for key, lists in (("saved", self.saved), ("edits", self.edits))
        }
        write_json(self.file, content)

    def change(self, edits: Lists) -> None:
        edits = {part: own for part, own in edits.items() if own}
        if edits != self.edits:
            self.history[self.position + 1 :] = [edits]
            self.position += 1
        self._keep()

    def move(self, steps: int) -> None:
        self.position = min(max(self.position + steps, 0), len(self.history) - 1)
        self._keep()

    def explain(self, part: str, place: int, reason: str) -> None:
        """Give a rule its reason, at every step of the history that has it in that place."""
        edit = self.edits[part][place]
        for step, lists in enumerate(self.history):
            if edit in (own := list(lists.get(part, [])))[place : place + 1]:
                own[place] = edit.model_copy(update={"reason": reason})
                self.history[step] = lists | {part: own}
        self._keep()

    def follow(self, theirs: Lists) -> None:
        """Take in the edits that params.yaml has now."""
        self.history = [rebased(self.saved, own, theirs) for own in self.history]
        self.saved = theirs
        self._keep()

    def mark_saved(self) -> None:
        self.saved = self.edits
        self._keep()
