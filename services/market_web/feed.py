"""These routes serve the published values, as JSON or CSV."""

import datetime as dt
from contextlib import suppress
from functools import lru_cache
from typing import Annotated, Any, Literal

import polars as pl
from fastapi import APIRouter, HTTPException, Path, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from incomevalue.errors import InputError
from incomevalue.files.bases import SHIPPED_BASES, load_basis
from incomevalue.files.output import for_csv
from incomevalue.market.published import ImpliedMortality, IndexValue, MarketName, SampleValue, YieldCurve
from incomevalue.market.quotes import MARKETS
from incomevalue.market.review import review_curve
from incomevalue.market.weeks import weekly
from incomevalue.messaging.history import CURVES, History
from market_web.common import PublishedHistory, refuse

router = APIRouter(
    responses={200: {"content": {"text/csv": {}}}, 404: {"description": "Nothing like that is published"}}
)
Day = Annotated[str, Path(description="YYYY-MM-DD, or `latest`")]


class FormatQuery(BaseModel):
    model_config = ConfigDict(extra="forbid")
    format: Literal["json", "csv"] | None = Field(None, description="Else CSV if `Accept` is text/csv, and JSON")


class MarketQuery(FormatQuery):
    market: MarketName | None = Field(None, description="May be left out when only one market has any")


class RevisionQuery(FormatQuery):
    revision: int | None = Field(None, ge=1, description="An earlier one, even if withdrawn; else the one in force")


class MortalityQuery(RevisionQuery, MarketQuery):
    pass


class PeriodQuery(FormatQuery):
    start: dt.date = Field(dt.date.min, alias="from")
    end: dt.date = Field(dt.date.max, alias="to")

    def check(self) -> None:
        if self.start > self.end:
            refuse("query", "from", "is after `to`")

    def includes(self, day: dt.date) -> bool:
        return self.start <= day <= self.end


class IndexQuery(MarketQuery, PeriodQuery):
    weekly: bool = Field(False, description="The last value of each week that ends on a Wednesday, under that date")
    all_revisions: bool = Field(False, description="Earlier and withdrawn ones too")


@router.get("/curves", response_model=list[YieldCurve])
def curve_history(query: Annotated[PeriodQuery, Query()], request: Request, history: PublishedHistory) -> Any:
    """The curves dated in a period, each in the revision in force. Its CSV is ready for `--curves`."""
    query.check()
    by_date = history.by_date(CURVES)
    curves = [YieldCurve.model_validate_json(text) for day, text in by_date.items() if query.includes(day)]
    if not curves:
        raise HTTPException(404, "no curve is published for that period")
    if _wants_csv(request, query):
        return _download(pl.concat(curve.table() for curve in curves), "curves")
    return curves


@router.get("/curves/{date}", response_model=YieldCurve)
def curve(date: Day, query: Annotated[RevisionQuery, Query()], request: Request, history: PublishedHistory) -> Any:
    """The curve in force for a date. Its CSV is ready for `incomevalue value --curve`."""
    curve = YieldCurve.model_validate_json(_find(history, CURVES, date, query.revision, "curve"))
    if _wants_csv(request, query):
        return _download(curve.table(), f"curve-{curve.date}")
    return curve


@router.get("/curves/{date}/sample-valuation-table", response_model=list[SampleValue])
def sample_valuation_table(
    date: Day, query: Annotated[RevisionQuery, Query()], request: Request, history: PublishedHistory
) -> Any:
    """Values on that curve for a firm to check its own against. The first payment is on the curve's date."""
    curve = YieldCurve.model_validate_json(_find(history, CURVES, date, query.revision, "curve"))
    if not _wants_csv(request, query):
        return curve.sample_valuation_table
    table = pl.DataFrame([row.model_dump() for row in curve.sample_valuation_table]).with_columns(
        valuation_date=pl.lit(curve.date), curve=pl.lit(curve.for_discounting().label), basis=pl.lit(curve.basis)
    )
    return _download(table, f"sample-valuation-table-{curve.date}")


@router.get("/curves/{date}/bases", response_model=list[dict[str, Any]])
def bases(date: Day, query: Annotated[FormatQuery, Query()], request: Request, history: PublishedHistory) -> Any:
    """How well each mortality basis fits the quotes behind that curve, as `incomevalue bases` gives it."""
    curve_json = _on_day(history.by_date(CURVES), date, "curve")
    spreads_date = YieldCurve.model_validate_json(curve_json).spreads_date
    if spreads_date:  # its spreads were carried, so the quotes are with that day's curve
        curve_json = history.by_date(CURVES).get(spreads_date, curve_json)
    table = _compare_bases(curve_json)
    if _wants_csv(request, query):
        return _download(table, "bases")
    return table.to_dicts()


@router.get("/series")
def series_names(history: PublishedHistory) -> list[str]:
    """What is published, such as `curve:US`, `index:CA:pay-male-70` and `mortality:CA`."""
    return history.names()


