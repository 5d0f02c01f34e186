"""The opening of the page, in plain words."""

from collections import Counter
from dataclasses import dataclass

import pandas as pd

from ratecraft.core.errors import listing
from ratecraft.report.blocks import deviance, give_or_take, number, p_value, percent
from ratecraft.report.results import Results
from ratecraft.report.sections.fairness import proxy_worries
from ratecraft.report.sections.grades import grade_worries, long_run_sentence
from ratecraft.report.sections.review import review_sentence
from ratecraft.report.sections.whole_book import sample_sentence

_FEW_EVENTS = 100
_DEALT = {
    "rows": "at random",
    "strata": "at random within each stratum",
    "policies": "at random, with each policy whole",
    "groups": "at random, with each group whole",
    "labels": "by their labels in the split's column",
}


@dataclass(frozen=True)
class Verdict:
    headline: str
    sentences: list[str]
    worries: list[str]


def _other_models(results: Results) -> pd.DataFrame:
    board = results.portfolio["leaderboard"].set_index("model")
    return board.loc[[name for name in results.models if name != results.champion]]


def _folds(results: Results) -> list[str]:
    if not (chosen := results.fold_champions):
        return []
    sentence = (
        f"Comparisons, calibration and impact rest on every row. The rows were dealt into "
        f"{len(chosen)} folds {_DEALT[results.dealt]}. Each fold is priced by models that were "
        "cleaned, fitted and chosen without it. A figure that names the test rows rests on those "
        "alone."
    )
    if results.by_fold:
        counts = ", ".join(f"{name} in {count}" for name, count in Counter(chosen).most_common())
        sentence += (
            f" The folds chose {counts}. No row may judge a choice that it had a say in, so the "
            f"default price is judged as “{results.judged}”: each row at the price of its own "
            "fold's champion."
        )
    elif len(results.models) > 1 and not results.named:
        sentence += f" Every fold chose {results.champion}."
    if results.searches:
        sentence += " Tuning was not repeated in the folds, which flatters a tuned model a little."
    return [sentence]


def _lead(today: pd.Series) -> str:
    side = "ahead of" if today["difference"] >= 0 else "behind"
    words = f"{number(abs(today['difference']), 2)} {side} today's price"
    if pd.notna(today["upper"]):
        words += f", give or take {number(today['upper'] - today['difference'], 2)}"
    return words


def _against_today(results: Results) -> list[str]:
    if results.current is None:
        return []
    today = results.portfolio["leaderboard"].set_index("model").loc[results.current]
    sentence = f"In {results.judged_deviance} {results.judged} is {_lead(today)}"
    sentence += f", so the {results.judged_rows} cannot tell them apart" * bool(
        today["lower"] < 0 < today["upper"]
    )
    if "stand_in" in results.portfolio:
        sentence += ". It reads that price itself. Without it, as on a new quote, it is " + _lead(
            results.portfolio["stand_in"].iloc[0]
        )
    if "current_folds" in results.portfolio:
        sentence += (
            ". The folds have more rows, but they also chose the model, so they flatter it a "
            f"little. There it is {_lead(results.portfolio['current_folds'].iloc[0])}"
        )
    spread = results.compared[results.judged]["price_spread"].iloc[0]
    if "up" in spread and not results.review:
        sentence += (
            f". At equal total premium, {percent(spread['up'])} of the portfolio would pay over a "
            f"tenth more, and {percent(spread['down'])} over a tenth less"
        )
    return [sentence + "."]


