"""Describes the columns of a curve file."""

from typing import Literal, get_args

from incomevalue.columns import Column

#: Whether a curve was fitted to the standard's cells, or to whichever cells were quoted.
PanelKind = Literal["standard", "available"]
COLUMNS = (
    Column("term_years", "number", "Needed", unit="y|yrs?|years?"),
    Column("rate_pct", "percent", "Needed: the annual effective spot rate"),
    Column("treasury_pct", "percent", "Its Treasury part"),
    Column("spread_pct", "percent", "And the rest"),
    Column("date", "date", "The day of its market", years=(90, 1), aliases=("curve_date", "as_of")),
    Column("treasury_date", "date", "The day of the Treasury yields", years=(90, 1)),
    Column("spreads_date", "date", "The day of the quotes, if their spreads are carried to a later one", years=(90, 1)),
    Column("basis", "text", "The mortality basis that it goes with", aliases=("mortality_basis", "mortality_table")),
    Column("panel", "choice", "The cells that it was fitted to", get_args(PanelKind)),
    Column("thin", "flag", "Fewer cells or carriers than the standard asks for"),
    Column("made_up", "flag", "Its quotes were made up, so every PVF valued on it is marked as a test"),
)
_OF_A_POINT = ("term_years", "rate_pct", "treasury_pct", "spread_pct")
#: The columns, besides `date`, that describe the whole curve and so are the same for all its points.
WHOLE_CURVE_COLUMNS = [column.name for column in COLUMNS if column.name not in (*_OF_A_POINT, "date")]
