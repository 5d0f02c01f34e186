"""How soon the editor answers an edit, against `dvc repro` for the same rule.

    python benchmarks/editing.py [FOLDER ...]

Each folder is a project with a model `tariff`, and is left as it was. Without any, three projects
are made that have no other model, so that `dvc repro` is as quick as it can be. An answer is timed
in Chromium, from the press of a key until the page has been drawn again.
"""

import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import psutil
from playwright.sync_api import sync_playwright

from common import ENVIRONMENT, editing, project, run, show, timed

EXAMPLES = {"bemtpl97": "bemtpl97", "fremtpl2": "fremtpl2-paper", "towns": "simulated"}
WATCH = """() => { window.answered = new Promise((resolve) => {
  addEventListener("keydown", (key) => new MutationObserver((_, observer) => {
    if (document.body.classList.contains("busy")) return;
    observer.disconnect();
    requestAnimationFrame(() => setTimeout(() => resolve(performance.now() - key.timeStamp)));
  }).observe(document.body, { attributes: true }), { once: true, capture: true });
}) }"""


def made_projects():
    for name, example in EXAMPLES.items():
        with project(f"editing-{name}", "--example", example) as folder:
            with editing(folder) as params:
                params |= {"models": {"tariff": params["models"]["tariff"]}, "autoencoders": {}}
                params["tuning"] = {}
                if name == "towns":
                    params["simulations"]["simulated"] |= {"rows": 300_000, "towns": 20_000}
            yield folder


@contextmanager
def opened(folder):
    """The editor's page and its process."""
    words = ["ratecraft", "edit", "--model", "tariff", "--no-browser"]
    editor = psutil.Popen(words, cwd=folder, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True)
    try:
        address = next(line for line in editor.stdout if line.startswith("http://127.0.0.1:"))
        with sync_playwright() as playwright:
            chromium = shutil.which("chromium") or shutil.which("chromium-browser")
            quiet = ["--disable-background-networking", "--disable-component-update"]
            browser = playwright.chromium.launch(executable_path=chromium, args=quiet)
            page = browser.new_page(viewport={"width": 1366, "height": 660})
            page.goto(address)
            page.wait_for_selector("body:not(.busy) #tables button", timeout=300_000)
            yield page, editor
    finally:
        editor.send_signal(signal.SIGINT)
        editor.wait()


def press(page, editor, key):
    """Seconds until the answer is drawn, and those of them that the server computed for."""
    page.evaluate(WATCH)
    before = sum(editor.cpu_times()[:2])
    page.keyboard.press(key)
    seconds = page.evaluate("window.answered") / 1000
    if page.locator("#message.error").count():
        sys.exit(page.inner_text("#message"))
    return {"seconds": seconds, "server's CPU": sum(editor.cpu_times()[:2]) - before}


def measure(folder):
    """Two new edits of each of the four most important factors. The last is saved and run."""
    run(folder, "dvc", "repro")
    original, answers = (folder / "params.yaml").read_bytes(), {}
    with opened(folder) as (page, editor):
        if page.is_enabled("text=Save…"):
            sys.exit(f"{folder} has unsaved edits. Save or undo them first.")
        for number in range(4):
            if number:
                for key in ("Control+z", "Control+z", "]"):
                    press(page, editor, key)
            name = page.inner_text("#name")
            press(page, editor, "ArrowDown")
            answers[name, "raise"] = press(page, editor, "Alt+ArrowUp")
            if page.locator("#list [aria-rowindex='4']").count():
                press(page, editor, "Shift+ArrowDown")
                answers[name, "merge"] = press(page, editor, "m")
            else:
                answers[name, "raise again"] = press(page, editor, "Alt+ArrowUp")
        press(page, editor, "Control+z")
        press(page, editor, "Control+s")
        page.fill("dialog input", "A benchmark")
        page.keyboard.press("Enter")
        page.wait_for_selector("text=Saved to params.yaml")
    try:
        rerun = timed(run, folder, "dvc", "repro", "--no-run-cache")[0]
    finally:
        (folder / "params.yaml").write_bytes(original)
        run(folder, "dvc", "repro")
    table = pd.DataFrame(answers).T
    show(folder.name, table)
    times = {"same rule": table.loc[(name, "raise"), "seconds"]}
    times |= {"median": table["seconds"].median(), "slowest": table["seconds"].max()}
    return {"dvc repro": rerun} | times | {f"repro / {k}": rerun / v for k, v in times.items()}


if __name__ == "__main__":
    folders = [Path(name).resolve() for name in sys.argv[1:]] or made_projects()
    show("Seconds, and ratios", pd.DataFrame({own.name: measure(own) for own in folders}).T, 2)
