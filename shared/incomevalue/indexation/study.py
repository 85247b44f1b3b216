"""Makes the table of a whole study: each formula's cost, labelled with the assumptions that it was priced on."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import polars as pl

from incomevalue.actuarial.arrays import Floats
from incomevalue.indexation.cost import AVERAGING_YEARS, Pension, deterministic_costs, stochastic_costs
from incomevalue.indexation.formulas import Formula
from incomevalue.indexation.regimes import REGIMES, Definition, Regime, Regimes, simulate


class PricedPension(NamedTuple):
    """Holds the pension whose indexation is priced, with what the table says about it."""

    pension: Pension
    basis_name: str
    real_return_pct: float
    #: How many contracts it is the sum of, if it is a whole book.
    book_size: int | None = None

    def labels(self) -> dict[str, object]:
        labels: dict[str, object] = {"basis": self.basis_name, "real_return_pct": float(self.real_return_pct)}
        if self.book_size is not None:
            labels["contracts_priced"] = self.book_size
        return labels


@dataclass(frozen=True)
class Simulation:
    """Says how inflation is to be simulated."""

    regimes: Regimes
    start: Regime | Literal["all"]
    definition: Definition
    paths: int
    seed: int

    @property
    def starts(self) -> Sequence[Regime]:
        return REGIMES if self.start == "all" else [self.start]

    def inflation(self, start: Regime, years: int) -> Iterator[Floats]:
        """Yield the paths from one starting regime, as `simulate` does."""
        return simulate(self.regimes, start, self.definition, years, self.paths, self.seed)

    def first_paths(self, years: int) -> dict[str, Floats]:
        """Return the first batch of paths from each starting regime, which is enough to draw."""
        return {start: next(self.inflation(start, years)) for start in self.starts}


def fixed_inflation_table(priced: PricedPension, formulas: Sequence[Formula], inflation_pct: float) -> pl.DataFrame:
    """Return a row for each formula, at one rate of inflation for every year."""
    costs = deterministic_costs(priced.pension, formulas, inflation_pct / 100)
    return _with_labels(costs, {"inflation_pct": inflation_pct, **priced.labels()})


def simulated_table(priced: PricedPension, formulas: Sequence[Formula], simulation: Simulation) -> pl.DataFrame:
    """Return a row for each starting regime and formula."""
    pension = priced.pension
    by_start = []
    for start in simulation.starts:
        costs = stochastic_costs(pension, formulas, simulation.inflation(start, pension.years))
        by_start.append(costs.with_columns(start=pl.lit(start)))

    labels = {
        "definition": simulation.definition,
        "paths": simulation.paths,
        "seed": simulation.seed,
        **priced.labels(),
    }
    if priced.book_size is not None:
        labels["unindexed_value"] = round(pension.reference_value, 2)
    table = _with_labels(pl.concat(by_start), labels)

    first = ["formula", "cost_pct", "start"]
    last = [name for name in AVERAGING_YEARS if name in table.columns]
    return table.select(*first, pl.exclude(*first, *last), *last)


def _with_labels(costs: pl.DataFrame, labels: Mapping[str, object]) -> pl.DataFrame:
    return costs.with_columns(pl.lit(value).alias(name) for name, value in labels.items())
