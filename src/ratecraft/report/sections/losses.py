"""The section on large losses and perils."""

import pandas as pd

from ratecraft.report import blocks as form
from ratecraft.report.blocks import Block, Charts, Column, Picker, Section, Text, filed, table
from ratecraft.report.charts import Chart, colour
from ratecraft.report.results import Results
from ratecraft.report.sections.factors import relativity_chart

_MOST_CLASSES = 15


def _amount(value: float) -> str:
    return "–" if pd.isna(value) else form.count(value) if value >= 1000 else form.number(value, 3)


def _ratio(value: float) -> str:
    return f"{value:.2f}"


def _choice(results: Results) -> str:
    if results.portfolio["perils"]["threshold"].isna().all():
        return (
            "No claim is capped. data.large_losses: auto would keep one claim from setting prices."
        )
    text = (
        "Each claim is capped at a threshold, and what lies above is spread back by a loading. The "
        "models learn from these capped and loaded losses, and the other sections show them too. "
        "Prices add up to all the training losses, the excess included."
    )
    own = results.data.claims_file
    if results.data.large_losses == "auto" and not (own and own.large_loss):
        text += (
            " The threshold starts from the 99.5% point of the claims, or ten mean claims if that "
            "is more. It is lowered until no claim is over 0.1% of all losses, but not below 2.5 "
            "mean claims, nor far into a light tail. A class whose claims are clearly dearer or "
            "cheaper than usual gets a higher or lower threshold. To set your own, use "
            "data.large_losses."
        )
    return text + " A refit works all this out again on every row." * results.refit


def _thresholds(results: Results) -> list[Block]:
    perils, caps = results.portfolio["perils"], results.portfolio["thresholds"]
    columns: dict[str, Column] = {"peril": "Peril"} if perils["peril"].any() else {}
    if perils["held"].any():
        columns |= {"held": "Held where", "take_up": ("Take-up", form.percent)}
    columns |= {
        "claims": ("Training claims", form.count),
        "amount": ("Amount", _amount),
        "threshold": ("Threshold", _amount),
        "large": ("Claims above", form.count),
        "excess": ("Excess", _amount),
        "loading": ("Loading", lambda factor: form.change(round(factor - 1, 6))),
    }
    caption = "What each cap would leave to be spread. The dots are the thresholds"
    chart = Chart(caption, "cap on each claim", "share of the amount above")
    for position, peril in enumerate(perils.itertuples()):
        own, name = caps[caps["peril"] == peril.peril], str(peril.peril)
        chart.line(own["cap"], own["share"], colour(position), name)
        point = perils.iloc[[position]]
        shares = point["excess"] / point["amount"]
        chart.points(point["threshold"], shares, colour(position), marker={"size": 9})
    chart.axis("x", type="log", dtick=1, tickformat=",")
    chart.axis("y", tickformat=".0%")
    return [Text(_choice(results)), table(perils, columns), Charts([chart])]


def _largest(results: Results) -> list[Block]:
    largest = results.portfolio["largest"]
    columns: dict[str, Column] = {"row": ("Row", form.count)}
    columns |= {"peril": "Peril"} if largest["peril"].any() else {}
    columns |= {"split": "Split", "size": ("Amount", _amount)}
    columns["share"] = ("Share of all losses", form.percent)
    return [Text("The largest claims", "heading"), table(largest, columns)]


def _as_happened(results: Results) -> list[Block]:
    if not (metrics := results.having("actual_metrics")):
        return []
    columns: dict[str, Column] = {"model": "Model"}
    columns["deviance"] = (results.judged_deviance.capitalize(), form.deviance)
    columns |= {"balance": ("Observed / expected", form.fixed), "gini": ("Gini", form.fixed)}
    note = Text("A single claim can decide these figures. metrics.json has both kinds.")
    lines = form.stacked(metrics)
    tested = table(lines[lines["split"] == results.judged_split], columns)
    return form.folded("The models against the losses as they happened", [note, tested])


