"""`ratecraft edit` in Chromium. The tests are one sitting, and follow each other."""

import http.client
import signal
import subprocess
from urllib.parse import urlsplit

import numpy as np
import pandas as pd
import psutil
import pytest

from browsing import watched_page
from support import command, edit_params, environment, policies, ratecraft, report_of, run_stages

MARKUP = '<img src=x onerror="alert(1)"><a href="x">red</a>'
COMMENT = "# A comment of my own.\n"


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    parent = tmp_path_factory.mktemp("editor")
    columns = ["policy", "exposure", "claims", "age", "colour", "town", "latitude", "longitude"]
    policies()[columns].replace({"red": MARKUP}).to_csv(parent / "table.csv", index=False)
    options = "--target claims --exposure exposure --id policy --geo town:latitude,longitude"
    ratecraft(parent, "init", "project", "--data", "table.csv", *options.split())
    tariff = {"kind": "glm", "interactions": [], "factors": {}, "embeddings": ["town"]}
    tariff |= {"compact": False}
    changes = {"models": {"tariff": tariff}, "autoencoders": {}, "tuning": {}, "choice.folds": None}
    changes |= {"embeddings.town.dimensions": 4, "report.max_features": 1}
    edit_params(folder := parent / "project", changes)
    run_stages(folder)
    return folder


@pytest.fixture(scope="module")
def editor(project):
    words = ["ratecraft", "edit", "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(words, cwd=project, env=environment(), **pipes) as process:
        try:
            assert process.stdout.readline().startswith("Editing tariff.")
            yield process, process.stdout.readline().strip()
        finally:
            process.send_signal(signal.SIGINT)
            said = process.communicate(timeout=60)[0]
    assert (process.returncode, said) == (0, "")


@pytest.fixture(scope="module")
def page(editor):
    with watched_page(viewport={"width": 1366, "height": 660}) as (page, requests):
        page.set_default_timeout(120_000)
        page.goto(editor[1])
        yield settled(page)
    assert all(url.startswith((editor[1], "data:")) for url in requests)


def settled(page):
    page.wait_for_selector("body:not(.busy) #tables button")
    return page


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)
    return settled(page)


def visit(page, table):
    page.click(f'#tables [title="{table}"]')
    return settled(page)


def rules(page):
    return page.locator("#rules [id^=visit]").all_inner_texts()[::-1]


def selected(page, position):
    return float(page.inner_text(f"#line-{position} .own"))


def drag(page, *points):
    page.mouse.move(*points[0])
    page.mouse.down()
    for point in points[1:]:
        page.mouse.move(*point)
    page.mouse.up()
    return settled(page)


def handle(page, position):
    box = page.locator(f'.handle[data-position="{position}"]').bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def test_it_listens_on_this_machine_alone(editor):
    sockets = psutil.Process(editor[0].pid).net_connections("all")
    listening = [tuple(own.laddr) for own in sockets if own.status == psutil.CONN_LISTEN]
    assert listening == [("127.0.0.1", urlsplit(editor[1]).port)]


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("{token}", {}, 200),
        ("{token}", {"Host": "localhost:{port}", "Origin": "http://localhost:{port}"}, 200),
        ("/", {}, 403),
        ("/{wrong}/", {}, 403),
        ("/main.js?{token}", {}, 403),
        ("{token}", {"Host": "example.invalid:{port}"}, 403),
        ("{token}", {"Host": "127.0.0.1"}, 403),
        ("{token}", {"Origin": "http://example.invalid"}, 403),
        ("{token}", {"Origin": "http://127.0.0.1"}, 403),
        ("{token}", {"Origin": "null"}, 403),
    ],
)
def test_the_guards(editor, path, headers, status):
    """Every request goes to the editor's own port. Other names are only in its headers."""
    address = urlsplit(editor[1])
    assert len(address.path) > 30
    names = {"token": address.path, "wrong": address.path[1:-2], "port": address.port}
    headers = {key: value.format(**names) for key, value in headers.items()}
    for method, end, body in (
        ("GET", "", None),
        ("GET", "prices.csv", None),
        ("POST", "state", "{}"),
    ):
        connection = http.client.HTTPConnection("127.0.0.1", address.port, timeout=120)
        connection.request(method, path.format(**names) + end, body, headers)
        answer = connection.getresponse()
        content = answer.read()
        connection.close()
        assert answer.status == status
        assert status == 200 or content == b"Open the address that `ratecraft edit` printed."


def test_drag_merge_and_undo(page):
    before, (x, y) = selected(visit(page, "age"), 1), handle(page, 1)
    drag(page, (x, y), (x, y - 10), (x, y - 25))
    (rule,) = rules(page)
    assert rule.startswith("age: set") and selected(page, 1) > before * 1.02
    assert float(rule.split(": ")[2].split()[0]) == selected(page, 1)

    bands, top = page.get_attribute("#list", "aria-rowcount"), page.locator("#chart").bounding_box()
    drag(page, *[(handle(page, n)[0], top["y"] + 28) for n in (2, 4)])
    page.click("#tools >> text=Merge")
    assert int(settled(page).get_attribute("#list", "aria-rowcount")) == int(bands) - 2
    merged = page.inner_text("#effects")
    page.click("text=Undo")
    assert settled(page).get_attribute("#list", "aria-rowcount") == bands and rules(page) == [rule]
    assert page.inner_text("#effects") != merged
    assert press(page, "Control+y").inner_text("#effects") == merged


