"""Defines the records that subscribers receive. Fields may be added to them, and none is renamed or removed.

A model's docstring and its fields' descriptions are published in its schema, so notes for developers are comments.
"""

import datetime as dt
from typing import Annotated, ClassVar, Literal, Self

import polars as pl
from pydantic import BaseModel, ConfigDict, Field

from incomevalue.actuarial.curve import Curve
from incomevalue.market import quotes
from incomevalue.market.curve_columns import PanelKind

MarketName = quotes.MarketName
Sex = Literal["M", "F"]
#: Rates are published to this many decimals of a percent, and every use starts from the published figure.
DECIMALS = 6


def _described(description: str) -> object:
    return Field(description=description)


# The base of every record that is published or sent between services. It is immutable, and holds no NaN.
class Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, hide_input_in_errors=True)


# The base of what is published for a date, and may later be revised or withdrawn.
class Publication(Record):
    #: Fields that follow from the same quotes. A stored value may lack them, and gaining them is no new revision.
    DERIVED: ClassVar[tuple[str, ...]] = ()

    format_version: Literal[1] = 1
    date: dt.date
    market: MarketName
    revision: Annotated[int, _described("From 1; the highest for a date is the one in force")] = 1
    thin: Annotated[bool, _described("Made from fewer carriers or cells than the method asks for")] = False
    made_up: Annotated[bool, _described("Made from quotes that are labelled as made up")] = False
    withdrawn: Annotated[bool, _described("The figures are the last revision's, and no longer stand")] = False

    @property
    def series(self) -> str:
        """Return the name of the series that this belongs to, which has one value in force on each date."""
        raise NotImplementedError


# The rate at one term of a curve.
class Point(Record):
    term_years: float
    rate_pct: Annotated[float, _described("Annual effective spot rate: the sum of the next two")]
    treasury_pct: Annotated[float | None, _described("Null only in a supplied curve that does not give it")]
    spread_pct: float | None

    @classmethod
    def of(cls, term: float, rate: float, treasury: float) -> Self:
        """Make a point from fractions. The spread is taken after rounding, so that the published figures add up."""
        rate_pct = round(100 * rate, DECIMALS)
        treasury_pct = round(100 * treasury, DECIMALS)
        spread_pct = round(rate_pct - treasury_pct, DECIMALS)
        return cls(term_years=term, rate_pct=rate_pct, treasury_pct=treasury_pct, spread_pct=spread_pct)

    def with_treasury(self, treasury: float) -> Self:
        """Return a point with the same spread over another Treasury rate, which is given as a fraction."""
        treasury = round(treasury, DECIMALS + 2)  # as it will be published, so that the spread does not move
        return self.of(self.term_years, treasury + (self.spread_pct or 0) / 100, treasury)


# One cell's market price, and how nearly the curve gives it.
class CellFit(Record):
    sex: Sex
    age: int
    certain_years: int
    first_payment_months: int
    carriers: Annotated[int | None, _described("How many were averaged; null where a market average was given")]
    premium: Annotated[float, _described("The average, for $1,000 a month")]
    error_pct: Annotated[float, _described("The curve's price against that average")]


# The price of a joint, rising or refund annuity, which tests a curve that was not fitted to it.
class CheckFit(CellFit):
    joint_sex: Sex | None
    joint_age: int | None
    cola_pct: float | None
    refund: str | None


# One row of the Sample Valuation Table, against which a firm checks its own calculation.
class SampleValue(Record):
    sex: Sex
    age: int
    certain_years: int
    monthly_payment: float
    income_value: float


