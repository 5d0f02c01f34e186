"""Pricing from an exported CSV alone, with none of ratecraft's code."""

import unicodedata
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_UP, Decimal

import numpy as np
import pandas as pd


def _in_band(numbers, low, high):
    return ~(numbers < low) & ~(numbers >= high)


def _find(rows, frame, column, parents):
    """The row of a factor's own table that each policy takes."""
    if rows["level"].isna().all():
        return np.searchsorted(rows["to"].fillna(np.inf), frame[column], side="right")
    keys = zip(rows["parent"].fillna(""), rows["level"], strict=True)
    table = {key: position for position, key in enumerate(keys)}
    above = frame[parents[column]] if column in parents else [""] * len(frame)
    return [
        table.get((parent, level), table.get((parent, "(other)"), table["", "(other)"]))
        for parent, level in zip(above, frame[column].astype(str), strict=True)
    ]


def _read_tariff(file):
    texts = ["factor", "parent", "level", "class", "first", "second", "level_2", "peril"]
    texts += ["third", "level_3"]
    tariff = pd.read_csv(
        file,
        dtype=dict.fromkeys(texts, "str"),
        keep_default_na=False,
        na_values=[""],
    ).reindex(columns=[*texts, "from", "to", "from_2", "to_2", "from_3", "to_3", "relativity"])
    tariff[texts] = tariff[texts].map(lambda cell: cell.removeprefix("'"), na_action="ignore")
    return tariff.astype(dict.fromkeys(texts, "str"))


def look_up(file, frame, parents=None, peril=None):
    """One column for each factor."""
    tariff, found, classes = _read_tariff(file), pd.DataFrame(index=frame.index), {}
    tariff = tariff if peril is None else tariff[tariff["peril"].fillna(peril) == peril]
    for factor, rows in tariff[tariff["first"].isna()].groupby("factor"):
        column = factor.split(": ")[-1].removesuffix(" (levels)").removesuffix(" (graph)")
        taken = (
            [0] * len(frame) if column == "(base)" else _find(rows, frame, column, parents or {})
        )
        found[factor] = rows["relativity"].to_numpy()[taken]
        if rows["level"].notna().any():
            own = factor.removesuffix(" (graph)")
            classes[own] = rows["class"].fillna(rows["level"]).to_numpy()[taken]
    for factor, rows in tariff[tariff["first"].notna()].groupby("factor"):
        part, matches = factor[: factor.find(": ") + 2] if ": " in factor else "", True
        for side, suffix in (("first", ""), ("second", "_2"), ("third", "_3")):
            if pd.isna(column := rows[side].iloc[0]):
                continue
            level, low, high = (
                rows[key + suffix].to_numpy()[:, None] for key in ("level", "from", "to")
            )
            if pd.isna(level).all():
                matches = matches & _in_band(frame[column].to_numpy(), low, high)
            else:
                matches = matches & (classes[part + column] == level)
        assert (matches.sum(axis=0) == 1).all()
        found[factor] = rows["relativity"].to_numpy() @ matches
    return found


def with_text_scores(frame, prices):
    """A tariff looks a text up by its score, which `predict` gives among the `prices`."""
    texts = [name for name in frame if f"{name}_score" in prices]
    return frame.assign(**{name: prices[f"{name}_score"].to_numpy() for name in texts})


def multiply_out(file, frame, parents=None):
    return frame["exposure"].to_numpy() * look_up(file, frame, parents).prod(axis=1).to_numpy()


def _simplified(cell):
    """A level as the manual says that it is matched."""
    text = "" if pd.isna(cell) else unicodedata.normalize("NFKC", str(cell)).replace("\u200b", "")
    text = " ".join(text.casefold().split())
    text = {"true": "1", "false": "0", "": "(missing)", "n/a": "(missing)"}.get(text, text)
    return (
        f"{Decimal(text).normalize():f}"
        if text.replace(".", "").isdigit() or "e+" in text
        else text
    )


def _follow(steps, frame):
    """A factor's cells, by the steps that the file of inputs lists for it."""
    ends = []
    for step, value in steps:
        if step == "level of":
            cells = frame[value].astype(str).map(_simplified)
        elif step == "yes or no of":
            words = frame[value].astype(str).str.strip().str.lower()
            cells = words.isin(["true", "yes", "oui", "t"]) | (
                pd.to_numeric(words, errors="coerce") > 0
            )
        elif step == "number of":
            cells = written = frame[value].astype(str).astype(float)
        elif step in ("year of", "month of"):
            days = pd.to_datetime(frame[value])
            cells = getattr(days.dt, step.split()[0]).where(days.dt.year.between(1800, 2199))
        elif step == "missing if":
            numeric = cells.dtype.kind == "f"
            cells = cells.replace(*((float(value), np.nan) if numeric else (value, "(missing)")))
        elif step == "if missing":
            cells = cells.fillna(float(value))
        elif step in ("at least", "at most"):
            cells = cells.clip(**{"lower" if step == "at least" else "upper": float(value)})
        elif step == "zeros in front up to":
            cells = cells.str.zfill(int(value))
        elif step == "first characters":
            cells = cells.where(cells == "(missing)", cells.str[: int(value)])
        elif step == "bin ends at":
            ends.append(float(value))
        elif step == "own level for code":
            cells = cells.mask(written == float(value), f"code {value}")
        elif step == "take" and value == "whether it is missing":
            cells = cells.isna().map({True: "yes", False: "no"})
        elif step == "take":
            cells = getattr(np, value[:3])(np.pi * (cells - 1) / 6).round(12)
        else:
            assert step == "parent"
    if ends:
        names = [f"({a:g}, {b:g}]" for a, b in zip([-np.inf, *ends], [*ends, np.inf], strict=True)]
        cells = pd.cut(cells, [-np.inf, *ends, np.inf], labels=[*names[:-1], names[-1][:-1] + ")"])
    return cells


