"""Works out what an indexation formula adds to an annuity's present value.

"The slides" are the study of the cost of indexing a Canadian pension, whose method and example this follows.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from incomevalue.actuarial.arrays import Floats
from incomevalue.actuarial.assumptions import NO_INTEREST, Valuation
from incomevalue.actuarial.contracts import TERMS, add_absent_columns
from incomevalue.actuarial.mortality import Basis
from incomevalue.actuarial.schedule import HORIZON
from incomevalue.actuarial.standard_contracts import one_contract
from incomevalue.actuarial.valuation import check_contracts, trace_terms
from incomevalue.errors import ArgumentError, RejectedError
from incomevalue.indexation.formulas import Formula
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule, Sifted, describe, gather, sift

#: The valuation date, the mortality basis and the years of payments in the slides' example.
SLIDES_DATE = date(1999, 12, 31)
SLIDES_BASIS = "gam1983"
SLIDES_YEARS = 50
_REFERENCE_INFLATION = 0.04

#: The percentiles of the simulated costs that are reported, and the weight of each in the Weighted Cost Index.
PERCENTILES = (5, 25, 50, 75, 95)
_INDEX_WEIGHTS = np.array([0, 0, 0.5, 0.3, 0.2])
#: The Monte Carlo error is found from the spread of the index between this many equal batches of the paths.
_BATCHES = 20
#: The years over which the slides' table averages inflation, by the column that reports each average.
AVERAGING_YEARS = {"average_inflation_15_pct": slice(0, 15), "average_inflation_35_pct": slice(15, 50)}

#: The columns that show a contract to have increases or a death benefit of its own, each with its test.
_NOT_LEVEL = {
    "cola_pct": pl.col("cola_pct") != 0,
    "cola_type": pl.col("cola_type") == "cpi",
    "air_pct": pl.col("air_pct").is_not_null(),
    "refund": pl.col("refund").is_not_null(),
    "deferral_death_benefit": pl.col("deferral_death_benefit") != 0,
}
#: A time that should be whole may be this far off it, through rounding.
_ROUNDING = 1e-9


def slides_couple() -> pl.DataFrame:
    """Return the slides' contract: $1,000 a month to a man of 60, and 60% of it to his wife of 57 after him."""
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
    """Holds the expected payments of a level annuity, or of a book of them, and values them under any inflation.

    Years are counted from the valuation date, and the first is year 0.
    """

    #: The time of each payment, in years.
    times: Floats
    #: The expected payments before any increase, as [time, how many increases the payment would have had by then].
    #: There is one array for each year whose inflation sets some contract's first increase.
    expected: Mapping[int, Floats]
    #: Payments are discounted at each year's inflation plus this fraction.
    real_return: float

    @property
    def years(self) -> int:
        """Return how many years of inflation are needed, to discount every payment and to set every increase."""
        to_discount = int(self.times[-1]) + 1
        to_increase = [first_year + int(payments.shape[1]) - 1 for first_year, payments in self.expected.items()]
        return max(to_discount, *to_increase)

    @property
    def reference_value(self) -> float:
        """Return what simulated costs are a share of: the unindexed value at 4% inflation, so at 8% in the slides."""
        unindexed, _ = self.at_fixed_inflation([], _REFERENCE_INFLATION)
        return unindexed

    def present_values(self, formulas: Sequence[Formula], inflation: Floats) -> tuple[Floats, Floats]:
        """Return the unindexed value on each path, and the indexed values as [formula, path].

        `inflation` is given as [path, year].
        """
        discount = self._discount_factors(inflation)
        # These are as [formula, path, year]. The reshaping gives three dimensions even when there are no formulas.
        yearly_rises = np.array([1 + formula.increase(inflation) for formula in formulas]).reshape(-1, *inflation.shape)
        unindexed = np.zeros(len(inflation))
        indexed = np.zeros((len(formulas), len(inflation)))
        for first_year, payments in self.expected.items():
            value_by_increases = discount @ payments  # as [path, how many increases]
            most_increases = payments.shape[1] - 1
            compounded = np.cumprod(yearly_rises[:, :, first_year : first_year + most_increases], axis=2)
            unindexed += value_by_increases.sum(axis=1)
            indexed += value_by_increases[:, 0] + np.sum(compounded * value_by_increases[:, 1:], axis=2)
        return unindexed, indexed

    def at_fixed_inflation(self, formulas: Sequence[Formula], inflation: float) -> tuple[float, Floats]:
        """Return the unindexed value, and each formula's indexed value, if every year has this inflation."""
        unindexed, indexed = self.present_values(formulas, np.full((1, self.years), inflation))
        return float(unindexed[0]), indexed[:, 0]

    def _discount_factors(self, inflation: Floats) -> Floats:
        """Return a factor for each [path, time], by discounting to the end of its year and adding back the rest."""
        force_of_interest = np.log1p(inflation + self.real_return)
        year = self.times.astype(int)
        to_year_end = np.cumsum(force_of_interest, axis=1)[:, year]
        rest_of_year = force_of_interest[:, year] * (year + 1 - self.times)
        return np.asarray(np.exp(rest_of_year - to_year_end))


