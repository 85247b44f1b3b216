"""The page's calculators. They work on what the caller describes, and keep nothing."""

import datetime as dt
from typing import Annotated, Literal

import polars as pl
from fastapi import APIRouter, HTTPException, Query
from pydantic import BaseModel, ConfigDict, Field

from incomevalue.actuarial.assumptions import Valuation
from incomevalue.actuarial.contracts import IMMEDIATE_MONTHS
from incomevalue.actuarial.standard_contracts import one_contract
from incomevalue.actuarial.valuation import cash_flows, value_contracts
from incomevalue.errors import InputError
from incomevalue.files.bases import basis_of
from incomevalue.market.longevity import Comparison, compare_offers
from incomevalue.market.published import Sex
from incomevalue.reports.disclosure import DISCLOSURE
from market_web.common import Published, refuse

router = APIRouter()
#: The engine's columns, as this route calls them.
_ASKED_AS = {
    "birth_date": "age",
    "joint_birth_date": "joint_age",
    "certain_months": "certain_years",
    "last_payment_date": "term_years",
    "first_payment_date": "first_payment_months",
}
#: The engine's reasons that speak of a feed's columns, or of dates that the caller never gave.
_IN_OUR_WORDS = {
    "a period certain needs certain_months or last_payment_date": "must be at least 1, for a period certain",
    "a refund cannot go together with a certain period": "cannot go together with guaranteed years",
    "does not agree with last_payment_date": "does not agree with the years that it pays for",
    "runs past the last payment": "cannot be more than the years that it pays for",
    "a life annuity has no last payment: use the form temporary, or certain_months for a guarantee": (
        "is only for a temporary annuity"
    ),
    "gives an age that the mortality table does not cover": "is not one that the mortality table covers",
}


class Described(BaseModel):
    """A new contract. Ages and times count from the date of the latest curve."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    form: Literal["life", "joint", "certain", "temporary"]
    payment: float
    frequency: Literal[12, 4, 2, 1]
    first_payment_months: int = Field(ge=0, le=600)
    sex: Sex | None = None
    age: int | None = Field(None, ge=0, le=115)
    joint_sex: Sex | None = None
    joint_age: int | None = Field(None, ge=0, le=115)
    survivor_pct: float | None = None
    reduces_on: Literal["primary", "either"] | None = None
    certain_years: int = Field(0, ge=0, le=60)
    term_years: int | None = Field(None, ge=1, le=60, description="How long a temporary annuity pays")
    cola_pct: float | None = Field(None, description="A compound yearly increase")
    premium: float | None = None
    refund: Literal["cash", "installment"] | None = None


class YearOfPayments(BaseModel):
    year: int = Field(description="From 1, counted from the valuation date")
    expected: float = Field(description="Payments and death benefits, each times its chance")
    present_value: float


class Calculated(BaseModel):
    income_value: float
    guaranteed_value: float
    duration_years: float
    valuation_date: dt.date
    curve: str
    basis: str
    years: list[YearOfPayments]
    disclosure: str = DISCLOSURE


@router.post("/calculator")
def calculate(asked: Described, history: Published) -> Calculated:
    """The Income Value of a contract on the latest curve, and its basis."""
    if (curve := history.latest_curve()) is None:
        raise HTTPException(404, "no curve is published yet")
    discounting = curve.for_discounting()
    try:
        valuation = Valuation(curve.date, discounting, basis_of(discounting))
    except InputError:
        raise HTTPException(503, "the curve's mortality table is not installed here") from None
    contract = _contract(asked, curve.date)
    valued, rejects = value_contracts(contract, valuation)
    for column, reason in rejects.select("column", "reason").iter_rows():
        refuse("body", _ASKED_AS.get(column, column), _IN_OUR_WORDS.get(reason, reason))
    flows = cash_flows(contract, valuation).with_columns(expected=pl.col("present_value") / pl.col("discount"))
    years = flows.group_by(year=pl.col("years").floor() + 1).agg(pl.col("expected", "present_value").sum().round(2))
    return Calculated(
        **valued.with_columns(**valuation.labels()).row(0, named=True), years=years.sort("year").to_dicts()
    )


class Offers(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    age: int = Field(ge=18, le=109, description="Of the first offer, which is guaranteed until the later age")
    income: float = Field(gt=0, description="Its monthly income")
    later_age: int = Field(le=110, description="Of the second, for life only, at today's price")
    later_income: float = Field(gt=0)
    premium: float = Field(gt=0, description="What each costs")


@router.get("/longevity-yield")
def longevity_yield(offers: Annotated[Offers, Query()]) -> Comparison:
    """What savings must earn for waiting to be as good as buying now."""
    try:
        return compare_offers(**offers.model_dump())
    except InputError as error:
        refuse("query", "later_age" if offers.later_age <= offers.age else "income", str(error))


def _contract(asked: Described, on: dt.date) -> pl.DataFrame:
    def moved(day: dt.date, by: str) -> dt.date:
        return pl.Series([day]).dt.offset_by(by).item()  # type: ignore[no-any-return]

    first = moved(on, f"{asked.first_payment_months}mo")
    return one_contract(
        **asked.model_dump(exclude=set(_ASKED_AS.values())),
        first_payment_date=first,
        last_payment_date=asked.term_years and moved(first, f"{asked.term_years}y") - dt.timedelta(1),
        certain_months=12 * asked.certain_years,
        deferred=asked.first_payment_months > IMMEDIATE_MONTHS,
        birth_date=None if asked.age is None else moved(on, f"-{asked.age}y"),
        joint_birth_date=None if asked.joint_age is None else moved(on, f"-{asked.joint_age}y"),
    )
