"""The editor without its page: every kind of tariff, and a project that changes under it."""

import importlib
import json
import shutil
from contextlib import chdir
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from ruamel.yaml import YAML

import loans
import perils
from parts import by_pyarrow
from ratecraft import RatecraftError
from ratecraft.editor.files import ProjectFiles
from ratecraft.editor.session import Request, Session
from ratecraft.exports.scorecard import compute_scorecard
from ratecraft.exports.tables import tariff_table
from ratecraft.models.edits import Action
from ratecraft.project.params import load_params
from ratecraft.project.store import open_chain
from ratecraft.ratebook.building import build_book
from ratecraft.ratebook.distillation import tabulate
from ratecraft.ratebook.evidence import compute_evidence
from ratecraft.reading.formats import read_table
from ratecraft.reading.settings import ReadSettings
from support import edit_params, policies

TARIFF = {"kind": "glm", "interactions": []}
MOTOR = {"target": "claims", "exposure": "exposure", "id": "policy", "numeric": ["age", "power"]}
MOTOR |= {"categorical": ["make", "colour"]}


def run(folder):
    """The stages that make the price of `tariff`."""
    with chdir(folder):
        for stage, *name in (
            ["check"],
            ["clean"],
            *([s, "tariff"] for s in ("route", "fit", "calibrate")),
        ):
            importlib.import_module(f"ratecraft.project.stages.{stage}").run(*name)


def fitted(folder, frame, data, model=TARIFF, **sections):
    folder.mkdir(exist_ok=True)
    frame.to_csv(folder / "table.csv", index=False)
    content = {"format": 3, "data": {"path": "table.csv"} | data, "models": {"tariff": model}}
    YAML().dump(json.loads(json.dumps(content | sections)), folder / "params.yaml")
    run(folder)
    return folder


class Editor:
    def __init__(self, folder):
        self.folder, self.session = folder, Session(ProjectFiles(folder, None))

    def ask(self, **request):
        answer = self.session.answer(Request(**request))
        return json.loads(json.dumps(answer, allow_nan=False))

    def edit(self, do, table, *chosen, part=0, refused=None, **more):
        gesture = {"do": do, "table": table.split(" × "), "chosen": chosen} | more
        answer = self.ask(action="edit", gesture=gesture, part=part)
        assert refused in answer["error"] if refused else "error" not in answer, answer.get("error")
        return answer

    def save(self):
        answer = self.ask(preview=True)
        reasons = {n: "Mine" for n, rule in enumerate(answer["rules"]) if rule["unsaved"]}
        return self.ask(action="save", digest=answer["preview"]["digest"], reasons=reasons)

    def prices(self):
        return self.session.bench.prices(self.session.draft.edits).set_index("row")

    def agrees_with_a_run(self):
        """Returns the model that the run makes."""
        shown = self.prices()
        assert np.abs(shown["prediction"] / shown["automatic_prediction"] - 1).max() > 0.01
        assert "error" not in self.save()
        run(self.folder)
        model = open_chain(project=self.folder).calibrate("tariff").thing
        raw = read_table(
            self.folder / "table.csv", load_params(self.folder / "params.yaml").data.read
        )
        scored = model.score(raw).iloc[shown.index - 1]
        for column in shown.columns.intersection(["prediction", "premium"]):
            np.testing.assert_allclose(shown[column], scored[column], rtol=1e-6)
        return model


def motor_frame():
    return policies().assign(part=np.resize(["train"] * 3 + ["validation", "test"], 4000))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    split = {"method": "column", "column": "part"}
    model = TARIFF | {"compact": False}
    return fitted(tmp_path_factory.mktemp("motor"), motor_frame(), MOTOR, model, split=split)


@pytest.fixture
def editor(original, tmp_path):
    return Editor(shutil.copytree(original, tmp_path / "project"))


def test_the_figures_are_those_of_the_rows(editor):
    answer = editor.edit("scale", "age", [0, 1, 2, 3], value=1.5)
    rows = motor_frame().set_axis(range(1, 4001)).join(editor.prices(), how="inner")
    assert set(rows["part"]) == {"train", "validation"} and len(rows) == 3200
    own = rows.query("part == 'validation'")
    new, old = own["prediction"], own["automatic_prediction"]
    each = 2 * (new - old - own["claims"] * np.log(new / old))
    figures, deviance = answer["figures"], answer["figures"]["deviances"][0]
    assert deviance["difference"] == pytest.approx(each.mean())
    # With so few claims, the interval takes the models' own variance where that is larger.
    assert 1 <= (deviance["upper"] - deviance["lower"]) / (3.92 * each.sem()) < 1.5
    assert figures["total"][0] == pytest.approx(rows["prediction"].sum())
    change = rows["prediction"] / rows["automatic_prediction"] - 1
    dearer = rows["exposure"][change >= 0.2].sum() / rows["exposure"].sum()
    assert figures["moves"]["shares"][-1] == pytest.approx(dearer) and dearer > 0
    assert figures["moves"]["policies"][0]["row"] == change.idxmax()
    lines = editor.ask(table=["colour"])["view"]["lines"]
    sums = rows.query("part == 'train'").groupby("colour")[["exposure", "claims"]].sum()
    sums = sums.loc[lines["label"]]
    assert lines["exposure"] == pytest.approx(sums["exposure"].tolist(), abs=1e-3)
    assert lines["rate"] == pytest.approx((sums["claims"] / sums["exposure"]).tolist(), abs=1e-6)


