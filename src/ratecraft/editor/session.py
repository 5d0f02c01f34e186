"""The editor's state, and what each request of the page does to it."""

from typing import Literal

import numpy as np

from ratecraft.core.errors import RatecraftError, listing
from ratecraft.core.settings import Settings
from ratecraft.editor.about import describe_model, list_caveats
from ratecraft.editor.drafts import Draft, Lists
from ratecraft.editor.figures import Judge, list_tables
from ratecraft.editor.files import ProjectFiles
from ratecraft.editor.gestures import Gesture, edit_for, joined
from ratecraft.editor.lines import Content
from ratecraft.editor.views import Viewer
from ratecraft.models.editing.parts import Part
from ratecraft.models.editing.replaying import Refused
from ratecraft.models.editing.state import Tariff
from ratecraft.models.edits import for_peril


class Request(Settings):
    """What to do, if anything, and then what to show."""

    action: Literal["edit", "undo", "redo", "remove", "restore", "explain", "save"] | None = None
    revision: int | None = None
    """That of the state which the page showed. Another tab may have moved on."""
    gesture: Gesture | None = None
    rule: int | None = None
    reasons: dict[int, str] = {}
    digest: str = ""
    part: int = 0
    table: list[str] = []
    today: bool = False
    preview: bool = False


def _changed_pairs(before: Tariff, after: Tariff) -> list[str]:
    now = {pair.name: pair.effects for pair in after.pairs}
    return [
        p.name for p in before.pairs if not np.array_equal(p.effects, now.get(p.name, p.effects))
    ]


