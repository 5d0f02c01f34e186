"""The commands and code in the docs, run as they are written."""

import json
import re
import shlex
from contextlib import chdir

import pandas as pd
import pytest

from ratecraft.core.validation import validated
from ratecraft.examples.catalogue import EXAMPLES
from ratecraft.parameters.schema import Params, parse_yaml
from ratecraft.reading.formats import read_table
from support import ROOT, blocks, command, policies, real_file, report_of

GUIDE = ROOT / "docs/guide.md"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
REAL_BOOK = ["fremotor1prem0304b.rda", "fremotor1sev0304b.rda"]
# `.ci/installed` runs a new project at its full size.
SMALL = {
    "models.network.members": 2,
    "models.localglmnet.members": 2,
    "autoencoders.joint.members": 2,
    "explanations.shap_rows": 5,
    "report.max_features": 2,
}


def with_settings(script, settings):
    """With these set by the script's `init`."""
    assert script.count("--id ") == 1
    options = [shlex.quote(f"--set={key}={json.dumps(value)}") for key, value in settings.items()]
    return script.replace("--id ", f"{' '.join(options)} --id ")


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """The project as the guide leaves it."""
    tmp_path = tmp_path_factory.mktemp("guide")
    frame = policies(3000).drop(columns=["true_mean", "note", "model"])
    frame.to_csv(tmp_path / "policies.csv", index=False)
    frame.drop(columns=["claims", "amount"]).head(5).to_csv(tmp_path / "quotes.csv", index=False)
    on_a_csv = [block for block in blocks(GUIDE, "sh") if REAL_BOOK[0] not in block]
    command(tmp_path, "bash", "-euc", with_settings("\n".join(on_a_csv), SMALL))
    return tmp_path / "motor"


def test_the_guide_from_a_csv_to_a_tariff(project):
    assert "(base)" in (project / "exports/tariff_tariff.csv").read_text()
    tariff = pd.read_csv(project / "exports/tariff_tariff.csv")
    assert tariff.query("factor == 'age'")["to"].dropna().tolist() == [25, 30, 45, 65]
    assert tariff.query("factor == 'town'")["group"].nunique() <= 5
    assert "Its rules change the test deviance" in report_of(project)
    names = {}
    with chdir(project):
        exec("\n".join(blocks(GUIDE, "python")), names)
    written = pd.read_csv(project / "exports/prices.csv")["prediction"]
    assert names["prices"]["prediction"].tolist() == pytest.approx(written.tolist())
    assert names["tables"]["power"].dropna(subset="to")["relativity"].is_monotonic_increasing
    assert (project.parent / "from_notebook/data/raw/table.parquet.dvc").is_file()


def test_the_estimators_of_the_python_page(project):
    names = {}
    with chdir(project.parent):
        exec("\n".join(blocks(ROOT / "docs/python.md", "python")), names)
    table = names["table"]
    assert names["yearly_rates"] @ table["exposure"] == pytest.approx(table["claims"].sum())
    assert names["vectors"].shape == (len(table), 16)


def test_the_guide_from_a_real_book_to_premiums(tmp_path):
    """On a fifth of its policies. The tests of extracts read and join the whole."""
    book, claims = (read_table(real_file(name)).frame for name in REAL_BOOK)
    some = book["IDpol"].unique()[::5]
    for name, rows in zip(REAL_BOOK, (book, claims), strict=True):
        kept = rows[rows["IDpol"].isin(some)].reset_index(drop=True)
        kept.to_parquet(tmp_path / name.replace(".rda", ".parquet"))
    (script,) = [block for block in blocks(GUIDE, "sh") if REAL_BOOK[0] in block]
    few = {"glm": {"kind": "glm"}, "anchored": {"kind": "glm", "prior": "current"}}
    few["blend"] = {"kind": "blend", "models": list(few)}
    script = with_settings(script, {"models": few, "autoencoders": {}, "report.max_features": 2})
    command(tmp_path, "bash", "-euc", script.replace(".rda", ".parquet"))
    today = book.loc[book["IDpol"].isin(some), "PremTot"].to_numpy()
    premium = pd.read_csv(tmp_path / "review/exports/premiums.csv")["premium"]
    assert premium.sum() == pytest.approx(1.03 * today.sum(), rel=5e-4)
    assert (premium / today).between(0.9 - 1e-12, 1.2 + 1e-12).all()
    assert premium.min() >= 100
    assert premium.equals(premium.round(2))
    for words in (
        "total by +3.0%",
        "from 3 folds",
        "Large losses and perils",
        "raised to the power",
    ):
        assert words in report_of(tmp_path / "review")
    assert (tmp_path / "review/exports/tariff_anchored_recovered.csv").is_file()


def test_tuning_and_sharing(project):
    command(project, "bash", "-euc", "\n".join(blocks(ROOT / "docs/tuning.md", "sh")))
    assert len(list(project.glob("data/trials/network/*/*.json"))) == 13
    page = report_of(project.parent / "colleague")
    assert "<summary>Tuning</summary>" in page
    assert "prices.csv" not in command(project, "git", "log", "--name-only")


def test_the_readme_shows_only_commands_of_the_guide():
    def commands(page):
        text = "".join(blocks(page, "sh")).replace("\\\n", "")
        return {" ".join(line.split("#")[0].split()) for line in text.splitlines()}

    shown = {line for line in commands(ROOT / "README.md") if line.startswith(("ratecraft", "dvc"))}
    assert set() < shown <= commands(GUIDE)


def merged(base, changes):
    if not (isinstance(base, dict) and isinstance(changes, dict)) or "kind" in changes:
        return changes
    return base | {key: merged(base.get(key), value) for key, value in changes.items()}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_parameters_are_valid(page):
    content = EXAMPLES["bemtpl97"].params()
    for block in blocks(page, "yaml"):
        content = merged(content, parse_yaml(block, page.name))
        validated(Params, content, page.name)


def prose(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_their_anchors_resolve(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"
