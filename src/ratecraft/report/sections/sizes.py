"""The tariff's accuracy against its number of entries."""

import pandas as pd

from ratecraft.report import blocks as form
from ratecraft.report.blocks import Block, Charts, Fold, Text, count, table
from ratecraft.report.charts import INK, Chart, whiskers
from ratecraft.report.results import Results


def accuracy_against_size(results: Results, sizes: pd.DataFrame, entries: int) -> list[Block]:
    name = results.tariff or ""
    note = (
        f"The chart shows how accurate {name} would be with fewer entries. For each point, the "
        "whole tariff is cut down where that costs least on the training rows, and then measured "
        f"on the validation rows. To get such a tariff, set models.{name}.max_entries. That also "
        "fits what is left again, so the result differs a little from its point."
    )
    caption = f"Validation deviance, with 95% intervals of the difference from {name} as it is."
    chart = Chart(caption, "entries", "validation deviance")
    own, shade = (sizes["deviance"] - sizes["difference"]).iloc[0], results.colour(name)
    labels = [f"{count(size)} entries" for size in sizes["entries"]]
    reach = whiskers(sizes["difference"] - sizes["lower"], sizes["upper"] - sizes["difference"])
    chart.rule("y", own, "dot")
    chart.line(sizes["entries"], sizes["deviance"], shade, labels=labels)
    chart.points(sizes["entries"], sizes["deviance"], shade, labels=labels, error_y=reach)
    marker = {"size": 13, "symbol": "diamond-open", "line": {"width": 2}}
    chart.points([entries], [own], INK, f"now: {count(entries)} entries", marker=marker)
    chart.axis("x", type="log", tickvals=sizes["entries"][sizes["entries"] != entries].tolist())
    columns: dict[str, form.Column] = {
        "entries": ("Entries", count),
        "deviance": ("Validation deviance", form.deviance),
        "difference": (f"Against {name}", form.signed),
        "lower": ("95% interval: from", form.signed),
        "upper": ("to", form.signed),
    }
    figures = Fold("The figures", [table(sizes, columns)])
    return [Text("Accuracy against size", "heading"), Text(note), Charts([chart]), figures]