def _fairness(results: Results) -> list[Block]:
    if not results.portfolio["perils"]["large"].any():
        return []
    heading = Text("Is the spread fair?", "heading")
    if (unfair := results.portfolio["unfair"]).empty:
        return [heading, Text("No class has more of the large claims than chance would give it.")]
    columns: dict[str, Column] = {"feature": "Factor", "segment": "Class"}
    columns |= {
        "large": ("Large claims", form.count),
        "expected": ("Its share of them", lambda value: f"{value:,.1f}"),
        "short": ("Its cost over its charge", form.change),
        "others": ("The others pay", form.percent),
    }
    text = (
        "No. These classes have more of the large claims than chance would give them, so the "
        "spread is unfair to the others."
    )
    return [heading, Text(text), table(unfair.head(_MOST_CLASSES), columns)]


def _resting(results: Results) -> list[Block]:
    heading = Text("Relativities that rest on a few claims", "heading")
    if (resting := results.portfolio["resting"]).empty:
        return [heading, Text("No class has a quarter of its losses from three large claims.")]
    text = (
        "In these classes three large claims or fewer make over a quarter of the losses that the "
        "models learn from. Each figure is the class's cost over the portfolio's, before any model "
        "shrinks it. Treat their relativities with care."
    )
    columns: dict[str, Column] = {"feature": "Factor", "segment": "Class"}
    columns |= {"exposure": ("Share of the book", form.percent), "claims": ("Claims", form.count)}
    columns["actual"] = ("As it happened", _ratio)
    columns |= {"capped": ("Capped", _ratio)} if "perils" in results.portfolio else {}
    columns["without"] = ("Without them", _ratio)
    rest = [table(resting[_MOST_CLASSES:], columns)] if len(resting) > _MOST_CLASSES else []
    shown = table(resting.head(_MOST_CLASSES), columns)
    return [heading, Text(text), shown, *form.folded("Smaller classes", [*rest])]


def _parts(results: Results) -> list[Block]:
    if (parts := results.portfolio.get("parts")) is None:
        return []
    columns: dict[str, Column] = {"peril": "Peril", "price": ("Mean price", _amount)}
    columns |= {"share": ("Share", form.percent), "holders": ("Mean for its holders", _amount)}
    columns["balance"] = ("Observed / expected", lambda text: text)
    parts = parts.assign(balance=list(map(form.give_or_take, parts["balance"], parts["margin"])))
    text = f"What {results.champion} charges the test rows for each peril, per unit of exposure."
    return [Text("The parts of the price", "heading"), Text(text), table(parts, columns)]


def _relativities(results: Results) -> list[Block]:
    """Those of the first model by peril."""
    for model, rows in list(results.having("peril_relativities").items())[:1]:
        panes: dict[str, list[Block]] = {}
        for factor, own in rows.groupby("factor", sort=False):
            charts = []
            for (peril, part), entries in own.groupby(["peril", "part"], sort=False):
                charts.append(relativity_chart(results, model, entries))
                charts[-1].caption = f"{peril}: {part}"
            panes[str(factor)] = [Charts(charts)]
        text = f"From {model}. A peril has no chart where the factor changes none of its prices."
        if thin := ", ".join(results.models[model]["borrowing"]["peril"]):
            text += f" These have too few claims, and share the relativities of all claims: {thin}."
        return [Text("Each peril's relativities", "heading"), Text(text), Picker("Factor", panes)]
    return []


def losses(results: Results) -> Section:
    tables = results.portfolio
    if "perils" not in tables:
        resting = len(tables.get("resting", []))
        return Section("Large losses", _resting(results) if resting else [])
    blocks = [*_thresholds(results), *filed("validation", _as_happened(results))]
    blocks += [*_largest(results), *_fairness(results), *_resting(results)]
    blocks += filed("effects", [*_parts(results), *_relativities(results)])
    return Section("Large losses and perils" if results.data.perils else "Large losses", blocks)