def _standing(results: Results) -> list[str]:
    board = results.portfolio["leaderboard"].set_index("model")
    references = results.portfolio["references"].set_index("model")["deviance"]
    own, flat = board.loc[results.judged, "deviance"], references["flat"]
    rows = results.held_out(folded=results.folded)
    sentence = f"It was chosen on {rows}."
    if "weights" in results.models[results.champion]:
        members = len(results.models[results.champion]["weights"])
        sentence = (
            f"Prices come from {results.champion}, a weighted average of {members} "
            f"model{'s' * (members > 1)}. No other model was clearly better on {rows}."
        )
    if results.obeyed:
        sentence = f"It was chosen because it obeys your rules ({results.obeyed})."
    if results.named:
        sentence = "You chose it, in pricing.model."
    if results.passed_over:
        sentence = "It was named for this document."
    whose = f"the deviance of {results.judged}" if results.by_fold else "its deviance"
    sentence += f" On {results.judged_rows} {whose} is {deviance(own)} (lower is better)"
    if flat:
        side = "below" if own <= flat else "above"
        sentence += (
            f". That is {percent(abs(1 - own / flat))} {side} the deviance of one flat rate for "
            + ("each cover held" if results.has_covers else "everyone")
        )
    if "perils" in results.portfolio and results.portfolio["perils"]["threshold"].notna().any():
        sentence += ". These comparisons are of capped and loaded losses"
    sentences = [sentence + "."]
    others = _other_models(results).sort_values("difference")
    if len(others):
        name, nearest = others.index[0], others.iloc[0]
        side = "ahead of" if nearest["difference"] >= 0 else "behind"
        sentence = (
            f"The best of the rest is {name}. In deviance, {results.judged} is "
            f"{number(abs(nearest['difference']), 2)} {side} it"
        )
        if pd.isna(nearest["upper"]):
            sentence += f". The {results.judged_rows} are too few to tell any two models apart."
        else:
            sentence += f", give or take {number(nearest['upper'] - nearest['difference'], 2)}."
        level = others.index[(others["lower"] <= 0) & (others["upper"] >= 0)]
        if len(level):
            sentence += (
                f" It ties with {listing(level)}: the {results.judged_rows} cannot tell them apart."
            )
        elif (others["lower"] > 0).all():
            sentence += " Its lead over every other model is more than noise."
        sentences.append(sentence)
    for tariff in results.portfolio["given_up"].head(1).itertuples():
        verb, gain = (
            "gives up" if tariff.difference > 0 else "gains",
            flat - board.loc[tariff.blend, "deviance"],
        )
        size = number(abs(tariff.difference), 2)
        sentence = (
            f"If you need rating tables, {tariff.model} {verb} {size} in deviance against "
            f"{tariff.blend}"
        )
        if pd.notna(tariff.upper):
            sentence += f", give or take {number(tariff.upper - tariff.difference, 2)}"
        if gain > abs(tariff.difference):
            sentence += (
                f". That is {percent(abs(tariff.difference) / gain)} of what the blend gains over "
                "a flat rate"
            )
        sentences.append(sentence + ".")
    if "truth" in references:
        floor = deviance(references["truth"])
        sentences.append(
            f"The simulation's true model has a deviance of {floor}, and no fit can expect to do "
            "better."
        )
    return sentences


def _calibration(results: Results) -> str:
    tests, rows = results.compared[results.judged]["tests"].set_index("test"), results.judged_rows
    balance, groups = tests.loc["balance"], tests.loc["hosmer_lemeshow"]
    figures = f"observed over expected is {give_or_take(balance['statistic'], balance['margin'])}"
    chances = tests.loc[["balance", "hosmer_lemeshow"], "p_value"].dropna()
    if chances.empty:
        return f"The {rows} are too few, or too unequal in size, to test calibration: {figures}."
    if pd.notna(groups["p_value"]):
        chance = p_value(groups["p_value"])
        chance = ("p " + ("" if "<" in chance else "= ") + chance).replace(
            " ", "\N{NO-BREAK SPACE}"
        )
        figures += f", and the test across groups of risk gives {chance}"
    # The two tests share the level between them.
    if chances.min() * len(chances) >= results.settings.significance:
        return f"No miscalibration shows on {rows}: {figures}."
    advice = " See what recalibration would do, under Calibration." * (results.applied == "none")
    return f"It is not well calibrated on {rows}: {figures}.{advice}"


