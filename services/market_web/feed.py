"""The published values, as JSON or CSV."""

import datetime as dt
from contextlib import suppress
from functools import lru_cache
from typing import Annotated, Any, Literal

import polars as pl
from fastapi import APIRouter, HTTPException, Path, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field

from incomevalue.errors import InputError
from incomevalue.files.bases import SHIPPED, load_basis
from incomevalue.files.output import for_csv
from incomevalue.market.published import ImpliedMortality, IndexValue, Market, SampleValue, YieldCurve
from incomevalue.market.quotes import MARKETS
from incomevalue.market.review import review_curve
from incomevalue.market.weeks import weekly
from incomevalue.messaging.history import CURVES, History
from market_web.common import Published, refuse

router = APIRouter(
    responses={200: {"content": {"text/csv": {}}}, 404: {"description": "Nothing like that is published"}}
)
Day = Annotated[str, Path(description="YYYY-MM-DD, or `latest`")]


class Asked(BaseModel):
    model_config = ConfigDict(extra="forbid")
    format: Literal["json", "csv"] | None = Field(None, description="Else CSV if `Accept` is text/csv, and JSON")


class InMarket(Asked):
    market: Market | None = Field(None, description="May be left out when only one market has any")


class OneDay(Asked):
    revision: int | None = Field(None, ge=1, description="An earlier one, even if withdrawn; else the one in force")


class OneDayInMarket(OneDay, InMarket):
    pass


class Span(Asked):
    start: dt.date = Field(dt.date.min, alias="from")
    end: dt.date = Field(dt.date.max, alias="to")

    def check(self) -> None:
        if self.start > self.end:
            refuse("query", "from", "is after `to`")


class Period(InMarket, Span):
    weekly: bool = Field(False, description="The last value of each week that ends on a Wednesday, under that date")
    all_revisions: bool = Field(False, description="Earlier and withdrawn ones too")


def _csv(request: Request, asked: Asked) -> bool:
    return asked.format == "csv" or (asked.format is None and request.headers.get("accept", "").startswith("text/csv"))


def _download(table: pl.DataFrame, name: str) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}.csv"'}
    return Response(for_csv(table).write_csv(), media_type="text/csv", headers=headers)


def _on(by_date: dict[dt.date, bytes], day: str, what: str) -> bytes:
    try:
        wanted = max(by_date, default=dt.date.max) if day == "latest" else dt.date.fromisoformat(day)
    except ValueError:
        refuse("path", "date", "must be YYYY-MM-DD, or latest")
    if wanted not in by_date:
        earlier = max((other for other in by_date if other < wanted), default=None)
        advice = f"; the last before it is of {earlier}" if earlier else ""
        raise HTTPException(
            404, f"no {what} is published{'' if day == 'latest' else f' for the date {wanted}'}{advice}"
        )
    return by_date[wanted]


def _one(history: History, series: str, day: str, revision: int | None, what: str) -> bytes:
    if revision is None:
        return _on(history.by_date(series), day, what)
    if day == "latest":
        day = str(max(history.by_date(series), default=day))
    by_date = {date: text for (date, number), text in history.revisions(series).items() if number == revision}
    return _on(by_date, day, f"revision {revision} of the {what}")


def _in_market(history: History, pattern: str, market: Market | None) -> str:
    """The series' name. A market whose values have all been withdrawn counts only if there is no other."""
    names = [pattern.format(name) for name in ([market] if market else MARKETS)]
    found = [*filter(history.by_date, names)] or [*filter(history.revisions, names)]
    if len(found) > 1:
        refuse("query", "market", "both markets have this; choose US or CA")
    return found[0] if found else ""


@router.get("/curves", response_model=list[YieldCurve])
def curve_history(asked: Annotated[Span, Query()], request: Request, history: Published) -> Any:
    """The curves dated in a period, each in the revision in force. Its CSV is ready for `--curves`."""
    asked.check()
    by_date = history.by_date(CURVES)
    found = [YieldCurve.model_validate_json(curve) for day, curve in by_date.items() if asked.start <= day <= asked.end]
    if not found:
        raise HTTPException(404, "no curve is published for that period")
    return _download(pl.concat(curve.table() for curve in found), "curves") if _csv(request, asked) else found


