"""One contract's value as a workbook whose formulas an auditor can follow."""

from pathlib import Path

import polars as pl

from incomevalue.actuarial.assumptions import Valuation
from incomevalue.files.output import add_sheet, new_sheet, new_workbook, whole_file

_COLUMNS = ("date", "years", "amount", "probability", "death_benefit", "death_probability")
_NOTES = (
    "On Payments, the rate, the discount and the present value are formulas: change a rate on Curve and they follow.",
    "probability is the share of the full payment that is expected to be paid: 1 under a guarantee, and otherwise",
    "the chance of survival, with any survivor's share. death_probability is for the time since the row before.",
)


def write_explanation(path: Path, contract: pl.DataFrame, flows: pl.DataFrame, valuation: Valuation) -> None:
    terms = {
        name: cell
        for name, cell in contract.drop("line", "test", strict=False).row(0, named=True).items()
        if cell is not None
    }
    curve, air = valuation.curve, terms.get("air_pct")
    # A last point far out makes the curve flat from its end, and a first at zero flat before its start.
    years = [0.0] if air is not None else sorted({0.0, *curve.terms})
    rates = (
        [air / 100]
        if air is not None
        else [dict(zip(curve.terms, curve.rates, strict=True)).get(t, curve.rates[0]) for t in years]
    )
    points = pl.DataFrame({"term_years": [*years, 1000.0], "rate": [*rates, rates[-1]]})
    knots, levels = (f"Curve!${column}$2:${column}${points.height + 1}" for column in "AB")

    with whole_file(path) as stream, new_workbook(stream) as workbook:
        bold, cents = workbook.add_format({"bold": True}), workbook.add_format({"num_format": "#,##0.00"})
        summary = new_sheet(workbook, "Value")
        summary.set_column(0, 1, 26, workbook.add_format({"align": "left"}))
        summary.write(0, 0, "Income Value", bold)
        total = round(float(flows["present_value"].sum()), 2)
        summary.write_formula(0, 1, f"=ROUND(SUM(Payments!I2:I{flows.height + 2}),2)", cents, total)
        facts = contract.select(**valuation.labels()).row(0, named=True) | terms
        for row, fact in enumerate([*facts.items(), (), *((note,) for note in _NOTES)], 2):
            summary.write_row(row, 0, fact)

        table = flows.select(
            *_COLUMNS,
            rate=pl.col("discount") ** (-1 / pl.col("years")) - 1,
            discount="discount",
            present_value="present_value",
        )
        table = table.with_columns(rate=pl.when(pl.col("years") > 0).then("rate").otherwise(rates[0]))
        payments = add_sheet(workbook, "Payments", table)
        for row, (rate, discount, value) in enumerate(table.select("rate", "discount", "present_value").iter_rows(), 2):
            at = f"MATCH(B{row},{knots},1)"
            t0, t1, r0, r1 = (f"INDEX({column},{at}{step})" for column in (knots, levels) for step in ("", "+1"))
            between = f"{r0}+({r1}-{r0})*(B{row}-{t0})/({t1}-{t0})"
            floored = curve.floor is not None and air is None
            payments.write_formula(
                f"G{row}", f"=MAX({between},{curve.floor})" if floored else f"={between}", None, rate
            )
            payments.write_formula(f"H{row}", f"=(1+G{row})^(-B{row})", None, discount)
            payments.write_formula(f"I{row}", f"=(C{row}*D{row}+E{row}*F{row})*H{row}", cents, value)
        add_sheet(workbook, "Curve", points)
