"""The `models` section of params.yaml."""

from collections.abc import Mapping, Sequence
from itertools import combinations, product
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ratecraft.core.settings import Settings
from ratecraft.features.settings import (
    EmbeddedFeatureSettings,
    FeatureSettings,
    InputSettings,
    TextSettings,
)
from ratecraft.models.edits import Edit
from ratecraft.models.rules import AverageRule, FactorRule, TreeRule
from ratecraft.networks.settings import ShapeSettings, TrainingSettings

# The factors of a two-way or three-way table.
Combination = tuple[str, ...]
Leaves = Annotated[int, Field(ge=2, le=10_000)]


class GlmSettings(EmbeddedFeatureSettings):
    kind: Literal["glm"] = "glm"
    """A generalised linear model."""
    text_scores: bool = False
    """Give each text a score from its words, and use that as a number. Off: read no text."""
    prior: Literal["current"] | None = None
    """`current`: start from data.current, so that the tables are changes to today's price."""
    numbers: Literal["spline", "linear", "bins"] = "spline"
    """How a number enters: as a cubic spline over fine bands, a straight line, or quantile bins."""
    pieces: int = Field(12, ge=2, le=100)
    """Basis functions of a spline, or number of bins."""
    penalty: Literal["auto", "none", "ridge", "lasso", "elastic_net"] = "auto"
    """How effects are shrunk. `auto` gives each term a ridge penalty of its own, chosen by marginal
    likelihood.
    """
    strength: float | None = Field(None, gt=0)
    """Strength of ridge, lasso or elastic net. Unset: by cross-validation on training rows."""
    l1_ratio: float = Field(0.5, gt=0, lt=1)
    """The elastic net's share of lasso."""
    folds: int = Field(5, ge=2)
    """Folds of that cross-validation."""
    stepwise: Literal["none", "aic", "bic"] = "none"
    """Select features forward and then backward by this criterion."""
    territory: Literal["vectors", "classes"] = "vectors"
    """Use an embedding's vectors, or its k-means classes."""
    level_effects: bool = True
    """With `penalty: auto`, give an embedding's levels shrunken effects of their own as well."""
    max_levels: int = Field(1000, ge=2)
    """Levels of a category that get a coefficient; rarer ones are pooled."""
    interactions: Literal["auto"] | list[Combination | Literal["auto"]] | None = None
    """Two-way tables. `auto` searches for them. A list names pairs of factors, and may include
    `auto` to search for more. Three names give a three-way table, and those of its three pairs.
    """
    three_way: bool = False
    """Let `interactions: auto` search for three-way tables too."""
    forbidden: list[Combination] = []
    """Pairs or triples that the search must leave out."""
    compact: bool | None = None
    """Make a short tariff: merge similar bands and levels, and let a number's effect jump. Unset:
    on if `interactions` or `max_entries` is set.
    """
    max_entries: int | None = Field(None, ge=1)
    """Most entries in the tariff: the rows of its exported CSV. Bands are joined, and levels and
    tables left out, where that costs the least accuracy.
    """
    factors: dict[str, FactorRule] = {}
    """Rules for single factors, by column."""
    edits: list[Edit] = []
    """Changes by hand to the fitted tables, applied in order. `ratecraft edit` writes them."""
    balance: bool | None = None
    """Scale prices to add up to the training outcomes. Unset: on, except for a classical fit
    (`penalty: none`).
    """
    fit_on_validation: bool = False
    """Fit on the validation rows too. The model can then not be chosen as the default price."""

    @property
    def _named(self) -> list[Combination]:
        given = self.interactions if isinstance(self.interactions, list) else []
        return [names for names in given if isinstance(names, tuple)]

    @property
    def named_factors(self) -> set[str]:
        """Those in the tables that `interactions` names."""
        return {name for pair in self.named_pairs for name in pair}

    @property
    def named_pairs(self) -> list[Combination]:
        """The pairs and then the triples. A triple brings the three pairs that it adjusts."""
        named, tables = sorted(self._named, key=len), dict[frozenset[str], Combination]()
        for names in [*(pair for own in named for pair in combinations(own, 2)), *named]:
            tables.setdefault(frozenset(names), names)
        return list(tables.values())

    @property
    def searches_pairs(self) -> bool:
        return self.interactions is not None and "auto" in self.interactions

    @property
    def compacts(self) -> bool:
        smooth = self.penalty == "auto" and self.numbers == "spline"
        asked = self.interactions is not None or self.max_entries is not None
        return smooth and asked if self.compact is None else self.compact

    @model_validator(mode="after")
    def _rules_agree(self) -> Self:
        for names in [*self._named, *self.forbidden]:
            if len(names) not in (2, 3) or len(set(names)) < len(names):
                raise ValueError(f"the table {list(names)} needs two or three different factors.")
        if len(set(map(frozenset, self._named))) < len(self._named):
            raise ValueError("`interactions` names a table twice. Remove one.")
        for names, barred in product(self._named, self.forbidden):
            if set(barred) <= set(names):
                within = f", as a part of {list(names)}" * (len(barred) < len(names))
                raise ValueError(
                    f"{sorted(barred)} is both named and forbidden{within}. Remove one."
                )
        if (self.searches_pairs or self.compact) and self.penalty != "auto":
            raise ValueError(
                "`interactions: auto` and `compact` need `penalty: auto`. With another penalty, "
                "name the pairs and the bands."
            )
        if self.three_way and not self.searches_pairs:
            raise ValueError("`three_way` widens the search of `interactions: auto`. Add that.")
        if self.compact and self.numbers != "spline":
            raise ValueError("`compact` finds its own bands, so it needs `numbers: spline`.")
        if self.prior and self.penalty != "auto":
            raise ValueError("`prior` weighs the evidence for a change by `penalty: auto`. Set it.")
        for name, rule in self.factors.items():
            if self.prior and (rule.monotone or rule.control):
                raise ValueError(
                    f"factors.{name}: today's price brings its own effect of this factor, so "
                    "`monotone` and `control` could not hold. Put the rule on a model without "
                    "`prior`."
                )
            if rule.monotone and self.penalty not in ("auto", "none"):
                raise ValueError(f"factors.{name}.monotone needs `penalty: auto` or `none`.")
        return self

    @model_validator(mode="after")
    def _budget_can_hold(self) -> Self:
        if self.max_entries is None:
            return self
        if not self.compacts:
            raise ValueError(
                "`max_entries` shortens a compact tariff. Remove it, or leave `penalty`, `numbers` "
                "and `compact` unset."
            )
        for name in sorted(self.named_factors):
            if name in self.factors and self.factors[name].control == "average":
                raise ValueError(
                    f"the mean over '{name}' adds entries to the factors that share a table with "
                    "it, so `max_entries` could not hold. Remove that table or `max_entries`."
                )
        return self