class _Payments(NamedTuple):
    """Holds one contract's remaining payments, with an entry in each array for each payment."""

    times: Floats
    #: How many yearly increases it would have had since the valuation date.
    increases: NDArray[np.int_]
    #: Its level amount, times the chance that it is paid.
    expected: Floats

    @property
    def first_year(self) -> int:
        """Return the year whose inflation sets the first increase: the one in which it falls, or at whose end."""
        increased = self.times[self.increases > 0]
        if len(increased) == 0:
            return 0
        return int(np.ceil(increased[0] - _ROUNDING)) - 1


def _project(terms: Mapping[str, Any], valuation: Valuation, years: float = np.inf) -> _Payments:
    """Project a level contract's payments for so many years, with the engine that gives Income Value.

    The contract is given a yearly increase of 1%, so that each payment's size shows how many anniversaries it follows.
    """
    rising = {term.name: terms[term.name] for term in TERMS}
    rising |= {"cola_type": None, "cola_pct": 1.0, "as_of": valuation.on}
    trace = trace_terms(rising, valuation)
    is_due = (trace.amount * trace.probability > 0) & (trace.years < years)
    growth = trace.amount[is_due] / terms["payment"]
    increases = np.rint(np.log(growth) / np.log(1.01)).astype(int)
    return _Payments(trace.years[is_due], increases, terms["payment"] * trace.probability[is_due])


def level_contracts(contracts: pl.DataFrame, on: date, basis: Basis) -> Sifted:
    """Sift typed rows that are in force into those that can be priced, and rejects."""
    rules = []
    for column, has_term in _NOT_LEVEL.items():
        reason = f"indexation prices a level annuity with no death benefit, and this one has {column}"
        rules.append(Rule(RejectCode.UNSUPPORTED_TERM, column, has_term, reason))
    level, not_level = sift(add_absent_columns(contracts), rules)
    sound, unsound = check_contracts(level, on, basis)
    return Sifted(sound, gather([not_level, unsound]))


def pension(contract: pl.DataFrame, on: date, basis: Basis, real_return: float, years: int | None) -> Pension:
    """Project one contract, for so many years or to its end. One that cannot be priced raises RejectedError."""
    sound, rejects = level_contracts(contract, on, basis)
    if rejects.height:
        raise RejectedError(describe(rejects)[0], rejects)
    payments = _project(sound.row(0, named=True), Valuation(on, NO_INTEREST, basis), years or np.inf)
    count = len(payments.times)
    if count == 0:
        raise ArgumentError("this contract has no payments left to index")
    expected = np.zeros((count, payments.increases[-1] + 1))
    expected[np.arange(count), payments.increases] = payments.expected
    return Pension(payments.times, {payments.first_year: expected}, real_return)