class Session:
    def __init__(self, files: ProjectFiles) -> None:
        self.files, self._revision = files, 0
        self._open()
        self.draft = Draft(files.draft, files.edits())
        self._marks: list[object] = []
        self._unread: str | None = None
        self._news: list[str] = []
        if self.draft.edits != self.draft.saved:
            self._news.append("Your unsaved edits from last time are back.")
        self._look_at_disk()

    def _open(self) -> None:
        self._results, self.bench = self.files.results_mark(), self.files.open_bench()
        self._judge, self._viewers = Judge(self.bench), dict[Part, Viewer]()
        self._figures: tuple[object, Content] = None, {}

    def _look_at_disk(self) -> None:
        if (marks := self.files.inputs_mark() + self.files.results_mark()) == self._marks:
            return
        self._marks, self._unread = marks, None
        self.stale, self._unrun = self.files.staleness()
        try:
            if (theirs := self.files.edits()) != self.draft.saved:
                self.draft.follow(theirs)
                self._revision += 1
                self._news.append("The edits in params.yaml have changed. Yours now follow them.")
            if self._results != self.files.results_mark() and self.stale is None:
                before = self.bench.automatic.link
                self._open()
                if before.tobytes() != self.bench.automatic.link.tobytes():
                    self._revision += 1
                    self._news.append("The model has been fitted again, and is shown as it is now.")
        except (RatecraftError, OSError) as error:
            self._unread = str(error)

    def _viewer(self, part: Part) -> Viewer:
        if part not in self._viewers:
            replay = self.bench.editing.replay(part)
            self._viewers[part] = Viewer(replay, self.bench.splits["train"])
        return self._viewers[part]

    def applicable(self, edits: Lists | None = None) -> tuple[Lists, dict[str, str]]:
        """The edits less those that cannot be applied, and why not, by their `effect`."""
        edits, refused = self.draft.edits if edits is None else edits, dict[str, str]()
        while True:
            try:
                self.bench.editing.edited(edits)
                return edits, refused
            except Refused as error:
                refused[error.edit.effect] = error.why
                edits = {p: [e for e in own if e.effect not in refused] for p, own in edits.items()}

    def _places(self) -> list[tuple[str, int]]:
        """The part of each rule that the page lists, and its place there."""
        return [(part, n) for part, own in self.draft.edits.items() for n in range(len(own))]

    def _edit(self, gesture: Gesture, part: Part) -> None:
        edits, before = self.applicable()
        tariff, viewer = self.bench.tariff(part, edits), self._viewer(part)
        if gesture.table[0] not in viewer.replay.usable:
            raise RatecraftError(f"The model has no factor '{gesture.table[0]}'.")
        edit = edit_for(gesture, tariff, viewer, part.peril)
        own = self.draft.edits.get(part.name, [])
        if edit.do == "drop" and edit.by and viewer.replay.start.table(edit.factors) is None:
            # A table that was only added by hand leaves with its rules.
            kept = [e for e in own if ({*e.factors}, e.peril) != ({*edit.factors}, edit.peril)]
            still = self.bench.tariff(part, self.applicable({part.name: kept})[0])
            own = kept + [edit] * (still.table(edit.factors) is not None)
        elif own:
            own = [*own[:-1], *joined(own[-1], edit, adds=not viewer.rows.family.neutral)]
        else:
            own = [edit]
        wanted = self.draft.edits | {part.name: own}
        for key, why in self.applicable(wanted)[1].items():
            if key not in before:
                raise RatecraftError(f"Not done: {why}")
        self.draft.change(wanted)
        after = self.bench.tariff(part, self.applicable()[0])
        if not edit.by and (names := _changed_pairs(tariff, after)):
            self._news.append(f"So that the rules still hold, this also changed {listing(names)}.")
        if gesture.do == "set" and edit.do == "scale":
            self._news.append("That is the base, so the others have moved against it.")

    def _travel(self, steps: int) -> None:
        """Undo or redo, and say what: it may be in a table that is out of sight."""
        before = [edit for own in self.draft.edits.values() for edit in own]
        self.draft.move(steps)
        after = [edit for own in self.draft.edits.values() for edit in own]
        changed = [edit for edit in before + after if edit not in before or edit not in after]
        for edit in changed[:1]:
            self._news.append(f"{'Undone' if steps < 0 else 'Redone'}: {edit.table}, {edit.do}.")

    def _restore(self, table: list[str], part: Part) -> None:
        """Take out the edits of a table, and those that dropped one of its factors."""
        own = self.draft.edits.get(part.name, [])
        kept = [
            edit
            for edit in own
            if edit.peril not in (None, part.peril)
            or not (
                {*edit.factors} == {*table} or (edit.do == "drop" and {*edit.factors} < {*table})
            )
        ]
        self.draft.change(self.draft.edits | {part.name: kept})

    def _save(self, digest: str) -> None:
        if self.applicable()[1]:
            raise RatecraftError("A rule cannot be applied, and would stop the run. Take it out.")
        if any(rule["unsaved"] and not rule["reason"] for rule in self._rules({})):
            raise RatecraftError("Give a reason for each new rule.")
        self.files.save(self.draft.edits, digest)
        self.draft.mark_saved()
        self._look_at_disk()

    def _act(self, request: Request, part: Part) -> None:
        if request.revision not in (None, self._revision):
            raise RatecraftError(
                "The edits had changed elsewhere, so that was not done. Try again."
            )
        places, draft = dict(enumerate(self._places())), self.draft
        if not places.keys() >= {*request.reasons, *[request.rule] * (request.action == "remove")}:
            raise RatecraftError("There is no such rule.")
        for number, reason in request.reasons.items():
            draft.explain(*places[number], " ".join(reason.split()))
        if request.action == "edit" and request.gesture is not None:
            self._edit(request.gesture, part)
        elif request.action in ("undo", "redo"):
            self._travel(-1 if request.action == "undo" else 1)
        elif request.action == "remove" and request.rule is not None:
            name, place = places[request.rule]
            own = draft.edits[name]
            draft.change(draft.edits | {name: own[:place] + own[place + 1 :]})
        elif request.action == "restore":
            self._restore(request.table, part)
        elif request.action == "save":
            self._save(request.digest)
        self._revision += 1

    def _rules(self, remarks: dict[str, str]) -> list[Content]:
        rules, saved = [], {part: list(own) for part, own in self.draft.saved.items()}
        for part, place in self._places():
            edit = self.draft.edits[part][place]
            if known := edit in saved.get(part, []):
                saved[part].remove(edit)
            rule: Content = {"do": edit.do, "table": edit.factors, "words": edit.described(4)}
            rule |= {"part": part, "peril": edit.peril, "reason": edit.reason, "unsaved": not known}
            rules.append(rule | {"remark": remarks.get(edit.effect)})
        return rules

    def _warnings(self, no_premium: str | None) -> list[Content]:
        warnings = []
        if self._unread:
            warnings.append(("warning", f"Nothing can be saved for now. {self._unread}"))
        elif self.stale:
            text = f"This project is stale: {self.stale}. The page shows the last fit, so the "
            warnings.append(("warning", text + "next `dvc repro` may give other prices."))
        elif self._unrun:
            text = "params.yaml has edits that are not in the results yet, which are stale until "
            warnings.append(("note", text + "you run `dvc repro`."))
        if no_premium:
            warnings.append(("warning", f"There is no premium. {no_premium}"))
        warnings += [("note", text) for text in list_caveats(self.bench)]
        return [{"kind": kind, "text": text} for kind, text in warnings]

    def _figures_of(self, part: Part, edits: Lists, *, today: bool) -> Content:
        key = part, today, {name: [edit.effect for edit in own] for name, own in edits.items()}
        if self._figures[0] != key:
            priced = self.bench.priced(edits)
            figures = self._judge.figures(priced, part, edits) | {"no_premium": priced.no_premium}
            figures["moves"] = self._judge.moves(priced, part, edits, today=today)
            self._figures = key, figures
        return self._figures[1]

    def answer(self, request: Request) -> Content:
        self._look_at_disk()
        bench, state = self.bench, dict[str, object]()
        number = request.part if 0 <= request.part < len(bench.editing.parts) else 0
        part = bench.editing.parts[number]
        try:
            if request.action is not None:
                self._act(request, part)
        except (RatecraftError, OSError) as error:
            state["error"] = str(error)
        try:
            state["preview"] = self.files.preview(self.draft.edits) if request.preview else None
        except (RatecraftError, OSError, UnicodeError) as error:
            state.setdefault("error", str(error))
        edits, refused = self.applicable()
        tariff, viewer = bench.tariff(part, edits), self._viewer(part)
        tables = list_tables(viewer.replay, tariff, for_peril(edits.get(part.name, []), part.peril))
        wanted = request.gesture.table if request.gesture and not state.get("error") else []
        known, wanted = [own["table"] for own in tables], wanted or request.table
        names = next((own for own in known if {*own} == {*wanted}), (known or [[]])[0])
        view: Content = {"kind": "absent", "table": names, "used": False}
        if len(names) == 1:
            view = viewer.curve(tariff, names[0])
        elif (pair := tariff.table(names)) is not None:
            view = viewer.grid(tariff, pair)
        figures = self._figures_of(part, edits, today=request.today and self._judge.knows_today)
        about = describe_model(bench, part) | {"knows_today": self._judge.knows_today}
        about["title"] = bench.params.data.title or self.files.folder.name
        notes = {effect: note for (_, effect), note in bench.editing.notes(edits).items()}
        remarks = notes | {effect: f"Not applied: {why}" for effect, why in refused.items()}
        news, self._news = self._news, []
        return state | {
            "revision": self._revision,
            "about": about,
            "part": number,
            "tables": tables,
            "view": view,
            "figures": figures,
            "rules": self._rules(remarks),
            "unsaved": self.draft.edits != self.draft.saved,
            "can_undo": self.draft.position > 0,
            "can_redo": self.draft.position < len(self.draft.history) - 1,
            "warnings": self._warnings(figures["no_premium"]),
            "news": news,
        }