class GbmSettings(FeatureSettings):
    kind: Literal["gbm"] = "gbm"
    """Gradient boosting with LightGBM."""
    text_scores: bool = False
    """Give each text a score from its words, and use that as a number. Off: read no text."""
    leaves: Leaves | Annotated[list[Leaves], Field(min_length=1)] | Literal["auto"] = 31
    """Leaves in a tree. A list is tried from its smallest, until more are no better. `auto` is
    [4, 12, 31].
    """
    folds: int | None = Field(None, ge=2, le=20)
    """Choose leaves and rounds by cross-validation with this many folds of the training rows.
    Unset: use the validation rows.
    """
    quick_folds: bool = False
    """Let those folds learn twice as fast. The final fit, which has more rows, then gets more
    rounds than they found, and in a close case more leaves.
    """
    sampling: float = Field(1, gt=0, le=1)
    """Share of the rows, and of the features, that each tree is grown on."""
    split_features: float | None = Field(None, gt=0, le=1)
    """Share of the features that each split may choose from. `sampling` then draws rows only."""
    ridge: float = Field(0, ge=0)
    """Penalty on the values of leaves, in units of the target's dispersion. It shrinks a leaf with
    few claims far more than one with many.
    """
    bins: int = Field(255, ge=2, le=65_535)
    """Most bands that a number is cut into. Trees split only between them."""
    max_levels: int = Field(32, ge=2)
    """A category with more levels than this is replaced by each level's credibility-weighted rate.
    """
    learning_rate: float = Field(0.05, gt=0)
    """Shrinkage of each tree."""
    min_rows: int = Field(200, ge=1)
    """Fewest rows in a leaf; lowered to a twentieth of the training rows where they are few."""
    rounds: int = Field(3000, ge=1)
    """The largest number of trees."""
    patience: int = Field(50, ge=1)
    """Rounds without a better validation deviance before boosting stops."""
    balance: bool = True
    """Shift the model so that its prices add up to the training outcomes."""
    factors: dict[str, TreeRule] = {}
    """Factors that are monotone or averaged over, by column."""

    @property
    def sizes(self) -> list[int]:
        """The numbers of leaves to try, in order."""
        if isinstance(self.leaves, int):
            return [self.leaves]
        return [4, 12, 31] if self.leaves == "auto" else sorted(set(self.leaves))