class YieldCurve(Publication):
    """The Income Annuity Yield Curve of one date."""

    market: MarketName = "US"
    method: Annotated[str, _described("`supplied` for a curve that was submitted")]
    basis: Annotated[str, _described("The mortality basis that it goes with")]
    treasury_date: Annotated[dt.date | None, _described("Earlier than `date` on a holiday")]
    penalty: Annotated[float | None, _described("The sum of the cells' absolute errors, in percent")]
    points: list[Point]
    cells: list[CellFit]
    sample_valuation_table: list[SampleValue] = []
    panel: Annotated[PanelKind | None, _described("The standard's cells or those there were; null if none")] = (
        "standard"
    )
    checks: Annotated[list[CheckFit], _described("With an available panel, the quotes left out of the fit")] = []
    spreads_date: Annotated[dt.date | None, _described("Of the quotes, if an earlier day's spreads are carried")] = None
    flags: Annotated[list[str], _described("What is unusual about it")] = []

    @property
    def series(self) -> str:
        return f"curve:{self.market}"

    def for_discounting(self) -> Curve:
        """Return the published rates as the Curve that a valuation takes."""
        return Curve(
            terms=tuple(point.term_years for point in self.points),
            rates=tuple(point.rate_pct / 100 for point in self.points),
            name=f"{self.date} revision {self.revision}",
            basis=self.basis,
            date=self.date,
            made_up=self.made_up,
        )

    def table(self) -> pl.DataFrame:
        """Return the rows of a curve file, one for each point."""
        points = pl.DataFrame([point.model_dump() for point in self.points], dict.fromkeys(Point.model_fields, float))
        return points.with_columns(
            date=self.date,
            method=pl.lit(self.method),
            treasury_date=pl.lit(self.treasury_date, pl.Date),
            basis=pl.lit(self.basis),
            panel=pl.lit(self.panel, pl.String),
            thin=self.thin,
            made_up=self.made_up,
            revision=self.revision,
            spreads_date=pl.lit(self.spreads_date, pl.Date),
        )


class IndexValue(Publication):
    """One index on one date. Yields, other than PAY itself, are continuously compounded."""

    DERIVED = ("annuity_duration_years", "share_10y_pct", "spread_matched_pct")

    index: str
    value_pct: float
    carriers: Annotated[int | None, _described("The fewest quoting any cell used; null for market averages")] = None
    interpolated: Annotated[bool, _described("Joint PAY made from other ages, for want of a 70/65 quote")] = False
    quadratic_pct: Annotated[float | None, _described("The approximation to an implied longevity yield")] = None
    government_10y_date: dt.date | None = None
    government_10y_pct: float | None = None
    government_long_date: dt.date | None = None
    government_long_pct: float | None = None
    spread_10y_pct: float | None = None
    spread_long_pct: float | None = None
    spread_duration_pct: Annotated[float | None, _described("Over the paper's blend of the two, of 2004")] = None
    annuity_duration_years: Annotated[float | None, _described("Of a benchmark's annuity, at this price")] = None
    share_10y_pct: Annotated[float | None, _described("The 10-year bond's share in the blend of that duration")] = None
    spread_matched_pct: Annotated[float | None, _described("Over that blend")] = None

    @property
    def series(self) -> str:
        return f"index:{self.market}:{self.index}"


class PriceLevel(Publication):
    """A consumer price index in one month, as it was submitted. `date` is the month's first day."""

    level: float

    @property
    def series(self) -> str:
        return f"cpi:{self.market}"


class ImpliedAge(Record):
    """What quotes imply for one sex at one age. Each `_se` is a standard error, given the interest rates."""

    sex: Sex
    age: int
    hazard: Annotated[float, _described("The force of mortality at this age")]
    growth: Annotated[float, _described("Gompertz growth of the hazard, a year")]
    loading_pct: float
    hazard_se: float | None
    growth_se: float | None
    loading_se_pct: float | None
    price_error_pct: Annotated[float, _described("Root mean square over this age's quotes")]
    identified: Annotated[bool, _described("False if the quotes do not pin down one of the three parameters")]
    life_expectancy: float
    table_life_expectancy: float
    survival_85_pct: Annotated[float | None, _described("The chance of reaching 85")]
    table_survival_85_pct: float | None


class SurvivalPoint(Record):
    """The chance of reaching an age, from 65 or from the nearest quoted age."""

    sex: Sex
    age: int
    implied_pct: float
    table_pct: float


class ImpliedMortality(Publication):
    """Market-implied mortality on one date."""

    model: str
    basis: Annotated[str, _described("The table shown for comparison")]
    rates_date: dt.date
    rate_error_bp: Annotated[float, _described("Root mean square miss of the zero rates")]
    converged: bool
    notes: list[str]
    ages: list[ImpliedAge]
    survival: list[SurvivalPoint]

    @property
    def series(self) -> str:
        return f"mortality:{self.market}"

    def table(self) -> pl.DataFrame:
        """Return a row for each sex and age, with what is true of the whole fit repeated on each."""
        rows = pl.DataFrame([age.model_dump() for age in self.ages])
        rows = rows.with_columns(pl.col("^.*_(se|pct)$").cast(pl.Float64))  # these may be null on every row
        shared = self.model_dump(exclude={"format_version", "revision", "withdrawn", "notes", "ages", "survival"})
        return rows.with_columns(**{name: pl.lit(value) for name, value in shared.items()})
