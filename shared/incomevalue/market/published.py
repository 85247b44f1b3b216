"""What subscribers receive. Fields may be added to these; none is renamed or removed."""

import datetime as dt
from typing import Annotated, Literal, Self

import polars as pl
from pydantic import BaseModel, ConfigDict, Field

from incomevalue.actuarial.curve import Curve

Market = Literal["US", "CA"]
Sex = Literal["M", "F"]
#: Rates are published to this many decimals of a percent, and every use starts from the published figure.
DECIMALS = 6


def _means(description: str) -> object:
    return Field(description=description)


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, hide_input_in_errors=True)


class Publication(Record):
    format_version: Literal[1] = 1
    date: dt.date
    market: Market
    revision: Annotated[int, _means("From 1; the highest for a date is the one in force")] = 1
    thin: Annotated[bool, _means("Made from fewer carriers or cells than the method asks for")] = False
    made_up: Annotated[bool, _means("Made from quotes that are labelled as made up")] = False

    @property
    def series(self) -> str:
        """Names what is published again on each date."""
        raise NotImplementedError


class Point(Record):
    term_years: float
    rate_pct: Annotated[float, _means("Annual effective spot rate: the sum of the next two")]
    treasury_pct: float
    spread_pct: float

    @classmethod
    def of(cls, term: float, rate: float, treasury: float) -> Self:
        whole, part = round(100 * rate, DECIMALS), round(100 * treasury, DECIMALS)
        return cls(term_years=term, rate_pct=whole, treasury_pct=part, spread_pct=round(whole - part, DECIMALS))


class CellFit(Record):
    sex: Sex
    age: int
    certain_years: int
    first_payment_months: int
    carriers: Annotated[int | None, _means("How many were averaged; null where a market average was given")]
    premium: Annotated[float, _means("The average, for $1,000 a month")]
    error_pct: Annotated[float, _means("The curve's price against that average")]


class SampleValue(Record):
    sex: Sex
    age: int
    certain_years: int
    monthly_payment: float
    income_value: float


class YieldCurve(Publication):
    """The Income Annuity Yield Curve of one date."""

    market: Market = "US"
    method: str
    basis: str
    treasury_date: Annotated[dt.date, _means("Earlier than `date` on a holiday")]
    penalty: Annotated[float | None, _means("The sum of the cells' absolute errors, in percent")]
    points: list[Point]
    cells: list[CellFit]
    sample_valuation_table: list[SampleValue] = []

    @property
    def series(self) -> str:
        return f"curve:{self.market}"

    def for_discounting(self) -> Curve:
        terms, rates = zip(*((point.term_years, point.rate_pct / 100) for point in self.points), strict=True)
        return Curve(terms, rates, f"{self.date} revision {self.revision}")

    def table(self) -> pl.DataFrame:
        """As a curve file."""
        points = pl.DataFrame([point.model_dump() for point in self.points])
        return points.with_columns(date=self.date, method=pl.lit(self.method), treasury_date=self.treasury_date)


class IndexValue(Publication):
    """One index on one date. Yields, other than PAY itself, are continuously compounded."""

    index: str
    value_pct: float
    carriers: Annotated[int | None, _means("The fewest quoting any cell used; null for market averages")] = None
    interpolated: Annotated[bool, _means("Joint PAY made from other ages, for want of a 70/65 quote")] = False
    quadratic_pct: Annotated[float | None, _means("The approximation to an implied longevity yield")] = None
    government_10y_date: dt.date | None = None
    government_10y_pct: float | None = None
    government_long_date: dt.date | None = None
    government_long_pct: float | None = None
    spread_10y_pct: float | None = None
    spread_long_pct: float | None = None
    spread_duration_pct: Annotated[float | None, _means("Over the blend with the annuity's duration")] = None

    @property
    def series(self) -> str:
        return f"index:{self.market}:{self.index}"


class ImpliedAge(Record):
    """What quotes imply for one sex at one age. Each `_se` is a standard error, given the interest rates."""

    sex: Sex
    age: int
    hazard: Annotated[float, _means("The force of mortality at this age")]
    growth: Annotated[float, _means("Gompertz growth of the hazard, a year")]
    loading_pct: float
    hazard_se: float | None
    growth_se: float | None
    loading_se_pct: float | None
    price_error_pct: Annotated[float, _means("Root mean square over this age's quotes")]
    identified: Annotated[bool, _means("False if the quotes do not pin down one of the three parameters")]
    life_expectancy: float
    table_life_expectancy: float
    survival_85_pct: Annotated[float | None, _means("The chance of reaching 85")]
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
    basis: Annotated[str, _means("The table shown for comparison")]
    rates_date: dt.date
    rate_error_bp: Annotated[float, _means("Root mean square miss of the zero rates")]
    converged: bool
    notes: list[str]
    ages: list[ImpliedAge]
    survival: list[SurvivalPoint]

    @property
    def series(self) -> str:
        return f"mortality:{self.market}"

    def table(self) -> pl.DataFrame:
        """A row for each sex and age."""
        rows = pl.DataFrame([age.model_dump() for age in self.ages]).with_columns(
            pl.col("^.*_(se|pct)$").cast(pl.Float64)
        )
        shared = self.model_dump(exclude={"format_version", "revision", "notes", "ages", "survival"})
        return rows.with_columns(**{name: pl.lit(value) for name, value in shared.items()})