class NeuralSettings(TrainingSettings, ShapeSettings, InputSettings):
    knots: int = Field(64, ge=0, le=1000)
    """Most knots in a number's piecewise-linear encoding. 0 gives the scaled number alone."""
    members: int = Field(8, ge=1, le=1000)
    """Networks in the ensemble, which averages them on the link scale."""
    group_size: int = Field(32, ge=1)
    """Members that are trained together. On a cluster, each such group is one task."""
    autoencoder: str | None = None
    """Autoencoders to start from. They set `embedding` and `dimensions`."""
    freeze_embedding: bool = False
    """Keep the embedding as it starts."""
    reconstruction: float = Field(0, ge=0)
    """Weight of the categories' reconstruction loss beside the deviance."""
    balance: bool = True
    """Shift the ensemble so that its prices add up to the training outcomes."""
    text: TextSettings = TextSettings()
    """How text columns are read."""
    factors: dict[str, AverageRule] = {}
    """Factors that prices are averaged over, by column."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        embedded = self.autoencoder or self.embedding != "direct"
        if (self.reconstruction or self.freeze_embedding) and not embedded:
            raise ValueError("reconstruction and freeze_embedding need `embedding: joint`.")
        if (self.text.vectors == "file") != (self.text.file is not None):
            raise ValueError("text.file and `text.vectors: file` go together. Set both or neither.")
        return self


class NetworkSettings(NeuralSettings):
    kind: Literal["network"] = "network"
    """An ensemble of feed-forward networks."""
    glm: GlmSettings | Literal["auto"] | None = "auto"
    """A GLM that the network starts from and corrects (CANN). `auto` uses one if there are fewer
    than 250,000 rows.
    """

    @model_validator(mode="after")
    def _validation_is_held_out(self) -> Self:
        if isinstance(self.glm, GlmSettings) and self.glm.fit_on_validation:
            raise ValueError("validation rows stop the network. Remove glm.fit_on_validation.")
        if isinstance(self.glm, GlmSettings) and self.glm.factors:
            raise ValueError("the network would undo the rules in glm.factors. Remove them.")
        if isinstance(self.glm, GlmSettings) and self.glm.edits:
            raise ValueError("the network would undo glm.edits. Remove them.")
        if isinstance(self.glm, GlmSettings) and self.glm.max_entries:
            raise ValueError("the network's GLM is no tariff. Remove glm.max_entries.")
        if isinstance(self.glm, GlmSettings) and self.glm.text_scores:
            raise ValueError("the network reads the text itself. Remove glm.text_scores.")
        if has_prior(self):
            raise ValueError("only a model of `kind: glm` can have a `prior`. Remove glm.prior.")
        return self


class LocalGlmNetSettings(NeuralSettings):
    kind: Literal["localglmnet"] = "localglmnet"
    """A GLM whose coefficients, the attentions, are a network's outputs."""
    glm: Literal["auto"] | None = None
    """With `auto`, start from a GLM with splines if there are fewer than 250,000 rows."""
    deep: bool = False
    """Stack a second LocalGLMnet on the first one's contributions."""


SingleModelSettings = Annotated[
    GlmSettings | GbmSettings | NetworkSettings | LocalGlmNetSettings, Field(discriminator="kind")
]


