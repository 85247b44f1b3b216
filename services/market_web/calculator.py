"""These routes are the page's calculators. They work on what the caller describes, and keep nothing."""

import datetime as dt
from typing import Annotated, Any, Literal, NoReturn

import polars as pl
from fastapi import APIRouter, HTTPException, Query
from pydantic import BaseModel, ConfigDict, Field

from incomevalue.actuarial.assumptions import Valuation
from incomevalue.actuarial.contracts import FORMS, IMMEDIATE_MONTHS, REDUCTIONS, REFUNDS
from incomevalue.actuarial.standard_contracts import one_contract
from incomevalue.actuarial.valuation import cash_flows, value_contracts
from incomevalue.errors import InputError
from incomevalue.files.bases import basis_of
from incomevalue.market.longevity import Comparison, compare_offers
from incomevalue.market.published import Sex
from incomevalue.reject_codes import RejectCode
from incomevalue.reports.disclosure import DISCLOSURE
from market_web.common import PublishedHistory, refuse

router = APIRouter()
#: The request's field for each of the engine's columns that has another name there.
_FIELD_FOR_COLUMN = {
    "birth_date": "age",
    "joint_birth_date": "joint_age",
    "certain_months": "certain_years",
    "last_payment_date": "term_years",
    "first_payment_date": "first_payment_months",
}
#: Our own wording of a reject, by its column and code. The engine's would name a feed's columns, or dates that the
#: caller never gave. Any other reject keeps the engine's reason.
_REASONS: dict[tuple[str, str], str] = {
    ("certain_months", RejectCode.MISSING): "must be at least 1, for a period certain",
    ("certain_months", RejectCode.CONTRADICTORY): "does not agree with the years that it pays for",
    ("certain_months", RejectCode.OUTLASTS_CONTRACT): "cannot be more than the years that it pays for",
    ("refund", RejectCode.CONTRADICTORY): "cannot go together with guaranteed years",
    ("last_payment_date", RejectCode.CONTRADICTORY): "is only for a temporary annuity",
    ("birth_date", RejectCode.AGE_NOT_IN_TABLE): "is not one that the mortality table covers",
    ("joint_birth_date", RejectCode.AGE_NOT_IN_TABLE): "is not one that the mortality table covers",
}


class Described(BaseModel):
    """A new contract. Ages and times count from the date of the latest curve."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)
    form: Literal[FORMS]  # type: ignore[valid-type]
    payment: float
    frequency: Literal[12, 4, 2, 1]
    first_payment_months: int = Field(ge=0, le=600)
    sex: Sex | None = None
    age: int | None = Field(None, ge=0, le=115)
    joint_sex: Sex | None = None
    joint_age: int | None = Field(None, ge=0, le=115)
    survivor_pct: float | None = None
    reduces_on: Literal[REDUCTIONS] | None = None  # type: ignore[valid-type]
    certain_years: int = Field(0, ge=0, le=60)
    term_years: int | None = Field(None, ge=1, le=60, description="How long a temporary annuity pays")
    cola_pct: float | None = Field(None, description="A compound yearly increase")
    premium: float | None = None
    refund: Literal[REFUNDS] | None = None  # type: ignore[valid-type]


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
def calculate(described: Described, history: PublishedHistory) -> Calculated:
    """The Income Value of a contract on the latest curve, and its basis."""
    curve = history.latest_curve()
    if curve is None:
        raise HTTPException(404, "no curve is published yet")
    discounting = curve.for_discounting()
    try:
        valuation = Valuation(curve.date, discounting, basis_of(discounting))
    except InputError:
        raise HTTPException(503, "the curve's mortality table is not installed here") from None
    contract = _contract(described, curve.date)
    valued, rejects = value_contracts(contract, valuation)
    if not rejects.is_empty():
        _refuse_reject(rejects.row(0, named=True))
    figures = valued.with_columns(**valuation.labels()).row(0, named=True)
    return Calculated(**figures, years=_years_of_payments(contract, valuation))


def _contract(described: Described, on: dt.date) -> pl.DataFrame:
    """Turn a description into a contract, with dates in place of its ages and times."""
    first_payment = _offset(on, f"{described.first_payment_months}mo")
    last_payment = None
    if described.term_years:
        last_payment = _offset(first_payment, f"{described.term_years}y") - dt.timedelta(days=1)
    return one_contract(
        **described.model_dump(exclude=set(_FIELD_FOR_COLUMN.values())),
        first_payment_date=first_payment,
        last_payment_date=last_payment,
        certain_months=12 * described.certain_years,
        deferred=described.first_payment_months > IMMEDIATE_MONTHS,
        birth_date=_birth_date(described.age, on),
        joint_birth_date=_birth_date(described.joint_age, on),
    )


def _birth_date(age: int | None, on: dt.date) -> dt.date | None:
    if age is None:
        return None
    return _offset(on, f"-{age}y")


def _offset(day: dt.date, by: str) -> dt.date:
    """Move a date by a polars duration, such as `3mo` or `-70y`."""
    return pl.Series([day]).dt.offset_by(by).item()  # type: ignore[no-any-return]


def _refuse_reject(reject: dict[str, Any]) -> NoReturn:
    """Refuse the request for the engine's reject, in terms of the request's own fields."""
    column = reject["column"]
    field = _FIELD_FOR_COLUMN.get(column, column)
    reason = _REASONS.get((column, reject["code"]), reject["reason"])
    refuse("body", field, reason)


def _years_of_payments(contract: pl.DataFrame, valuation: Valuation) -> list[YearOfPayments]:
    flows = cash_flows(contract, valuation).with_columns(expected=pl.col("present_value") / pl.col("discount"))
    years = flows.group_by(year=pl.col("years").floor() + 1).agg(pl.col("expected", "present_value").sum().round(2))
    return [YearOfPayments(**row) for row in years.sort("year").to_dicts()]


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
        field = "later_age" if offers.later_age <= offers.age else "income"
        refuse("query", field, str(error))
