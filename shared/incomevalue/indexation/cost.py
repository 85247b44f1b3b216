"""What an indexation formula adds to an annuity's present value."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import polars as pl

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.assumptions import NO_INTEREST, Valuation
from incomevalue.actuarial.cells import one_contract
from incomevalue.actuarial.contracts import complete
from incomevalue.actuarial.mortality import Basis
from incomevalue.actuarial.valuation import cash_flows
from incomevalue.errors import InputError
from incomevalue.indexation.formulas import Formula

SLIDES_DATE, SLIDES_BASIS, SLIDES_YEARS = date(1999, 12, 31), "gam1983", 50
#: Costs are a share of the unindexed value at this inflation plus the real return: 8% in the slides.
REFERENCE_INFLATION = 0.04
PERCENTILES = (5, 25, 50, 75, 95)
_INDEX_WEIGHTS = np.array([0, 0, 0.5, 0.3, 0.2])
_SECTIONS = 20


def slides_couple() -> pl.DataFrame:
    """$1,000 a month to a man of 60, and 60% of it to his wife of 57 after him."""
    return one_contract(
        form="joint",
        payment=1000.0,
        frequency=12,
        first_payment_date=SLIDES_DATE,
        sex="M",
        birth_date=date(1939, 12, 31),
        joint_sex="F",
        joint_birth_date=date(1942, 12, 31),
        survivor_pct=60.0,
        reduces_on="primary",
    )


@dataclass(frozen=True)
class Pension:
    """A level annuity's expected payments, and the return above inflation at which they are discounted."""

    times: Floats
    expected: Floats  # [payment, the increases it has had]
    first_year: int  # the year whose inflation sets the first increase
    real_return: float

    @property
    def years(self) -> int:
        return max(int(self.times[-1]) + 1, self.first_year + int(self.expected.shape[1]) - 1)

    def present_values(self, formulas: Sequence[Formula], inflation: Floats) -> tuple[Floats, Floats]:
        """For inflation as [path, year]: the unindexed value by path, and each formula's as [formula, path]."""
        growth = np.log1p(inflation + self.real_return)
        year = self.times.astype(int)
        discount = np.exp(growth[:, year] * (year + 1 - self.times) - np.cumsum(growth, axis=1)[:, year])
        by_increases = discount @ self.expected
        relevant = inflation[:, self.first_year :][:, : by_increases.shape[1] - 1]
        indexed = [np.sum(np.cumprod(1 + f.increase(relevant), axis=1) * by_increases[:, 1:], axis=1) for f in formulas]
        return by_increases.sum(axis=1), by_increases[:, 0] + np.array(indexed).reshape(-1, len(inflation))

    def at(self, formulas: Sequence[Formula], inflation: float) -> tuple[float, Floats]:
        level, indexed = self.present_values(formulas, np.full((1, self.years), inflation))
        return float(level[0]), indexed[:, 0]


def pension(contract: pl.DataFrame, on: date, basis: Basis, real_return: float, years: int | None) -> Pension:
    """From the engine that gives Income Value, which also says which payments follow which anniversary."""
    terms = complete(contract).row(0, named=True)
    for name in ("cola_pct", "cola_type", "air_pct", "refund", "deferral_death_benefit"):
        if terms[name] not in (None, 0, "none"):
            raise InputError(f"indexation prices a level annuity with no death benefit, and this one has {name}")
    flows = cash_flows(contract.with_columns(cola_pct=1.0, as_of=on), Valuation(on, NO_INTEREST, basis))
    flows = flows.filter(pl.col("years") < (years or np.inf))
    if flows.is_empty():
        raise InputError("this contract has no payments left to index")
    times = flows["years"].to_numpy()
    increases = np.rint(np.log(flows["amount"].to_numpy() / terms["payment"]) / np.log(1.01)).astype(int)
    expected = np.eye(increases[-1] + 1)[increases] * terms["payment"] * flows["probability"].to_numpy()[:, None]
    first_year = int(np.ceil(times[increases > 0][0] - 1e-9)) - 1 if increases[-1] else 0
    return Pension(times, expected, first_year, real_return)


def deterministic_costs(annuity: Pension, formulas: Sequence[Formula], inflation: float) -> pl.DataFrame:
    level, indexed = annuity.at(formulas, inflation)
    return pl.DataFrame(
        {
            "formula": [formula.text for formula in formulas],
            "cost_pct": np.round(100 * (indexed / level - 1), 4),
            "increase_pct": [round(100 * float(formula.increase(np.array(inflation))), 6) for formula in formulas],
            "present_value": np.round(indexed, 2),
            "unindexed_value": round(level, 2),
        }
    )


def stochastic_costs(annuity: Pension, formulas: Sequence[Formula], inflation: Iterable[Floats]) -> pl.DataFrame:
    """`cost_pct` is the Weighted Cost Index: half the median, 30% of the 75th percentile and 20% of the 95th."""
    reference, _ = annuity.at([], REFERENCE_INFLATION)
    by_path, averages = [], []
    for paths in inflation:
        level, indexed = annuity.present_values(formulas, paths)
        by_path.append(100 * (indexed - level) / reference)
        averages.append(paths.mean(axis=1))
    costs = np.hstack(by_path)
    percentiles = np.percentile(costs, PERCENTILES, axis=1)
    sections = [
        _INDEX_WEIGHTS @ np.percentile(part, PERCENTILES, axis=1) for part in np.array_split(costs, _SECTIONS, axis=1)
    ]
    columns = {
        "cost_pct": _INDEX_WEIGHTS @ percentiles,
        "monte_carlo_error_pct": np.std(sections, axis=0, ddof=1) / np.sqrt(_SECTIONS),
        "mean_pct": costs.mean(axis=1),
        **{f"p{percent}_pct": row for percent, row in zip(PERCENTILES, percentiles, strict=True)},
        "average_inflation_pct": np.full(len(formulas), 100 * np.concatenate(averages).mean()),
    }
    return pl.DataFrame({"formula": [f.text for f in formulas]} | {k: np.round(v, 4) + 0.0 for k, v in columns.items()})