def _numbers(terms):
    return {name: float({"True": 1, "False": 0}.get(value, value)) for name, value in terms}


def _pull(terms, years, entries, factors, cover):
    """The relativity by which a row's own price of today moves it, as the manual gives it."""
    term, ones = _numbers(terms), pd.Series(1.0, entries.index)
    price = factors["(today)"] * term["scale"] / (1 if term["per_trial"] else factors["(trials)"])
    price = price / (1 - price) if term["probability"] else price
    size = (
        cover
        * factors.get("(offset)", ones)
        * (factors.get("(exposure)", 1) if term["per_row"] else 1)
    )
    own = np.log((price / size).where((price > 0) & (size > 0) & np.isfinite(price)))
    if years:
        levels = np.array(years, dtype=float).T
        own -= np.nan_to_num(np.interp(factors["(year)"], *levels))
    stand_in = np.log(entries.filter(regex="^today: ").prod(axis=1))
    pull = (term["power"] * (own - term["centre"]) - stand_in).fillna(0)
    return np.exp(pull.clip(-term["reach"], term["reach"]))


def _charged(terms, prediction, exposure, today):
    """The premium as the manual gives it, rounded in decimal arithmetic."""
    term = _numbers(terms)

    def rounded(amount, way):
        if "rounding" not in term:
            return amount
        steps = Decimal(f"{amount / term['rounding']:.7f}").to_integral_value(way)
        return float(steps) * term["rounding"]

    losses = prediction * term["claim_cost"] * (1 + term["claims_expense"])
    wanted = (losses + term["fixed_expense"] * exposure) * term["factor"]
    premium = rounded(wanted / (1 - term["variable_expense"] - term["profit"]), ROUND_HALF_UP)
    today *= exposure if term["current_per_exposure"] else 1
    if today > 0:
        low = rounded(today * (1 - term.get("cap_down", 1)), ROUND_CEILING)
        high = rounded(today * (1 + term.get("cap_up", 1e12)), ROUND_FLOOR)
        premium = today if low > high else min(max(premium, low), high)
    least = term["minimum"] * (exposure if term["minimum_per_exposure"] else 1)
    return max(premium, rounded(least, ROUND_CEILING))


def price_raw_rows(file, inputs_file, frame, family):
    """From the tariff and its file of inputs, whatever the rows' gaps and spellings."""
    inputs = pd.read_csv(inputs_file, dtype=str, keep_default_na=False)
    inputs, tariff = inputs.map(lambda cell: cell.removeprefix("'")), _read_tariff(file)
    steps = {name: rows.iloc[:, 1:].to_numpy().tolist() for name, rows in inputs.groupby("factor")}
    terms, anchor, years = (
        steps.pop(name, None) for name in ("(premium)", "(anchor)", "(levels of years)")
    )
    factors = pd.DataFrame({name: _follow(own, frame) for name, own in steps.items()})
    parents = {name: own[-1][1] for name, own in steps.items() if own[-1][0] == "parent"}
    names = tariff["factor"].str.split(": ").str[-1].str.replace(r" \(graph\)$", "", regex=True)
    for name in factors:
        levels = [*tariff["level"][names.str.removesuffix(" (levels)") == name].dropna()]
        levels += [*tariff["parent"][names.map(parents) == name].dropna()]
        if levels:
            spelt = {_simplified(level): level for level in levels}
            factors[name] = [spelt.get(_simplified(cell), "?") for cell in factors[name]]
    prices, exposure = pd.DataFrame(), factors.get("(exposure)", 1.0)
    shares = tariff.query("factor == 'share: (base)'")[["peril", "relativity"]].to_numpy()
    for peril in tariff["peril"].dropna().unique().tolist() or [None]:
        entries = look_up(file, factors, parents, peril)
        if anchor:
            cover = sum(share * factors.get(f"(holds {name})", 1.0) for name, share in shares)
            entries["pull"] = _pull(anchor, years, entries, factors, cover if len(shares) else 1.0)
        price = entries.prod(axis=1) * exposure * factors.get("(offset)", 1.0)
        price *= factors.get(f"(holds {peril})", 1.0)
        if family == "bernoulli":
            price = price / (1 + price) * factors.get("(trials)", 1.0)
        price = entries.sum(axis=1) if family == "gaussian" else price
        prices[f"prediction_{peril}" if peril else "prediction"] = price
    prices["prediction"] = price = prices.sum(axis=1, skipna=False)
    if terms:
        rows = np.broadcast_arrays(price, exposure, factors.get("(current)", np.nan))
        prices["premium"] = [_charged(terms, *row) for row in zip(*rows, strict=True)]
    return prices