def test_keys_pressed_ahead_take_their_turns_and_markup_stays_text(page):
    visit(page, "colour")
    assert page.inner_text("#line-0 .cut").startswith(MARKUP)
    assert not page.locator("main img, main a").count()
    press(page, "End", "b", "Home", *"1.25", "Enter", "Alt+ArrowUp")
    assert selected(page, 0) == pytest.approx(1.2625, abs=6e-4)
    assert rules(page)[2:] == [
        "colour: base (white)",
        f"colour: set ({MARKUP}: 1.2625 against white)",
    ]
    assert "above zero" in press(page, "0", "Enter").inner_text("#message.error")


def test_places_are_selected_on_the_map(page):
    box = visit(page, "town").locator("#map canvas").bounding_box()
    left, middle = box["x"] + 1, box["x"] + box["width"] / 2
    top, foot = box["y"] + 1, box["y"] + box["height"] - 1
    drag(page, (left, top), (middle, top), (middle, foot), (left, foot))
    towns = policies().groupby("town")["longitude"].first()
    west = towns < (towns.min() + towns.max()) / 2
    assert page.inner_text("#about").startswith(f"{west.sum()} of 30 levels selected")
    assert rules(press(page, *"+10%", "Enter"))[-1].startswith(f"town: scale ({west.idxmax()}, ")


def test_a_pair_is_added_and_a_cell_typed(page):
    visit(page, "age").keyboard.press("p")
    page.locator("dialog select").last.select_option("colour")
    press(page, "Enter")
    press(page, "ArrowDown", "ArrowRight", *"0.8", "Enter")
    assert page.inner_text("#name") == "age × colour"
    assert page.locator('#grid [aria-selected="true"]').all_inner_texts() == ["0.800"]


def test_a_reload_keeps_the_edits_and_the_place(page):
    before = rules(page), page.inner_text("#effects"), page.inner_text("#name")
    page.reload()
    assert (rules(settled(page)), page.inner_text("#effects"), page.inner_text("#name")) == before


def test_a_file_that_changes_while_saving_is_not_overwritten(project, page):
    file = project / "params.yaml"
    press(page, "Control+s")
    for number, field in enumerate(page.locator("dialog input").all()):
        field.fill(f"Reason {number}: <b>mine</b>")
    assert "do: merge, factor: age" in settled(page).inner_text("dialog pre")
    press(page, "Tab")
    file.write_text(changed := file.read_text() + COMMENT)
    page.click("#confirm")
    assert "changed meanwhile" in settled(page).inner_text("dialog [role=alert]")
    assert file.read_text() == changed
    page.click("#confirm")
    assert settled(page).inner_text("#message").startswith("Saved")
    kept = [line for line in file.read_text().splitlines() if "- {do: " not in line]
    kept.remove("    edits:")
    assert kept == changed.splitlines()
    assert "dvc repro" in page.inner_text("#warnings")


def test_dvc_repro_gives_the_prices_that_the_page_showed(project, page):
    with page.expect_download() as download:
        page.click("#actions >> text=Prices")
    shown = pd.read_csv(download.value.path()).set_index("id")
    ages = [selected(visit(page, "age"), position) for position in range(5)]
    totals = [page.locator("#effects tr", has_text=t).last for t in ("Entries", "Total expected")]
    entries, total = (float(row.inner_text().split()[-1].replace(",", "")) for row in totals)

    command(project, "dvc", "repro")
    ratecraft(project, "predict", "../table.csv", "--out", "exports/prices.csv")
    ratecraft(project, "export")
    prices = pd.read_csv(project / "exports/prices.csv").set_index("policy")["prediction"]
    assert len(shown) > 3000
    assert np.abs(shown["prediction"] / shown["automatic_prediction"] - 1).max() > 0.2
    np.testing.assert_allclose(shown["prediction"], prices[shown.index], rtol=1e-6)
    assert total == pytest.approx(prices[shown.index].sum(), rel=1e-5)
    tariff = pd.read_csv(project / "exports/tariff_tariff.csv")
    assert len(tariff) == entries
    assert tariff.query("factor == 'age'")["relativity"][:5].tolist() == pytest.approx(
        ages, abs=5e-4
    )

    reasons = [f"Reason {number}: <b>mine</b>" for number in range(len(rules(page)))]
    sheet = pd.read_excel(project / "exports/tariff_tariff.xlsx", "Rules", engine="calamine")
    assert sheet["reason"].tolist() == reasons
    assert sheet["rule"].tolist() == ["set", "merge", "base", "set", "scale", "add", "set"]
    assert all(
        own.replace("<", "&lt;").replace(">", "&gt;") in report_of(project) for own in reasons
    )
    assert visit(page, "town").inner_text("#warnings") == ""