def test_test_rows_change_nothing_on_the_page(editor, tmp_path):
    frame = motor_frame()
    frame.loc[frame["part"] == "test", ["claims", "age"]] = 2, 33
    other = shutil.copytree(editor.folder, tmp_path / "other" / "project")
    frame.to_csv(other / "table.csv", index=False)
    run(other)
    first, second = (own.edit("add", "age × colour") for own in (editor, Editor(other)))
    assert first == second


def test_unsaved_edits_outlast_the_editor(editor):
    rules = editor.edit("merge", "age", [1, 2])["rules"]
    again = Editor(editor.folder).ask()
    assert again["rules"] == rules and again["unsaved"] and "are back" in again["news"][0]


def test_saving_needs_reasons_and_takes_in_a_colleagues_edits(editor):
    editor.edit("merge", "age", [1, 2])
    digest = editor.ask(preview=True)["preview"]["digest"]
    assert "reason" in editor.ask(action="save", digest=digest)["error"]
    edit_params(editor.folder, {"models.tariff.edits": [{"do": "drop", "factor": "colour"}]})
    theirs = (editor.folder / "params.yaml").read_text()
    answer = editor.ask(action="save", digest=digest, reasons={1: "Thin"})
    assert "changed meanwhile" in answer["error"]
    assert (editor.folder / "params.yaml").read_text() == theirs
    editor.save()
    edits = load_params(editor.folder / "params.yaml").models["tariff"].edits
    assert [edit.do for edit in edits] == ["drop", "merge"]


def test_a_tab_that_is_behind_changes_nothing(editor):
    revision = editor.ask()["revision"]
    editor.edit("merge", "age", [1, 2])
    answer = editor.ask(action="undo", revision=revision)
    assert "changed elsewhere" in answer["error"] and len(answer["rules"]) == 1


def test_a_stale_project_is_named_and_a_new_fit_is_taken_up(editor):
    assert editor.edit("drop", "colour")["warnings"] == []
    edit_params(editor.folder, {"models.tariff.exclude": ["make"]})
    assert "stale: these have changed since: models.tariff" in editor.ask()["warnings"][0]["text"]
    run(editor.folder)
    answer = editor.ask()
    assert answer["warnings"] == [] and len(answer["rules"]) == 1
    assert ["make"] not in [own["table"] for own in answer["tables"]]
    (editor.folder / "params.yaml").write_text("models: [")
    assert "Nothing can be saved" in editor.ask()["warnings"][0]["text"]
    assert "error" in editor.ask(action="save", reasons={0: "Mine"})
    assert (editor.folder / "params.yaml").read_text() == "models: ["


def test_a_new_part_of_a_sampled_folder_makes_the_open_page_stale(tmp_path):
    book = by_pyarrow(tmp_path / "book", frame := policies(), "colour")
    data = MOTOR | {"path": str(book), "sample": 2000}
    editor = Editor(fitted(tmp_path / "project", frame, data, TARIFF | {"compact": False}))
    assert [own["kind"] for own in editor.ask()["warnings"]] == ["note"]
    shutil.copy(part := next(book.rglob("*.parquet")), part.with_name("late.parquet"))
    assert "stale" in editor.ask()["warnings"][0]["text"]


def test_gestures_leave_no_trail_and_wrong_ones_no_rule(editor):
    for value in (1.2, 0.7):
        rules = editor.edit("set", "age", [0], value=value)["rules"]
    assert len(rules) == 1
    editor.edit("add", "age × make")
    assert editor.edit("drop", "age × make")["rules"] == rules
    editor.edit("merge", "age", [0], refused="at least 2")
    editor.edit("set", "age", [999], value=1, refused="Select again")
    editor.edit("set", "age", [1], value=-1, refused="between a millionth")
    editor.edit("split", "age", [0], at="soon", refused="no number")
    editor.edit("add", "age × age", refused="another factor")
    assert editor.edit("drop", "claims", refused="no factor")["rules"] == rules
    assert editor.ask(action="restore", table=["age"])["rules"] == []