@router.get("/indices", response_model=list[IndexValue])
def latest_indices(query: Annotated[MarketQuery, Query()], request: Request, history: PublishedHistory) -> Any:
    """The latest value of every index."""
    names = [name for name in history.names() if name.startswith(f"index:{query.market or ''}")]
    values = [IndexValue.model_validate_json(_on_day(history.by_date(name), "latest", name)) for name in names]
    if _wants_csv(request, query):
        return _download(_index_table(values), "indices")
    return values


@router.get("/indices/{name}", response_model=list[IndexValue])
def index_history(name: str, query: Annotated[IndexQuery, Query()], request: Request, history: PublishedHistory) -> Any:
    """One index over time, in the revision in force for each date. `/v1/indices` lists the names."""
    query.check()
    if query.weekly and query.all_revisions:
        refuse("query", "all_revisions", "cannot go with `weekly`")
    bare_name = name.replace("{", "").replace("}", "")  # braces would be taken for part of the pattern
    series = _series_in_market(history, "index:{}:" + bare_name, query.market)
    published = history.revisions(series) if query.all_revisions else history.by_date(series)
    if not published:
        raise HTTPException(404, "no index of that name is published in that market; /v1/indices lists them")
    values = [IndexValue.model_validate_json(text) for text in published.values()]
    if query.weekly:
        values = [IndexValue(**row) for row in weekly(_index_table(values), dt.date.today()).to_dicts()]
    values = [value for value in values if query.includes(value.date)]
    if _wants_csv(request, query):
        return _download(_index_table(values), name)
    return values


@router.get("/mortality/{date}", response_model=ImpliedMortality)
def implied_mortality(
    date: Day, query: Annotated[MortalityQuery, Query()], request: Request, history: PublishedHistory
) -> Any:
    """The mortality and loading that a day's quotes imply."""
    series = _series_in_market(history, "mortality:{}", query.market)
    fit = ImpliedMortality.model_validate_json(_find(history, series, date, query.revision, "implied mortality"))
    if _wants_csv(request, query):
        return _download(fit.table(), f"mortality-{fit.date}")
    return fit


def _wants_csv(request: Request, query: FormatQuery) -> bool:
    if query.format:
        return query.format == "csv"
    return request.headers.get("accept", "").startswith("text/csv")


def _download(table: pl.DataFrame, name: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
    return Response(for_csv(table).write_csv(), media_type="text/csv", headers=headers)


def _find(history: History, series: str, day: str, revision: int | None, what: str) -> bytes:
    """Return the JSON of a series on a day, in the given revision or else the one in force."""
    if revision is None:
        return _on_day(history.by_date(series), day, what)
    if day == "latest":
        day = str(max(history.by_date(series), default=day))
    by_date = {date: text for (date, number), text in history.revisions(series).items() if number == revision}
    return _on_day(by_date, day, f"revision {revision} of the {what}")


def _on_day(by_date: dict[dt.date, bytes], day: str, what: str) -> bytes:
    """Look up a day, which is an ISO date or `latest`. If it has nothing, answer 404 and name `what` is missing."""
    if day == "latest":
        if not by_date:
            raise HTTPException(404, f"no {what} is published")
        return by_date[max(by_date)]
    try:
        wanted = dt.date.fromisoformat(day)
    except ValueError:
        refuse("path", "date", "must be YYYY-MM-DD, or latest")
    if wanted not in by_date:
        message = f"no {what} is published for the date {wanted}"
        if earlier := [other for other in by_date if other < wanted]:
            message += f"; the last before it is of {max(earlier)}"
        raise HTTPException(404, message)
    return by_date[wanted]


def _series_in_market(history: History, pattern: str, market: MarketName | None) -> str:
    """Fill the market into a series' name. Return "" if no such series was ever published.

    With no market given, only one may have the series. One whose values are all withdrawn counts only as a last resort.
    """
    markets = [market] if market else MARKETS
    candidates = [pattern.format(name) for name in markets]
    matches = [series for series in candidates if history.by_date(series)]
    if not matches:
        matches = [series for series in candidates if history.revisions(series)]
    if len(matches) > 1:
        refuse("query", "market", "both markets have this; choose US or CA")
    return matches[0] if matches else ""


@lru_cache(maxsize=64)
def _compare_bases(curve_json: bytes) -> pl.DataFrame:
    """Refit a curve's quotes on each shipped basis. The table is empty if it has no quotes of its own day."""
    curve = YieldCurve.model_validate_json(curve_json)
    if curve.cells and not curve.spreads_date:
        with suppress(InputError):
            return review_curve(curve, map(load_basis, SHIPPED_BASES))
    return pl.DataFrame()


def _index_table(values: list[IndexValue]) -> pl.DataFrame:
    rows = [value.model_dump() for value in values]
    return pl.DataFrame(rows, list(IndexValue.model_fields), infer_schema_length=None)
