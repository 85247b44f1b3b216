"""One contract's value is written as a workbook whose formulas an auditor can follow."""

from pathlib import Path
from typing import Any

import polars as pl

from incomevalue.actuarial.assumptions import Valuation
from incomevalue.files.atomic import atomic_file
from incomevalue.files.output import add_sheet, new_workbook

_COLUMNS = ("date", "years", "amount", "probability", "death_benefit", "death_probability")
_CENTS = {"num_format": "#,##0.00"}
_NOTES = (
    "On Payments, the rate, the discount and the present value are formulas: change a rate on Curve and they follow.",
    "probability is the share of the full payment that is expected to be paid: 1 under a guarantee, and otherwise",
    "the chance of survival, with any survivor's share. death_probability is for the time since the row before.",
)


def write_explanation(path: Path, contract: pl.DataFrame, payments: pl.DataFrame, valuation: Valuation) -> None:
    """Write three sheets: the value with the contract's terms, its payments, and the curve."""
    row = contract.drop("line", "test", strict=False).row(0, named=True)
    terms = {name: cell for name, cell in row.items() if cell is not None}
    curve = valuation.curve
    if "air_pct" in terms:  # a variable contract is discounted at its assumed rate, and not on the curve
        points, floor = _curve_points({0.0: terms["air_pct"] / 100}), None
    else:
        points, floor = _curve_points(dict(zip(curve.terms, curve.rates, strict=True))), curve.floor

    with atomic_file(path) as stream, new_workbook(stream) as workbook:
        facts = contract.select(**valuation.labels()).row(0, named=True) | terms
        _add_summary(workbook, payments, facts)
        _add_payments(workbook, payments, points, floor)
        add_sheet(workbook, "Curve", points)


def _curve_points(rates: dict[float, float]) -> pl.DataFrame:
    """List a curve's points, with one at zero and one far out, so that a formula finds it flat beyond its ends."""
    terms = sorted(rates)
    extended = {0.0: rates[terms[0]]} | rates | {1000.0: rates[terms[-1]]}
    return pl.DataFrame(sorted(extended.items()), {"term_years": pl.Float64, "rate": pl.Float64}, orient="row")


def _add_summary(workbook: Any, payments: pl.DataFrame, facts: dict[str, object]) -> None:
    sheet = workbook.add_worksheet("Value")
    sheet.set_column(0, 1, 26, workbook.add_format({"align": "left"}))
    sheet.write(0, 0, "Income Value", workbook.add_format({"bold": True}))
    total = round(float(payments["present_value"].sum()), 2)
    formula = f"=ROUND(SUM(Payments!I2:I{payments.height + 2}),2)"
    sheet.write_formula(0, 1, formula, workbook.add_format(_CENTS), total)
    blank_line = ()
    lines = [*facts.items(), blank_line, *((note,) for note in _NOTES)]
    for number, line in enumerate(lines, 2):
        sheet.write_row(number, 0, line)


def _add_payments(workbook: Any, payments: pl.DataFrame, points: pl.DataFrame, floor: float | None) -> None:
    """Add the payments. Each formula is saved with its result, for programs that do not calculate."""
    years = pl.col("years")
    rate = pl.when(years > 0).then(pl.col("discount") ** (-1 / years) - 1).otherwise(points["rate"][0])
    table = payments.select(*_COLUMNS, rate=rate, discount="discount", present_value="present_value")
    sheet = add_sheet(workbook, "Payments", table)
    cents = workbook.add_format(_CENTS)
    for row, results in enumerate(table.iter_rows(named=True), 2):
        sheet.write_formula(f"G{row}", _rate_formula(row, points.height, floor), None, results["rate"])
        sheet.write_formula(f"H{row}", f"=(1+G{row})^(-B{row})", None, results["discount"])
        sheet.write_formula(f"I{row}", f"=(C{row}*D{row}+E{row}*F{row})*H{row}", cents, results["present_value"])


def _rate_formula(row: int, points: int, floor: float | None) -> str:
    """Write the formula that interpolates the curve at the years in column B."""
    terms = f"Curve!$A$2:$A${points + 1}"
    rates = f"Curve!$B$2:$B${points + 1}"
    place = f"MATCH(B{row},{terms},1)"
    term_before, term_after = f"INDEX({terms},{place})", f"INDEX({terms},{place}+1)"
    rate_before, rate_after = f"INDEX({rates},{place})", f"INDEX({rates},{place}+1)"
    rate = f"{rate_before}+({rate_after}-{rate_before})*(B{row}-{term_before})/({term_after}-{term_before})"
    if floor is None:
        return f"={rate}"
    return f"=MAX({rate},{floor})"
