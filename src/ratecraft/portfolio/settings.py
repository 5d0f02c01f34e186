"""The `data` and `split` sections of params.yaml."""

import datetime
import re
from typing import Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from ratecraft.core.families import FamilyName
from ratecraft.core.settings import Settings
from ratecraft.portfolio.future import DevelopmentSettings, TrendSettings
from ratecraft.reading.settings import ReadSettings

Overlaps = Literal["auto", "changes", "side_by_side"]


class ClaimsFileSettings(Settings):
    path: str
    """The file or folder, with a row for each claim, payment or valuation. It gives `claim_count`
    and `claim_amount`.
    """
    amount: str
    """Its column of amounts."""
    id: str | None = None
    """Its column of policy ids. Unset: the same name as data.id."""
    claim: str | None = None
    """Its column that numbers the claims. Rows with one policy, period and number are one claim."""
    date: str | None = None
    """Its column of dates or years of loss, which put each claim in its policy's right period."""
    valued: str | None = None
    """Its column of valuation dates. Only a claim's latest valuation then counts. Unset: a claim's
    rows are payments, and add up.
    """
    reported: str | None = None
    """Its column of dates of report, which show how many claims are still to come."""
    paid: str | None = None
    """Its column of dates of payment, where each row is a payment."""
    ties: Literal["last", "add"] = "last"
    """If several rows have the same claim, cover and valuation: take the last, or add them up."""
    cover: str | None = None
    """Its column of covers or perils."""
    covers: list[str] | None = None
    """The covers to keep. Unset: all."""
    unpaid: Literal["count", "ignore"] = "count"
    """Whether a claim with no payment counts in `claim_count`. A recovery never does."""
    recoveries: Literal["net", "ignore"] = "net"
    """Whether a negative amount lowers its claim, before any cap. No row's total is below zero."""
    large_loss: float | None = Field(None, gt=0)
    """Cap on each claim."""
    excess: Literal["leave", "spread"] = "leave"
    """Leave the excess over the cap out of the prices, or load all amounts by its share."""
    read: ReadSettings = ReadSettings()
    """How to read that file; the keys of data.read."""

    @model_validator(mode="after")
    def _covers_have_a_column(self) -> Self:
        if self.covers is not None and self.cover is None:
            raise ValueError("`covers` needs `cover`, the column that holds them.")
        return self


