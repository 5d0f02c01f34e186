"""What only the document says, and what it says where the report has nothing for a part."""

from dataclasses import replace

import pandas as pd

from ratecraft.core.errors import listing
from ratecraft.report import blocks as form
from ratecraft.report.blocks import Block, Table, Text, table
from ratecraft.report.document.dossier import Dossier
from ratecraft.report.results import Results
from ratecraft.report.verdict import Verdict

_NO_CURRENT = "There are no current relativities."


def missing(what: str, remedy: str) -> Text:
    return Text(f"{what} {remedy}", "missing")


def facts(items: dict[str, str], *headers: str) -> Table:
    return Table(list(headers), [list(item) for item in items.items()], [False, False])


def _own_text(text: str | None, key: str, what: str) -> list[Block]:
    paragraphs = [Text(own) for own in (text or "").split("\n\n") if own.strip()]
    return [*paragraphs] or [missing(f"{what} is not given.", f"Write it in document.{key}.")]


def opening(results: Results, dossier: Dossier, verdict: Verdict) -> list[Block]:
    terms = (
        f"In this document, the champion is {results.champion}, and “you” is whoever set up the "
        "project. Names such as data.period are keys of its params.yaml."
    )
    if count := len(verdict.worries):
        terms = f"The checks raised {count} concern{'s' * (count > 1)}, under Limits. {terms}"
    return [
        Text("Purpose", "heading"),
        *_own_text(dossier.text.purpose, "purpose", "The purpose"),
        Text("Owner", "heading"),
        *_own_text(dossier.text.owner, "owner", "The owner"),
        Text("Summary", "heading"),
        *map(Text, [f"{dossier.kind} {verdict.headline}", *verdict.sentences, terms]),
    ]


def dictionary(dossier: Dossier) -> list[Block]:
    rows = dossier.columns
    given = [dossier.text.columns.get(name, "").strip() or None for name in rows["column"]]
    described = pd.Series(given, rows.index, dtype="str").fillna(rows["made"])
    rows = rows.assign(description=described.fillna("(not given)"))
    columns = {"column": "Column", "role": "Role", "read": "In the price"}
    blocks: list[Block] = [
        Text("A column is in the price if the model needs it to price a row."),
        table(rows, columns | {"description": "Description"}, most=len(rows)),
    ]
    if len(lacking := rows["column"][described.isna()]):
        what = f"{len(lacking)} of the {len(rows)} columns have no description."
        blocks.append(missing(what, "Write them in document.columns."))
    if unread := dossier.unread:
        blocks.append(Text(f"The file's other columns play no part: {', '.join(unread)}."))
    if others := {
        name: dossier.text.columns[name] for name in unread if name in dossier.text.columns
    }:
        blocks.append(facts(others, "Column that plays no part", "Description"))
    if unknown := sorted(dossier.text.columns.keys() - {*rows["column"], *unread}):
        what = f"document.columns describes {listing(unknown)}, which the data does not have."
        blocks.append(missing(what, "Check the spelling."))
    return blocks


def method(results: Results, dossier: Dossier) -> list[Block]:
    family = results.family
    link = {"bernoulli": "logit", "gaussian": "identity"}.get(family.name, "log")
    power = f" of power {family.tweedie_power:g}" * (family.name == "tweedie")
    note = (
        f"{results.champion} predicts the {results.rate_label}, with the "
        f"{family.name.capitalize()} family{power} and the {link} link. It is fitted on the "
        "training rows. The validation rows serve to stop training and to weigh and choose "
        "models. Both together are the learning rows. The test rows only judge the result."
    )
    note += " The model is then fitted again on every row, and that is deployed." * results.refit
    columns = {"key": "Setting", "value": "Value", "meaning": "Meaning"}
    given = dossier.choices["given"]
    return [
        Text(note),
        Text("Set in the project", "heading"),
        table(dossier.choices[given], columns),
        Text("Left at their defaults", "heading"),
        Text("Some of these act only together with a setting that is not in use."),
        table(dossier.choices[~given], columns),
    ]


def selection(results: Results, dossier: Dossier) -> list[Block]:
    offered = dossier.columns[dossier.columns["feature"]]
    left = offered["column"][offered["read"] == "no"]
    note = f"Of the {len(offered)} columns that it was offered, {results.champion} reads "
    note += f"{len(offered) - len(left)}. It leaves out {', '.join(left)}." if len(left) else "all."
    if dossier.members:
        note += " A blend reads a feature if any of its members does."
    if (dossier.columns["role"] == "made").any():
        note += " Factors that are made from them, such as a flag for gaps, are not counted here."
    return [Text(note)]


def rules(results: Results, dossier: Dossier) -> list[Block]:
    """The report lists them. This says if there are none, or if one lacks its reason."""
    listed = replace(results, shown=(results.champion, *dossier.members)).having("rules")
    if not listed:
        return [Text("No rule or edit was imposed on the model.")]
    rows = form.stacked(listed)
    if bare := rows["factor"][rows["reason"].fillna("").str.strip() == ""].unique().tolist():
        what = f"A rule or an edit on {listing(bare, 10)} has no reason."
        return [missing(what, "Give it one, with the key reason.")]
    return []


def relativities(results: Results, dossier: Dossier) -> list[Block]:
    blocks: list[Block] = []
    if not dossier.is_tables:
        note = (
            f"{results.champion} is not one table for each factor, so its relativities are worked "
            "back from its prices: they are the one-way tables that come nearest to them."
        )
        blocks.append(Text(note))
    shown, what = results.review.get("relativities", dossier.relativities), _NO_CURRENT
    if results.data.current is None:
        blocks.append(missing(what, "Name today's price in data.current."))
    elif len(shown) and "current" not in shown:
        blocks.append(missing(what, "Some rows have no price today."))
    return blocks


def effects(results: Results, dossier: Dossier) -> list[Block]:
    notes = [
        "These charts are of the fit on the training rows, so their relativities differ from "
        "those of the deployed refit."
    ] * results.refit
    notes += ["Where a chart names a member of the blend, it shows that member."] * bool(
        dossier.members
    )
    return [Text(" ".join(notes))] if notes else []


def limits(dossier: Dossier, verdict: Verdict) -> list[Block]:
    worries = verdict.worries or ["None of the checks in this document raised a concern."]
    return [
        Text("What the checks found", "heading"),
        *(Text(worry, "item") for worry in worries),
        Text("Where the model ends", "heading"),
        *(Text(limit, "item") for limit in dossier.limits),
        Text("What the owner adds", "heading"),
        *_own_text(dossier.text.limits, "limits", "The owner's statement of limits"),
    ]