def edit_at_random(editor, seed, count):
    """Any gesture is either made or refused in words."""
    random, parts = np.random.default_rng(seed), len(editor.ask()["about"]["parts"])
    for _ in range(count):
        part, do = int(random.integers(min(parts, 2))), str(random.choice(get_args(Action)))
        tables = [own["table"] for own in editor.ask(part=part)["tables"]]
        table = tables[random.integers(len(tables))]
        view = editor.ask(part=part, table=table)["view"]
        sides = view.get("axes") or [view.get("lines", {"label": [""]})]
        ends = [np.sort(random.integers(len(side["label"]), size=2)) for side in sides]
        gesture = {"do": do, "table": table, "chosen": [[*range(a, b + 1)] for a, b in ends]}
        if do == "add":
            gesture["table"] = [table[0], tables[random.integers(len(tables))][0]]
        gesture |= {"value": random.uniform(0.5, 2)} if do in ("set", "scale") else {}
        gesture |= {"at": str(random.integers(100))} if do == "split" else {}
        editor.ask(action="edit", gesture=gesture, part=part)
        if random.random() < 0.1:
            editor.ask(action=str(random.choice(["undo", "restore"])), table=table, part=part)


def test_any_sitting_can_be_saved_and_run(editor):
    edit_at_random(editor, 1, 40)
    assert len({rule["do"] for rule in editor.ask()["rules"]}) > 5
    editor.agrees_with_a_run()


def test_only_a_fitted_glm_is_opened(editor):
    edit_params(editor.folder, {"models.trees": {"kind": "gbm"}, "models.new": {"kind": "glm"}})
    for name, words in (("trees", "Use --model tariff"), ("new", "dvc repro"), ("tarif", "tariff")):
        with pytest.raises(RatecraftError, match=words):
            Session(ProjectFiles(editor.folder, name))


def test_a_premium_by_peril_with_caps(tmp_path):
    book, claims = perils.book_and_claims(2500)
    book["today"] = (np.where(book["age"] == "young", 500, 400) * book["years"]).round(2)
    (tmp_path / "data/raw").mkdir(parents=True)
    claims.to_csv(tmp_path / "data/raw/claims.csv", index=False)
    data = {"target": "claim_amount", "family": "tweedie", "id": "policy", "exposure": "years"}
    data |= {"categorical": ["age", "area"], "claims": "claim_count", "current": "today"}
    data |= {"claims_file": {"path": "data/raw/claims.csv", "amount": "paid"}}
    data |= {"perils": {"column": "peril", "held": perils.HELD}}
    model = {"kind": "frequency_severity", "by_peril": True}
    pricing = {"change": 0.05, "caps": {"up": 0.15, "down": 0.15}, "profit": 0.1}
    editor = Editor(fitted(tmp_path, book, data, model, pricing=pricing))
    parts = editor.ask()["about"]["parts"]
    part = parts.index({"peril": "glass", "name": "frequency"})
    lines = editor.ask(part=part, table=["age"])["view"]["lines"]
    young = lines["label"].index("young")
    # Not exactly, since today's price is first restated for the covers that a policy holds.
    assert np.exp(lines["today"][young]) == pytest.approx(1.25, abs=0.02)
    others = [n for n in range(len(parts)) if n != part]
    before = [editor.ask(part=n, table=["age"])["view"] for n in others]
    answer = editor.edit("set", "age", [young], value=3, part=part)
    assert [editor.ask(part=n, table=["age"])["view"] for n in others] == before
    assert answer["figures"]["total"][0] == pytest.approx(1.05 * book["today"].sum(), rel=1e-6)
    moved = editor.ask(today=True)["figures"]["moves"]["policies"]
    assert [own["new"] / own["old"] for own in moved] == pytest.approx([1.15, 0.85])
    editor.agrees_with_a_run()