@router.get("/curves/{date}", response_model=YieldCurve)
def curve(date: Day, asked: Annotated[OneDay, Query()], request: Request, history: Published) -> Any:
    """The curve in force for a date. Its CSV is ready for `incomevalue value --curve`."""
    found = YieldCurve.model_validate_json(_one(history, CURVES, date, asked.revision, "curve"))
    return _download(found.table(), f"curve-{found.date}") if _csv(request, asked) else found


@router.get("/curves/{date}/sample-valuation-table", response_model=list[SampleValue])
def sample_valuation_table(date: Day, asked: Annotated[OneDay, Query()], request: Request, history: Published) -> Any:
    """Values on that curve for a firm to check its own against. The first payment is on the curve's date."""
    found = YieldCurve.model_validate_json(_one(history, CURVES, date, asked.revision, "curve"))
    if not _csv(request, asked):
        return found.sample_valuation_table
    table = pl.DataFrame([row.model_dump() for row in found.sample_valuation_table])
    labels = {"valuation_date": found.date, "curve": found.for_discounting().label, "basis": found.basis}
    return _download(
        table.with_columns(**{k: pl.lit(v) for k, v in labels.items()}), f"sample-valuation-table-{found.date}"
    )


@router.get("/curves/{date}/bases", response_model=list[dict[str, Any]])
def bases(date: Day, asked: Annotated[Asked, Query()], request: Request, history: Published) -> Any:
    """How well each mortality basis fits the quotes behind that curve, as `incomevalue bases` gives it."""
    published = _on(history.by_date(CURVES), date, "curve")
    if quoted := YieldCurve.model_validate_json(published).spreads_date:
        published = history.by_date(CURVES).get(quoted, published)
    table = _reviewed(published)
    return _download(table, "bases") if _csv(request, asked) else table.to_dicts()


@lru_cache(maxsize=64)
def _reviewed(published: bytes) -> pl.DataFrame:
    """Empty for a curve that has no quotes of its own day."""
    curve = YieldCurve.model_validate_json(published)
    with suppress(InputError):
        if curve.cells and not curve.spreads_date:
            return review_curve(curve, map(load_basis, SHIPPED))
    return pl.DataFrame()


@router.get("/series")
def series_names(history: Published) -> list[str]:
    """What is published, such as `curve:US`, `index:CA:pay-male-70` and `mortality:CA`."""
    return history.names()


@router.get("/indices", response_model=list[IndexValue])
def latest_indices(asked: Annotated[InMarket, Query()], request: Request, history: Published) -> Any:
    """The latest value of every index."""
    names = [name for name in history.names() if name.startswith(f"index:{asked.market or ''}")]
    values = [IndexValue.model_validate_json(_on(history.by_date(name), "latest", name)) for name in names]
    return _download(_table(values), "indices") if _csv(request, asked) else values


@router.get("/indices/{name}", response_model=list[IndexValue])
def index_history(name: str, asked: Annotated[Period, Query()], request: Request, history: Published) -> Any:
    """One index over time, in the revision in force for each date. `/v1/indices` lists the names."""
    asked.check()
    if asked.weekly and asked.all_revisions:
        refuse("query", "all_revisions", "cannot go with `weekly`")
    series = _in_market(history, "index:{}:" + name.replace("{", "").replace("}", ""), asked.market)
    by_date = history.revisions(series) if asked.all_revisions else history.by_date(series)
    if not by_date:
        raise HTTPException(404, "no index of that name is published in that market; /v1/indices lists them")
    values = [IndexValue.model_validate_json(value) for value in by_date.values()]
    if asked.weekly:
        values = [IndexValue(**row) for row in weekly(_table(values), dt.date.today()).to_dicts()]
    values = [value for value in values if asked.start <= value.date <= asked.end]
    return _download(_table(values), name) if _csv(request, asked) else values


@router.get("/mortality/{date}", response_model=ImpliedMortality)
def implied_mortality(
    date: Day, asked: Annotated[OneDayInMarket, Query()], request: Request, history: Published
) -> Any:
    """The mortality and loading that a day's quotes imply."""
    series = _in_market(history, "mortality:{}", asked.market)
    found = ImpliedMortality.model_validate_json(_one(history, series, date, asked.revision, "implied mortality"))
    return _download(found.table(), f"mortality-{found.date}") if _csv(request, asked) else found


def _table(values: list[IndexValue]) -> pl.DataFrame:
    return pl.DataFrame(
        [value.model_dump() for value in values], list(IndexValue.model_fields), infer_schema_length=None
    )
