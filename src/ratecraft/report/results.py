"""All that the page shows, as tables that other layers computed."""

from dataclasses import dataclass, field

import pandas as pd

from ratecraft.core.families import Family
from ratecraft.evaluation.grading.settings import GradeSettings
from ratecraft.portfolio.settings import DataSettings
from ratecraft.pricing.settings import PricingSettings
from ratecraft.report.charts import GREY, colour
from ratecraft.report.settings import ReportSettings

Tables = dict[str, pd.DataFrame]
# What the default price is judged under where the folds choose other champions. No model's name.
BY_FOLD = "each fold's choice"


@dataclass(frozen=True)
class Results:
    data: DataSettings
    settings: ReportSettings
    family: Family
    champion: str
    rival: str | None
    """The model that the double lift chart sets against the champion."""
    current: str | None
    """The name under which today's price stands beside the models."""
    applied: str
    """The recalibration in use."""
    refit: bool
    portfolio: Tables
    """Tables that belong to no one model, such as the findings and the leaderboard."""
    embeddings: dict[str, Tables]
    autoencoders: dict[str, Tables]
    models: dict[str, Tables]
    searches: Tables
    parameters: str
    provenance: dict[str, str]
    obeyed: str = ""
    """The user's rules that bind the champion, in words."""
    broken: str = ""
    """Those on other models that do not."""
    folds: int | None = None
    grades: GradeSettings | None = None
    pricing: PricingSettings | None = None
    review: Tables = field(default_factory=dict)
    """The rate review of the champion's premiums, where there is `pricing`."""
    fold_champions: list[str] = field(default_factory=list)
    """With `split.folds`, the model that each fold chose without its own rows."""
    dealt: str = ""
    """And the way in which the rows were dealt into those folds."""
    by_fold: Tables = field(default_factory=dict)
    """The tests of those models' prices, unless every fold chose the champion."""
    fairness: Tables = field(default_factory=dict)
    """Prices by group and their proxies, where an attribute is protected or averaged over."""
    passed_over: str = ""
    """The default price, where a document is of another model. That one is then the champion."""
    shown: tuple[str, ...] = ()
    """In a document, the only models that a section describes."""

    @property
    def judged(self) -> str:
        """The name under which the default price is compared and tested."""
        return BY_FOLD if self.by_fold else self.champion

    @property
    def compared(self) -> dict[str, Tables]:
        return self.models | ({BY_FOLD: self.by_fold} if self.by_fold else {})

    @property
    def judged_split(self) -> str:
        """The line of the metrics that the comparisons rest on."""
        return "out_of_fold" if self.fold_champions else "test"

    @property
    def judged_rows(self) -> str:
        return "rows of all folds" if self.fold_champions else "test rows"

    @property
    def judged_deviance(self) -> str:
        return "out-of-fold deviance" if self.fold_champions else "test deviance"

    @property
    def is_sampled(self) -> bool:
        """Whether the book has rows that the sample lacks."""
        return "book_rows" in self.portfolio

    @property
    def named(self) -> bool:
        """Whether the user named the champion, in `pricing.model` or for a document."""
        return bool(self.passed_over or (self.pricing and self.pricing.model))

    @property
    def has_covers(self) -> bool:
        """Whether some policies hold covers that others do not."""
        return bool(self.data.perils and self.data.perils.held)

    @property
    def folded(self) -> bool:
        """Whether folds chose the champion. A model that could not be fitted in them stops that."""
        return all(len(own.get("fold_metrics", [])) for own in self.models.values())

    def held_out(self, *, folded: bool) -> str:
        """The rows that a choice rests on."""
        return f"{self.folds} folds of the learning rows" if folded else "validation rows"

    @property
    def knows_losses(self) -> bool:
        return self.pricing is not None and self.pricing.knows_losses(self.data)

    @property
    def title(self) -> str:
        title = self.data.title or self.data.path.rsplit("/", 1)[-1]
        simulated = self.data.truth and "simulated" not in title.lower()
        return f"{title} (simulated)" if simulated else title

    @property
    def rate_label(self) -> str:
        if self.family.name == "bernoulli":
            outcome = f" = {self.data.positive}" if self.data.positive else ""
            return f"share of {self.data.target}{outcome}"
        per = f" per unit of {self.data.exposure_name}" if self.data.exposure_name else ""
        return self.data.target + per

    @property
    def volume_label(self) -> str:
        exposure = self.data.exposure_name if self.family.multiplicative else None
        return " × ".join(filter(None, [exposure, self.data.trials, self.data.weight])) or "rows"

    @property
    def link_label(self) -> str:
        return {"bernoulli": "log odds", "gaussian": self.data.target}.get(self.family.name, "log")

    @property
    def tariff(self) -> str | None:
        """The GLM whose tables are drawn: one that is named, steered, or has pairs sought."""
        names = list(self.having("relativities"))
        if self.named and self.champion in names:
            return self.champion
        kinds = ("steering", "candidates")
        return max(names, key=lambda n: [kind in self.models[n] for kind in kinds], default=None)

    @property
    def effect_label(self) -> str:
        labels = {"gaussian": "effect", "bernoulli": "relativity of the odds"}
        return labels.get(self.family.name, "relativity")

    @property
    def unstable(self) -> list[str]:
        """The factors whose effects move between periods by more than noise."""
        if (cells := self.portfolio["stability"]).empty:
            return []
        clear = cells["adjusted_p_value"] < self.settings.significance
        return list(cells.loc[clear, "feature"].unique())

    def colour(self, model: str) -> str:
        return colour(list(self.compared).index(model)) if model in self.compared else GREY

    def having(self, table: str) -> dict[str, pd.DataFrame]:
        """That table for each model that has it: the champion's first, then those with pairs."""
        names = sorted(
            models := self.compared,
            key=lambda n: (n != self.judged, n != self.champion, "candidates" not in models[n]),
        )
        found = {name: models[name].get(table) for name in names}
        if self.shown:
            found = {name: own for name, own in found.items() if name in (*self.shown, BY_FOLD)}
        return {name: item for name, item in found.items() if item is not None and len(item)}