def test_a_scorecard_with_a_text_and_a_long_run_rate(tmp_path):
    frame = loans.loans(3000)
    frame["note"] = np.where(frame["truth"] > 0.2, "bills are late", "a new kitchen")
    data = loans.ROLES | {"numeric": ["debt"], "text": ["note"]}
    calibration = {"apply": "scale", "long_run_rate": 0.05}
    model = {"kind": "glm", "text_scores": True}
    editor = Editor(fitted(tmp_path, frame, data, model, calibration=calibration))
    editor.edit("split", "note", [0], at="0", refused="cannot be split")
    editor.edit("scale", "note", [0], value=0.8)
    answer = editor.edit("increasing", "debt", list(range(6)))
    model = editor.agrees_with_a_run()
    rows = open_chain(project=tmp_path).clean().portfolio.part("train")
    tables = tabulate(model, rows).in_steps()
    card = compute_scorecard(
        build_book(model, tables), compute_evidence(tables.parts[""], model.cleaner, rows)
    )
    points = card.bins.query("factor == 'debt'")["points"].to_numpy()[:6]
    shown = -answer["about"]["points"]["factor"] * np.array(answer["view"]["lines"]["selected"][:6])
    assert np.diff(shown) == pytest.approx(np.diff(points), abs=1e-6) and np.ptp(shown) > 5
    card.write_workbook({}, tmp_path / "card.xlsx")
    assert (
        pd.read_excel(tmp_path / "card.xlsx", "Rules", engine="calamine")["reason"].tolist()
        == ["Mine"] * 2
    )


def test_a_three_way_table(tmp_path):
    model = {"kind": "glm", "interactions": [["age", "power", "colour"]], "compact": False}
    editor = Editor(fitted(tmp_path, policies(), MOTOR, model))
    (names,) = [own["table"] for own in editor.ask()["tables"] if len(own["table"]) == 3]
    view = editor.ask(table=names)["view"]
    fullest = int(np.argmax(view["cells"]["exposure"]))
    places = np.unravel_index(fullest, [len(axis["label"]) for axis in view["axes"]])
    view = editor.edit("set", " × ".join(names), *([int(n)] for n in places), value=1.3)["view"]
    assert np.exp(view["cells"]["selected"][fullest]) == pytest.approx(1.3)
    editor.agrees_with_a_run()


@pytest.mark.parametrize(
    ("data", "model"),
    [
        ({"family": "gaussian", "target": "amount", "exposure": None}, {"kind": "glm"}),
        ({"current": "true_mean"}, {"kind": "glm", "prior": "current"}),
        ({"protected": ["colour"], "categorical": ["make"]}, {"kind": "glm", "numbers": "linear"}),
        ({"categorical": ["model"]}, TARIFF | {"max_entries": 40}),
    ],
)
def test_other_kinds_of_glm(tmp_path, data, model):
    editor = Editor(fitted(tmp_path, policies(), MOTOR | data, model))
    tables = [own["table"] for own in editor.ask()["tables"]]
    assert (["colour"] in tables) == ("categorical" not in data)
    for table in tables:
        assert editor.ask(table=table)["view"]["table"] == table
    editor.edit("split", "age", [0], at="33.5")
    entries = editor.edit("scale", "age", [0], value=9)["figures"]["entries"][0]
    saved = editor.agrees_with_a_run()
    if "prior" not in model:
        assert len(tariff_table(build_book(saved, tabulate(saved).in_steps()))) == entries


def test_a_sampled_book_is_named_as_such(tmp_path):
    policies().to_parquet(tmp_path / "book.parquet")
    data = MOTOR | {"path": "book.parquet", "sample": 2000, "current": "true_mean"}
    editor = Editor(fitted(tmp_path, policies(), data, {"kind": "glm"}, pricing={"change": 0.0}))
    answer, shown = editor.edit("scale", "age", [0], value=2), editor.prices().set_index("id")
    assert "data.sample" in answer["warnings"][0]["text"] and 1000 < len(shown) < 2000
    editor.save()
    run(tmp_path)
    model = open_chain(project=tmp_path).calibrate("tariff").thing
    scored = model.score(read_table(tmp_path / "table.csv", ReadSettings())).set_index("policy")
    scored = scored.rename(index=str).loc[shown.index.astype(str)]
    np.testing.assert_allclose(shown["prediction"], scored["prediction"], rtol=1e-6)


def test_20000_levels_are_all_listed_and_a_rare_one_can_be_set(tmp_path):
    random, rows = np.random.default_rng(0), 30_000
    frame = pd.DataFrame({"town": np.r_[np.arange(20_000), random.integers(20, size=10_000)]})
    frame = frame.assign(town="T" + frame["town"].astype(str), claims=random.poisson(0.5, rows))
    frame["part"] = ["train"] * 26_000 + ["validation", "test"] * 2000
    data, split = (
        {"target": "claims", "categorical": ["town"]},
        {"method": "column", "column": "part"},
    )
    editor = Editor(fitted(tmp_path, frame, data, {"kind": "glm", "max_levels": 30}, split=split))
    labels = editor.ask()["view"]["lines"]["label"]
    assert len(labels) == 20_000
    lines = editor.edit("set", "town", [rare := labels.index("T19999")], value=2)["view"]["lines"]
    assert np.exp(lines["selected"][rare]) == pytest.approx(2)
    assert np.sum(np.isclose(lines["selected"], np.log(2))) == 1
    editor.agrees_with_a_run()