def book_of_pensions(contracts: Iterable[Mapping[str, Any]], on: date, basis: Basis, real_return: float) -> Pension:
    """Add up the payments of contracts that `level_contracts` has passed, at whole months from the valuation date.

    A payment is split between the months on either side of it, which errs by under 0.001%.
    """
    valuation = Valuation(on, NO_INTEREST, basis)
    totals: dict[int, Floats] = {}
    for terms in contracts:
        payments = _project(terms, valuation)
        if len(payments.times) == 0:
            continue
        first_year = payments.first_year
        if first_year not in totals:
            totals[first_year] = np.zeros((HORIZON + 2, HORIZON // 12 + 2))
        whole_months, part_month = np.divmod(12 * payments.times + _ROUNDING, 1)
        month = whole_months.astype(int)
        totals[first_year][month, payments.increases] += (1 - part_month) * payments.expected
        totals[first_year][month + 1, payments.increases] += part_month * payments.expected
    if not totals:
        raise ArgumentError("no contract here has payments left to index")

    months = max(_used_length(total.sum(axis=1)) for total in totals.values())
    expected = {year: total[:months, : _used_length(total.sum(axis=0))] for year, total in totals.items()}
    return Pension(np.arange(months) / 12, expected, real_return)


def _used_length(amounts: Floats) -> int:
    """Return the length of an array without the zeros at its end."""
    return int(np.flatnonzero(amounts)[-1]) + 1


def deterministic_costs(annuity: Pension, formulas: Sequence[Formula], inflation: float) -> pl.DataFrame:
    """Return each formula's cost, as a share of the unindexed value, if every year has this inflation."""
    unindexed, indexed = annuity.at_fixed_inflation(formulas, inflation)
    return pl.DataFrame(
        {
            "formula": [formula.text for formula in formulas],
            "cost_pct": np.round(100 * (indexed / unindexed - 1), 4),
            "increase_pct": [round(100 * float(formula.increase(np.array(inflation))), 6) for formula in formulas],
            "present_value": np.round(indexed, 2),
            "unindexed_value": round(unindexed, 2),
        }
    )


def stochastic_costs(annuity: Pension, formulas: Sequence[Formula], inflation: Iterable[Floats]) -> pl.DataFrame:
    """Return the distribution of each formula's cost over the paths that `simulate` yields.

    `cost_pct` is the Weighted Cost Index: half the median, 30% of the 75th percentile and 20% of the 95th.
    """
    reference_value = annuity.reference_value
    cost_parts = []
    inflation_totals = []
    for paths in inflation:
        unindexed, indexed = annuity.present_values(formulas, paths)
        cost_parts.append(100 * (indexed - unindexed) / reference_value)
        inflation_totals.append(paths.sum(axis=0))
    costs = np.hstack(cost_parts)  # as [formula, path]
    inflation_by_year = 100 * np.sum(inflation_totals, axis=0) / costs.shape[1]

    percentiles = np.percentile(costs, PERCENTILES, axis=1)
    batches = np.array_split(costs, _BATCHES, axis=1)
    index_by_batch = [_INDEX_WEIGHTS @ np.percentile(batch, PERCENTILES, axis=1) for batch in batches]
    figures = {
        "cost_pct": _INDEX_WEIGHTS @ percentiles,
        "monte_carlo_error_pct": np.std(index_by_batch, axis=0, ddof=1) / np.sqrt(_BATCHES),
        "mean_pct": costs.mean(axis=1),
    }
    for percent, by_formula in zip(PERCENTILES, percentiles, strict=True):
        figures[f"p{percent}_pct"] = by_formula
    figures["average_inflation_pct"] = np.full(len(formulas), inflation_by_year.mean())
    for name, years in AVERAGING_YEARS.items():
        if years.stop <= len(inflation_by_year):
            figures[name] = np.full(len(formulas), inflation_by_year[years].mean())

    rounded = {name: np.round(values, 4) + 0.0 for name, values in figures.items()}  # adding zero turns -0.0 into 0.0
    return pl.DataFrame({"formula": [formula.text for formula in formulas], **rounded})
