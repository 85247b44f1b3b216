"""What an indexation formula adds to an annuity's present value."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.assumptions import NO_INTEREST, Valuation
from incomevalue.actuarial.contracts import TERMS, complete
from incomevalue.actuarial.mortality import Basis
from incomevalue.actuarial.schedule import HORIZON
from incomevalue.actuarial.standard_contracts import one_contract
from incomevalue.actuarial.valuation import check_contracts, trace_terms
from incomevalue.errors import InputError
from incomevalue.indexation.formulas import Formula
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule, Sifted, describe, gather, sift

SLIDES_DATE, SLIDES_BASIS, SLIDES_YEARS = date(1999, 12, 31), "gam1983", 50
_REFERENCE_INFLATION = 0.04
PERCENTILES = (5, 25, 50, 75, 95)
_INDEX_WEIGHTS = np.array([0, 0, 0.5, 0.3, 0.2])
_SECTIONS = 20
#: The years that inflation is averaged over, in the slides' table.
_AVERAGES = {"average_inflation_15_pct": (0, 15), "average_inflation_35_pct": (15, 50)}
_NOT_LEVEL = {
    "cola_pct": pl.col("cola_pct") != 0,
    "cola_type": pl.col("cola_type") == "cpi",
    "air_pct": pl.col("air_pct").is_not_null(),
    "refund": pl.col("refund").is_not_null(),
    "deferral_death_benefit": pl.col("deferral_death_benefit") != 0,
}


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
    """The expected payments of a level annuity or of a book of them, and the return above inflation to discount at."""

    times: Floats
    #: By the year whose inflation sets the first increase: [time, the increases that a payment then has had].
    expected: Mapping[int, Floats]
    real_return: float

    @property
    def years(self) -> int:
        return max(int(self.times[-1]) + 1, *(first + int(rows.shape[1]) - 1 for first, rows in self.expected.items()))

    @property
    def reference_value(self) -> float:
        """What simulated costs are a share of: the unindexed value at 4% plus the real return, so 8% in the slides."""
        return self.at([], _REFERENCE_INFLATION)[0]

    def present_values(self, formulas: Sequence[Formula], inflation: Floats) -> tuple[Floats, Floats]:
        """For inflation as [path, year]: the unindexed value by path, and each formula's as [formula, path]."""
        growth = np.log1p(inflation + self.real_return)
        year = self.times.astype(int)
        discount = np.exp(growth[:, year] * (year + 1 - self.times) - np.cumsum(growth, axis=1)[:, year])
        rises = np.array([1 + formula.increase(inflation) for formula in formulas]).reshape(-1, *inflation.shape)
        level, indexed = np.zeros(len(inflation)), np.zeros(rises.shape[:2])
        for first, expected in self.expected.items():
            by_increases = discount @ expected
            grown = np.cumprod(rises[:, :, first : first + by_increases.shape[1] - 1], axis=2)
            level += by_increases.sum(axis=1)
            indexed += by_increases[:, 0] + np.sum(grown * by_increases[:, 1:], axis=2)
        return level, indexed

    def at(self, formulas: Sequence[Formula], inflation: float) -> tuple[float, Floats]:
        level, indexed = self.present_values(formulas, np.full((1, self.years), inflation))
        return float(level[0]), indexed[:, 0]


class _Flows(NamedTuple):
    times: Floats
    increases: NDArray[np.int_]
    expected: Floats

    @property
    def first_year(self) -> int:
        return int(np.ceil(self.times[self.increases > 0][0] - 1e-9)) - 1 if self.increases[-1] else 0


def _flows(terms: Mapping[str, Any], valuation: Valuation, years: float = np.inf) -> _Flows:
    """From the engine that gives Income Value, which also says which payments follow which anniversary."""
    rising = {term.name: terms[term.name] for term in TERMS} | {
        "cola_type": None,
        "cola_pct": 1.0,
        "as_of": valuation.on,
    }
    trace = trace_terms(rising, valuation)
    due = (trace.amount * trace.probability > 0) & (trace.years < years)
    increases = np.rint(np.log(trace.amount[due] / terms["payment"]) / np.log(1.01)).astype(int)
    return _Flows(trace.years[due], increases, terms["payment"] * trace.probability[due])


