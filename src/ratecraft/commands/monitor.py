"""`ratecraft monitor`: whether a file's rows are still those that a model knows."""

import json
from pathlib import Path

from ratecraft.commands.scoring import chunks_to_score
from ratecraft.core.files import write_json, write_text
from ratecraft.evaluation.watching import watch_rows
from ratecraft.portfolio.table import CURRENT
from ratecraft.project.loading import load_named
from ratecraft.reading.settings import ReadSettings
from ratecraft.report.monitor_page import alert_text, render_monitor_page


def monitor_file(
    source: Path, out: Path, name: str | None, target: str | None, read: ReadSettings
) -> None:
    model = load_named(name)
    watch = watch_rows(model, chunks_to_score(source, read, model), target)
    checks = watch.table()
    sentences = [
        f"{watch.rows:,.0f} rows against the training rows of {model.name}. An alert is raised "
        "for a change that is large enough to matter and beyond chance, allowing for the number "
        "of checks."
    ]
    if watch.outcomes is None:
        sentences.append("No outcomes were compared; --target names their column.")
    sentences += [watch.doubt] * bool(watch.doubt)
    if unchecked := sorted(
        {*model.predictor.columns} - {CURRENT} - {item.name for item in watch.shares}
    ):
        sentences.append(f"Not checked for a shift: {', '.join(unchecked)}.")
    if model.baseline is None:
        sentences.append(
            "This model is of the first release. Only the features that its tables describe are "
            "checked, and gaps and unseen levels are counted but raise no alert."
        )
    records = json.loads(checks.to_json(orient="records"))
    alerts = [record for record in records if record["alert"]]
    content = {"model": model.name, "rows": int(watch.rows), "alerts": alerts, "checks": records}
    write_json(out / "monitor.json", content)
    write_text(
        out / "monitor.html", render_monitor_page(checks, f"Monitoring {source.name}", sentences)
    )
    lines = [alert_text(check) for _, check in checks[checks["alert"]].iterrows()]
    print(
        *lines or ["Nothing is amiss."],
        *sentences[1:],
        f"The page is {out / 'monitor.html'}.",
        sep="\n",
    )
