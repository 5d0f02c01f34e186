"""Pricing from an exported CSV alone, with none of ratecraft's code."""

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


def look_up(file, frame, parents=None):
    """One column for each factor."""
    texts = ["factor", "parent", "level", "class", "first", "second", "level_2"]
    tariff = pd.read_csv(
        file,
        dtype=dict.fromkeys(texts, "str"),
        keep_default_na=False,
        na_values=[""],
    ).reindex(columns=[*texts, "from", "to", "from_2", "to_2", "relativity"])
    tariff[texts] = tariff[texts].map(lambda cell: cell.removeprefix("'"), na_action="ignore")
    tariff = tariff.astype(dict.fromkeys(texts, "str"))
    found, classes = pd.DataFrame(index=frame.index), {}
    for factor, rows in tariff[tariff["first"].isna()].groupby("factor"):
        column = factor.split(": ")[-1]
        taken = (
            [0] * len(frame) if column == "(base)" else _find(rows, frame, column, parents or {})
        )
        found[factor] = rows["relativity"].to_numpy()[taken]
        if rows["level"].notna().any():
            classes[factor] = rows["class"].fillna(rows["level"]).to_numpy()[taken]
    for factor, rows in tariff[tariff["first"].notna()].groupby("factor"):
        part, matches = factor[: factor.find(": ") + 2] if ": " in factor else "", True
        for side, suffix in (("first", ""), ("second", "_2")):
            column = rows[side].iloc[0]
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


def multiply_out(file, frame, parents=None):
    return frame["exposure"].to_numpy() * look_up(file, frame, parents).prod(axis=1).to_numpy()