def _worries(results: Results) -> list[str]:
    findings, own = results.portfolio["findings"], results.compared[results.judged]
    worries = [
        (f"{item.column}: " if item.column else "")
        + item.message
        + (f" ({item.rows:,} rows)" if item.rows else "")
        for item in findings[findings["action"] == "warning"].itertuples()
    ]
    if dropped := findings.loc[findings["action"] == "dropped", "rows"].sum():
        worries.append(f"Rows left out: {dropped:,}. The section on the data gives the reasons.")
    if results.broken and results.named:
        worries.append(f"{results.champion} does not obey these rules of yours: {results.broken}.")
    elif results.broken:
        worries.append(
            f"No model has all of your rules, and {results.champion} does not obey these: "
            f"{results.broken}. Put every rule on one model."
        )
    board = results.portfolio["leaderboard"]
    clear = board["adjusted_p_value"] < results.settings.significance
    if len(better := board.loc[clear & (board["difference"] < 0), "model"]):
        worries.append(
            f"On {results.judged_rows} {listing(better)} did better than "
            f"{results.judged if results.by_fold else 'the champion'}, by more than chance."
        )
    if len(bias := own["bias"]):
        biased = bias[bias["adjusted_p_value"] < results.settings.significance]
        if len(biased):
            places = listing(biased["feature"] + " = " + biased["segment"])
            worries.append(f"Prices are off by more than chance for {places}.")
    worries += grade_worries(results) + proxy_worries(results)
    if results.unstable:
        worries.append(
            f"The effect of {listing(results.unstable)} is not stable: it moves between periods by "
            "more than noise."
        )
    dispersion = own["tests"].set_index("test").loc["dispersion"]
    if dispersion["p_value"] < results.settings.significance:
        worries.append(
            "Counts vary more than a Poisson model allows. Prices are unaffected, and intervals "
            "allow for it where it is large."
        )
    for name, tables in results.models.items():
        balance = tables["metrics"].set_index("split").loc["train", "balance"]
        if (
            results.family.name != "gaussian"
            and "controls" not in tables
            and results.applied == "none"
            and abs(balance - 1) > 0.01
        ):
            worries.append(
                f"On its training rows {name} expects {percent(1 / balance)} of what was "
                "observed, so its overall level is off."
            )
    totals = results.portfolio["splits"].set_index("split")["total"]
    events = totals.sum() if results.fold_champions else totals["test"]
    if results.family.name in ("poisson", "bernoulli") and events < _FEW_EVENTS:
        worries.append(
            f"The {results.judged_rows} hold only {events:,.0f} events: all tests are weak."
        )
    for name, curves in results.having("learning").items():
        if "diverged" in curves and curves["diverged"].any():
            lost = curves.loc[curves["diverged"], "member"].nunique()
            worries.append(f"{lost} members of {name} diverged and were left out.")
    for name, tables in results.embeddings.items():
        if isolated := tables["summary"]["isolated_levels"].iloc[0]:
            worries.append(f"In {name}, these levels have no neighbour to learn from: {isolated}.")
    return worries


def write_verdict(results: Results, of_refit: str = "") -> Verdict:
    """`of_refit` names the figures that are of the refit, if there are more than the premiums."""
    sentences = [*_folds(results), *_standing(results), *_against_today(results)]
    sentences += [_calibration(results), *long_run_sentence(results)]
    if results.review:
        sentences.append(review_sentence(results))
    sentences += sample_sentence(results)
    if results.refit:
        seen = ["the premiums"] * bool(results.review) + ["the whole book"] * results.is_sampled
        of_refit = of_refit or f"those of {' and of '.join(seen)}" * bool(seen)
        but = of_refit and f", except {of_refit},"
        sentences.append(
            f"Every figure and table here{but} comes from models that did not see the "
            f"{'rows that judge them' if results.fold_champions else 'test rows'}. Prices and "
            "exports come from the same models refitted on every row."
        )
    leads = (_other_models(results)["lower"] > 0).all() and not results.by_fold
    headline = f"The {'best model' if leads else 'default price'} is {results.champion}."
    if results.passed_over:
        headline = f"{results.champion} is not the default price, which is {results.passed_over}."
    return Verdict(headline, sentences, _worries(results))
