"""The databases that a query can be written for. sqlglot translates it for those not run here."""

from dataclasses import dataclass

from ratecraft.core.errors import RatecraftError, listing


@dataclass(frozen=True)
class Dialect:
    name: str
    was_run: bool = False
    """Whether the tests run it. They only parse the others."""
    copies_expressions: bool = False
    """Whether it would work a column out anew for each use."""
    few_joins: bool = False
    """Whether it can join only so many tables at once."""
    collation: str | None = None
    """For a database that would take `é` for `E`, and so find two levels for one row."""

    @property
    def limits(self) -> list[str]:
        untested = (
            f"ratecraft's tests parse queries for {self.name}, but have never run one there. "
            "Compare its prices with those of `ratecraft predict` before you rely on it."
        )
        return [] if self.was_run else [untested]

    def translate(self, query: str) -> str:
        if self.was_run:
            return query
        import sqlglot
        from sqlglot import exp

        tree = sqlglot.parse_one(query, read="duckdb")
        for values in list(tree.find_all(exp.Values)):
            # Few databases take bare VALUES for a table, and not all take names after WITH.
            table = values.find_ancestor(exp.CTE)
            assert table is not None
            names = [column.name for column in table.args["alias"].columns]
            table.args["alias"].set("columns", None)
            values.pop().set("alias", exp.TableAlias(this=exp.to_identifier("listing")))
            values.args["alias"].set("columns", list(map(exp.to_identifier, names)))
            table.set("this", exp.select("*").from_(values, copy=False))
        for cast in list(tree.find_all(exp.Cast)) if self.collation else []:
            if cast.is_type("text"):
                if self.name == "tsql":
                    cast.set("to", exp.DataType.build("NVARCHAR(4000)"))
                cast.replace(exp.Collate(this=cast.copy(), expression=exp.var(self.collation)))
        for text in list(tree.find_all(exp.Literal)) if self.name == "tsql" else []:
            if text.is_string and not text.name.isascii():
                text.replace(exp.National(this=text.name))
        return tree.sql(
            self.name, pretty=True, copy=False, unsupported_level=sqlglot.ErrorLevel.RAISE
        )


DIALECTS = [
    Dialect("portable", was_run=True, copies_expressions=True, few_joins=True),
    Dialect("duckdb", was_run=True),
    Dialect("postgres", was_run=True, copies_expressions=True),
    Dialect("sqlite", was_run=True, copies_expressions=True, few_joins=True),
    Dialect("bigquery"),
    Dialect("databricks"),
    Dialect("mysql", few_joins=True, collation="utf8mb4_bin"),
    Dialect("snowflake"),
    Dialect("spark"),
    Dialect("trino"),
    Dialect("tsql", collation="Latin1_General_100_BIN2"),
]
_OTHER_NAMES = {"postgresql": "postgres", "sqlserver": "tsql", "mssql": "tsql"}


def dialect_named(name: str | None) -> Dialect:
    known, name = {dialect.name: dialect for dialect in DIALECTS}, (name or "portable").lower()
    name = _OTHER_NAMES.get(name, name)
    if name not in known:
        raise RatecraftError(f"There is no dialect '{name}'. Choose from: {listing(known, 20)}.")
    return known[name]