class PerilSettings(Settings):
    column: str | None = None
    """The column of the claims file that names each claim's peril."""
    amounts: list[str] = []
    """Or a column of amounts for each peril. If the file lacks `target`, that is their sum."""
    held: dict[str, str] = {}
    """For a cover that not every policy holds, a column that is true or above zero if it does."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.column) == bool(self.amounts):
            raise ValueError("perils come from `column` or from `amounts`. Give one of the two.")
        if len(set(self.amounts)) < len(self.amounts):
            raise ValueError("`amounts` names a column twice. Remove one.")
        return self

    @property
    def policy_columns(self) -> list[str]:
        return [*self.amounts, *self.held.values()]


class DataSettings(Settings):
    path: str
    """The portfolio, as a file or a folder of parquet files. It is relative to the project."""
    sample: int | None = Field(None, ge=100)
    """Hold only so many rows of a parquet book in memory. A refit still reads them all."""
    title: str | None = None
    """Name of the portfolio in the report. Unset: the file's name."""
    remark: str | None = None
    """A sentence on the data, such as its source, shown at the top of the report."""
    target: str
    """Column to predict."""
    family: FamilyName = "poisson"
    """Distribution of the target, which sets link and deviance."""
    tweedie_power: float = Field(1.5, gt=1, lt=2)
    """Variance power of the Tweedie family."""
    positive: str | None = None
    """For Bernoulli, the word that counts as 1. Not needed for 0/1, yes/no or true/false."""
    exposure: str | None = None
    """Column of time at risk. It multiplies the mean (for Bernoulli, the odds)."""
    start: str | None = None
    """Column of the first day of cover. With `end`, it gives the exposure in years."""
    end: str | None = None
    """Column of the end of cover. An empty end is open, and runs to the end of the window."""
    cancelled: str | None = None
    """Column of the date of cancellation or lapse, which ends the cover before `end`."""
    overlaps: Overlaps = "auto"
    """What overlapping rows of one policy are. With `changes`, the later row ends the earlier. With
    `side_by_side`, all count. `auto` takes rows with the same expiry as changes, except in a fleet.
    """
    item: str | None = None
    """Column of the insured item, such as a fleet's vehicle. A later row then ends only rows of the
    same item.
    """
    last_day: Literal["excluded", "included"] = "excluded"
    """Whether the day in `end`, or in `cancelled`, is covered."""
    window: tuple[datetime.date | None, datetime.date | None] = (None, None)
    """The first and the last day observed. Unset: as far as the file's dates reach."""
    year: str | None = None
    """Column of the calendar year that a row covers, where there is no `start` and `end`."""
    calendar: str | None = None
    """Column of the year of experience. Fitting allows for it, and prices are at the latest year's
    level.
    """
    claims_file: ClaimsFileSettings | None = None
    """A file of claims, to join to the policies."""
    large_losses: Literal["auto"] | PositiveFloat | dict[str, PositiveFloat] | None = None
    """Cap each claim here and spread the excess: `auto`, an amount, or amounts by peril."""
    perils: PerilSettings | None = None
    """The perils that a target of amounts is made of, and who holds each cover."""
    development: DevelopmentSettings | None = None
    """Take young claims to ultimate: `auto`, from the claims file, or factors of your own."""
    trend: TrendSettings | None = None
    """Take the experience to the period that is priced."""
    weight: str | None = None
    """Column that weights each row."""
    weight_kind: Literal["auto", "count", "sampling", "precision"] = "auto"
    """What a weight means. `auto` is `sampling` if the target is a whole number of events, and
    otherwise `precision`.
    """
    trials: str | None = None
    """For Bernoulli, the column of trials, if the target counts the events among them."""
    offset: str | None = None
    """Column with a known factor of the mean (for Bernoulli, of the odds); not its logarithm."""
    current: str | None = None
    """Column of today's price or prediction, to compare with. It is never a feature."""
    current_per: Literal["auto", "row", "exposure", "term", "earned"] = "auto"
    """What today's price pays for: the `row`, one unit of `exposure`, the written `term`, or the
    time `earned`.
    """
    period: str | None = None
    """Column of dates or periods, to test whether effects change over time. Unset: `year`, `start`,
    or a column that is named like a year.
    """
    claims: str | None = None
    """Column of claim counts beside a target of amounts, for `frequency_severity` models."""
    id: str | None = None
    """Column that identifies a row; `predict` copies it to its output."""
    truth: str | None = None
    """Column with a simulation's true mean. The report then calls the data simulated."""
    protected: list[str] = []
    """Columns, such as sex, that no price may read and scoring never needs, even if they are listed
    as features. The report measures prices by them.
    """
    numeric: list[str] = []
    """Features that are numbers."""
    categorical: list[str] = []
    """Features that are categories."""
    text: list[str] = []
    """Features that are free text."""
    dates: list[str] = []
    """Features that are dates; each becomes `NAME_year` and `NAME_month`."""
    coordinates: dict[str, tuple[str, str]] = {}
    """For a categorical column, its `[latitude, longitude]` columns, in degrees."""
    read: ReadSettings = ReadSettings()
    """How to read the file, where detection is not enough."""

    @model_validator(mode="after")
    def _protected_have_no_role(self) -> Self:
        for name in self.protected:
            if self.protected.count(name) > 1:
                raise ValueError(f"`protected` names '{name}' twice. Remove one.")
            if name in self.roles:
                raise ValueError(
                    f"'{name}' is protected, so no price may read it, but `{self.roles[name]}` "
                    "names it too. Keep it in one role."
                )
        return self

    @model_validator(mode="after")
    def _one_role_each(self) -> Self:
        outcomes = [self.target, self.exposure, self.claims, self.truth, self.trials, self.offset]
        taken = [name for name in outcomes if name] + self.features
        for name in taken:
            if taken.count(name) > 1:
                raise ValueError(f"column '{name}' has two roles. Keep it in one.")
        if self.calendar in taken:
            raise ValueError(
                f"'{self.calendar}' is the calendar year, so it is no feature. Keep it in one role."
            )
        if self.current in [self.target, *self.features]:
            raise ValueError(f"'{self.current}' is today's price, so it has no other role.")
        for name, pair in self.coordinates.items():
            if name not in self.categorical:
                raise ValueError(f"'{name}' has coordinates, so list it under categorical.")
            if set(pair) & set(taken):
                raise ValueError(
                    f"the coordinates of '{name}' also have another role. Remove that role; "
                    "a model takes coordinates as features through its `include`."
                )
        for name in taken:
            if re.fullmatch(r"__[a-z]+__", name):
                raise ValueError(f"'{name}' is read as '{name[1:-1]}'. Use that name.")
        if (self.start is None) != (self.end is None):
            raise ValueError("`start` and `end` go together. Give both, or neither.")
        if self.cancelled and not self.start:
            raise ValueError(
                "`cancelled` cuts the time between `start` and `end`. Name those too (--start, "
                "--end), or leave the column out."
            )
        if self.cancelled in [self.start or "", *taken]:
            raise ValueError(f"'{self.cancelled}' ends the cover, so it has no other role.")
        if self.item and not self.id:
            raise ValueError("`item` tells apart the rows of one `id`. Name that column (--id).")
        if any(self.window) and not self.start:
            raise ValueError("`window` needs `start` and `end`. Use clean.filters for years.")
        if any(self.window) and self.exposure:
            raise ValueError(
                "`window` would cut the claims but not the column in `exposure`. Remove that, so "
                "that the dates give the exposure."
            )
        if (first := self.window[0]) and (last := self.window[1]) and first > last:
            raise ValueError("`window` ends before it starts. Swap its days.")
        if self.claims_file and not self.id:
            raise ValueError("`claims_file` is joined on `id`. Name that column (--id).")
        if self.family == "gaussian" and (self.exposure or self.start):
            raise ValueError("the Gaussian family takes no exposure. Give it as `weight`.")
        if self.family == "gaussian" and self.offset:
            raise ValueError(
                "the Gaussian family has no factors, so it takes no offset. Subtract what is "
                "known from the target, or choose another family."
            )
        if self.trials and (self.family != "bernoulli" or self.positive):
            raise ValueError("trials need `family: bernoulli`, and no `positive`.")
        if self.trials and self.trials == self.weight:
            raise ValueError("trials weight the rows already. Remove `weight`.")
        return self

    @model_validator(mode="after")
    def _losses_are_amounts(self) -> Self:
        given, claims, perils = (
            self.large_losses not in (None, "auto"),
            self.claims_file,
            self.perils,
        )
        if given and not self.has_amounts:
            raise ValueError(
                "`large_losses` caps amounts, so it needs the family tweedie or gamma."
            )
        if given and claims and claims.large_loss and claims.excess == "spread":
            raise ValueError("`large_losses` and claims_file.large_loss are both set. Keep one.")
        if isinstance(self.large_losses, dict) and not perils:
            raise ValueError(
                "`large_losses` names perils, but `perils` is not set. Give one amount."
            )
        if perils is None:
            return self
        if self.family != "tweedie" or (perils.column and self.target != "claim_amount"):
            raise ValueError(
                "`perils` add up to a risk premium, so they need `family: tweedie`, and with a "
                "claims file the target claim_amount. For any other target, remove `perils`."
            )
        if bool(perils.column) != bool(claims):
            raise ValueError("perils.column goes with `claims_file`, and perils.amounts without.")
        for name in set(perils.policy_columns) & {*self.features, self.target}:
            raise ValueError(f"'{name}' belongs to `perils`, so it is no feature and no target.")
        return self

    @model_validator(mode="after")
    def _future_can_be_reached(self) -> Self:
        for key, own in (("development", self.development), ("trend", self.trend)):
            if own and self.family == "gaussian":
                raise ValueError(
                    f"`{key}` multiplies the mean, and the Gaussian family has no factors. Choose "
                    "another family, or adjust the target in the file."
                )
            if own and own.perils and not self.perils:
                raise ValueError(f"{key}.perils names perils, but `perils` is not set. Remove it.")
        return self

    @property
    def time_column(self) -> str | None:
        """Of each row's year or date, where no dates of cover give it."""
        return None if self.start else self.year or self.calendar or self.period

    @property
    def calendar_column(self) -> str | None:
        """With a trend, today's price needs the years too, or it would bring its own inflation."""
        needed = self.trend and self.current
        return self.calendar or ((self.start or self.time_column) if needed else None)

    @property
    def has_amounts(self) -> bool:
        return self.family in ("tweedie", "gamma")

    @property
    def further_files(self) -> list[str]:
        return [self.claims_file.path] if self.claims_file else []

    @property
    def exposure_name(self) -> str | None:
        """Under which scoring looks for the exposure. Dates give one without a column."""
        return self.exposure or ("exposure" if self.start else None)

    @property
    def features(self) -> list[str]:
        listed = self.numeric + self.categorical + self.text + self.dates
        return [name for name in listed if name not in self.protected]

    @property
    def roles(self) -> dict[str, str]:
        """The columns beside the features that a fit or a price reads, and the key of each."""
        keys = "target exposure weight trials offset current claims id start end cancelled item"
        roles = {getattr(self, key): key for key in [*keys.split(), "year", "calendar", "period"]}
        for level, pair in self.coordinates.items():
            roles |= dict.fromkeys([level, *pair], "coordinates")
        roles |= dict.fromkeys(self.perils.policy_columns if self.perils else [], "perils")
        return {name: key for name, key in roles.items() if name}

    @property
    def columns(self) -> list[str]:
        """All that have a role."""
        return [*self.roles, *self.features, *self.protected, *filter(None, [self.truth])]

    def without_protected(self) -> Self:
        """With only the features in the lists of features."""
        lists = {kind: getattr(self, kind) for kind in ("numeric", "categorical", "text", "dates")}
        kept = {kind: [n for n in own if n not in self.protected] for kind, own in lists.items()}
        return self.model_copy(update=kept)


class SplitSettings(Settings):
    method: Literal["random", "stratified", "column", "time", "group"] = "random"
    """How rows are divided into training, validation and test rows."""
    column: str | None = None
    """The column that `method` splits by. Unset, `stratified` uses the target."""
    test: float = Field(0.2, gt=0, lt=1)
    """Share of all rows kept for testing."""
    validation: float = Field(0.1, gt=0, lt=1)
    """Share of the other rows kept for validation."""
    test_values: list[str] | None = None
    """With `method: column`, the labels of test rows, such as a fold's number."""
    folds: int | None = Field(None, ge=2, le=20)
    """Judge the models on every row, by fitting everything again without each of so many folds.
    No price changes. Unset: judge them on the test rows.
    """

    @model_validator(mode="after")
    def _has_column(self) -> Self:
        if self.method in ("column", "time", "group") and not self.column:
            raise ValueError(f"method '{self.method}' needs `column`.")
        if self.method == "time" and self.folds:
            raise ValueError(
                "`folds` would price earlier rows from later ones, which a split by time is there "
                "to prevent. Remove `folds`, or use `method: group` to hold out whole periods."
            )
        return self