def level_contracts(contracts: pl.DataFrame, on: date, basis: Basis) -> Sifted:
    """Those that can be priced, of typed rows that are in force; and the rest."""
    rules = [
        Rule(
            RejectCode.UNSUPPORTED_TERM,
            name,
            has,
            f"indexation prices a level annuity with no death benefit, and this one has {name}",
        )
        for name, has in _NOT_LEVEL.items()
    ]
    level, others = sift(complete(contracts), rules)
    sound, unsound = check_contracts(level, on, basis)
    return Sifted(sound, gather([others, unsound]))


def pension(contract: pl.DataFrame, on: date, basis: Basis, real_return: float, years: int | None) -> Pension:
    sound, rejects = level_contracts(contract, on, basis)
    if rejects.height:
        raise InputError(describe(rejects)[0])
    flows = _flows(sound.row(0, named=True), Valuation(on, NO_INTEREST, basis), years or np.inf)
    if not len(flows.times):
        raise InputError("this contract has no payments left to index")
    expected = np.eye(flows.increases[-1] + 1)[flows.increases] * flows.expected[:, None]
    return Pension(flows.times, {flows.first_year: expected}, real_return)


def book_of_pensions(contracts: Iterable[Mapping[str, Any]], on: date, basis: Basis, real_return: float) -> Pension:
    """Of `level_contracts`. A payment is split between the months either side of it, which errs by under 0.001%."""
    valuation = Valuation(on, NO_INTEREST, basis)
    sums = defaultdict[int, Floats](lambda: np.zeros((HORIZON + 2, HORIZON // 12 + 2)))
    for flows in (_flows(terms, valuation) for terms in contracts):
        if len(flows.times):
            month, part = np.divmod(12 * flows.times + 1e-9, 1)
            for shift, share in ((0, 1 - part), (1, part)):
                sums[flows.first_year][month.astype(int) + shift, flows.increases] += share * flows.expected
    if not sums:
        raise InputError("no contract here has payments left to index")
    months = 1 + max(np.flatnonzero(rows.sum(axis=1))[-1] for rows in sums.values())
    expected = {first: rows[:months, : 1 + np.flatnonzero(rows.sum(axis=0))[-1]] for first, rows in sums.items()}
    return Pension(np.arange(months) / 12, expected, real_return)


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
    reference, by_path, averages = annuity.reference_value, [], []
    for paths in inflation:
        level, indexed = annuity.present_values(formulas, paths)
        by_path.append(100 * (indexed - level) / reference)
        averages.append(paths.sum(axis=0))
    costs = np.hstack(by_path)
    by_year = 100 * np.sum(averages, axis=0) / costs.shape[1]
    percentiles = np.percentile(costs, PERCENTILES, axis=1)
    sections = [
        _INDEX_WEIGHTS @ np.percentile(part, PERCENTILES, axis=1) for part in np.array_split(costs, _SECTIONS, axis=1)
    ]
    columns = {
        "cost_pct": _INDEX_WEIGHTS @ percentiles,
        "monte_carlo_error_pct": np.std(sections, axis=0, ddof=1) / np.sqrt(_SECTIONS),
        "mean_pct": costs.mean(axis=1),
        **{f"p{percent}_pct": row for percent, row in zip(PERCENTILES, percentiles, strict=True)},
        "average_inflation_pct": np.full(len(formulas), by_year.mean()),
        **{
            name: np.full(len(formulas), by_year[a:b].mean()) for name, (a, b) in _AVERAGES.items() if b <= len(by_year)
        },
    }
    return pl.DataFrame({"formula": [f.text for f in formulas]} | {k: np.round(v, 4) + 0.0 for k, v in columns.items()})