def with_rules(model: Any, rules: Any) -> Any:
    """A model as params.yaml gives it, with these `factors` too. Validation finds any nonsense."""
    if isinstance(model, Settings):
        model = model.model_dump(exclude_unset=True) | model.model_dump(include={"kind"})
    own = model.get("factors") or {} if isinstance(model, dict) else None
    if not isinstance(own, dict) or not isinstance(rules, dict):
        return model
    both = {
        name: own[name] | rule if isinstance(own.get(name), dict) else rule
        for name, rule in rules.items()
        if isinstance(rule, dict) and rule.get("control") == "average"
    }
    return model | {"factors": own | both}


class FrequencySeveritySettings(Settings):
    kind: Literal["frequency_severity"] = "frequency_severity"
    """A pure premium: a Poisson model of data.claims times a gamma model of the mean claim."""
    frequency: SingleModelSettings = GlmSettings()
    """The model of the claim counts; any of the kinds above."""
    severity: SingleModelSettings = GlmSettings()
    """The model of the mean claim."""
    by_peril: bool = False
    """Fit the two for each of data.perils, on the policies that hold its cover, and add them up."""
    borrow_below: int = Field(100, ge=1)
    """A peril with fewer training claims takes the relativities of all claims together."""
    large_loss: float | None = Field(None, gt=0)
    """Cap on a row's mean claim. The excess is spread back over all premiums in proportion."""
    balance: bool = True
    """Scale the product so that premiums add up to the training losses."""
    factors: dict[str, AverageRule] = {}
    """Factors that prices are averaged over, by column. Both parts are fitted with them."""

    @model_validator(mode="before")
    @classmethod
    def _hand_down(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not (rules := given.get("factors")):
            return given
        parts = {part: given.get(part, {"kind": "glm"}) for part in ("frequency", "severity")}
        return given | {part: with_rules(own, rules) for part, own in parts.items()}

    @model_validator(mode="after")
    def _parts_have_no_prior(self) -> Self:
        if has_prior(self):
            raise ValueError(
                "today's price is for frequency and severity together, so neither takes a `prior`. "
                "Use a model of `kind: glm` with `prior: current`."
            )
        return self


class BlendSettings(Settings):
    kind: Literal["blend"] = "blend"
    """A weighted average of other models, on the link scale. Held-out rows choose the weights."""
    models: list[str] = Field(min_length=1)
    """Its members. A default model that has been removed from params.yaml is passed over."""
    factors: dict[str, AverageRule] = {}
    """Factors that prices are averaged over, by column. Each member is given these rules."""


ModelSettings = Annotated[
    GlmSettings
    | GbmSettings
    | NetworkSettings
    | LocalGlmNetSettings
    | FrequencySeveritySettings
    | BlendSettings,
    Field(discriminator="kind"),
]


def parts_of(settings: ModelSettings) -> list[SingleModelSettings]:
    """Every set of model settings within these."""
    if isinstance(settings, BlendSettings):
        return []
    if isinstance(settings, FrequencySeveritySettings):
        return parts_of(settings.frequency) + parts_of(settings.severity)
    if isinstance(settings, NetworkSettings) and isinstance(settings.glm, GlmSettings):
        return [settings, settings.glm]
    return [settings]


def fits_on_validation(settings: ModelSettings) -> bool:
    parts = parts_of(settings)
    return any(isinstance(part, GlmSettings) and part.fit_on_validation for part in parts)


def has_prior(settings: ModelSettings) -> bool:
    return any(isinstance(part, GlmSettings) and part.prior for part in parts_of(settings))


def rules_of(settings: ModelSettings) -> list[tuple[str, FactorRule | TreeRule | AverageRule]]:
    return [item for part in parts_of(settings) for item in part.factors.items()]


def glms_of(settings: ModelSettings) -> dict[str, GlmSettings]:
    """Those whose tables are in its price, by the name of the part. A lone GLM's is empty."""
    parts: dict[str, object] = {"": settings}
    if isinstance(settings, FrequencySeveritySettings):
        parts = {"frequency": settings.frequency, "severity": settings.severity}
    return {name: part for name, part in parts.items() if isinstance(part, GlmSettings)}


def edits_of(settings: ModelSettings) -> dict[str, list[Edit]]:
    return {name: part.edits for name, part in glms_of(settings).items() if part.edits}


def with_edits(settings: ModelSettings, edits: Mapping[str, Sequence[Edit]]) -> ModelSettings:
    """The same model with these edits, by part, in place of its own."""
    parts = {
        name: part.model_copy(update={"edits": list(edits.get(name, []))})
        for name, part in glms_of(settings).items()
    }
    return parts.get("") or settings.model_copy(update=parts)


def controls_of(settings: ModelSettings, kind: bool | Literal["average"]) -> list[str]:
    """The factors with this value of `control`."""
    return list(dict.fromkeys(name for name, rule in rules_of(settings) if rule.control == kind))


def unsteered(settings: ModelSettings) -> ModelSettings:
    """The same model, left to itself."""
    changes: dict[str, object] = {}
    if isinstance(settings, FrequencySeveritySettings):
        changes = {part: unsteered(getattr(settings, part)) for part in ("frequency", "severity")}
    elif isinstance(settings, GbmSettings):
        changes = {"factors": {}}
    elif isinstance(settings, GlmSettings):
        idle = {name: rule for name, rule in settings.factors.items() if not rule.moves_prices}
        changes = {"factors": idle, "forbidden": [], "edits": []}
        if settings.named_pairs:
            unnamed: list[Combination] | None = [] if settings.compacts else None
            changes["interactions"] = "auto" if settings.searches_pairs else unnamed
    return settings.model_copy(update=changes)


def _rules_without(settings: GlmSettings | GbmSettings, names: set[str]) -> dict[str, object]:
    rules = {name: rule for name, rule in settings.factors.items() if name not in names}
    changes: dict[str, object] = {"factors": rules}
    if isinstance(settings, GlmSettings):
        changes["edits"] = [edit for edit in settings.edits if names.isdisjoint(edit.factors)]
    for key in ("interactions", "forbidden"):
        if isinstance(pairs := getattr(settings, key, None), list):
            changes[key] = [pair for pair in pairs if pair == "auto" or names.isdisjoint(pair)]
    return changes


def without_ingredient(settings: ModelSettings, ingredient: str, names: list[str]) -> ModelSettings:
    """The same model without those embeddings, those text columns, or its pretraining."""
    changes: dict[str, object] = {}
    if isinstance(settings, FrequencySeveritySettings):
        parts = ("frequency", "severity")
        changes = {
            part: without_ingredient(getattr(settings, part), ingredient, names) for part in parts
        }
    elif ingredient == "graph" and isinstance(settings, EmbeddedFeatureSettings):
        changes = {"embeddings": [name for name in settings.embeddings if name not in names]}
        if isinstance(settings, NetworkSettings) and isinstance(settings.glm, GlmSettings):
            changes["glm"] = without_ingredient(settings.glm, ingredient, names)
    elif ingredient == "text" and isinstance(settings, NeuralSettings):
        changes = {"exclude": [*settings.exclude, *names]}
    elif ingredient == "text" and names and isinstance(settings, GlmSettings | GbmSettings):
        changes = {"text_scores": False} | _rules_without(settings, {*names})
    elif ingredient == "pretraining" and isinstance(settings, NeuralSettings):
        changes = {"autoencoder": None, "freeze_embedding": False}
    return settings.model_copy(update=changes)


def embeddings_of(settings: ModelSettings) -> list[str]:
    parts = [part for part in parts_of(settings) if isinstance(part, EmbeddedFeatureSettings)]
    return sorted({name for part in parts for name in part.embeddings})


def networks_of(settings: ModelSettings) -> list[NeuralSettings]:
    return [part for part in parts_of(settings) if isinstance(part, NeuralSettings)]


def autoencoders_of(settings: ModelSettings) -> list[str]:
    return sorted({part.autoencoder for part in networks_of(settings) if part.autoencoder})


def word_files_of(settings: ModelSettings) -> list[str]:
    return sorted({part.text.file for part in networks_of(settings) if part.text.file})
