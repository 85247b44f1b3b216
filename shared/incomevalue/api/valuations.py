"""The arguments that say what contracts are valued on are checked here, and become a Valuation."""

from collections.abc import Sequence
from datetime import date

from incomevalue.actuarial.assumptions import AGE_RULES, AgeRule, Valuation
from incomevalue.actuarial.curve import Curve
from incomevalue.actuarial.mortality import Basis
from incomevalue.api.calls import (
    as_basis,
    as_choice,
    as_date,
    as_instance,
    as_number,
    optional,
)
from incomevalue.files.bases import basis_of, check_basis_named


def as_valuation(
    on: date, curve: Curve, basis: Basis | str | None, cpi: float | None, age: AgeRule = "exact", *, side: str = ""
) -> Valuation:
    """Check the arguments of a public function. `side` is "old" or "new" for one that takes two dates."""
    prefix = f"{side}_" if side else ""
    on = as_date(f"{side}_date" if side else "on", on)
    curve = as_instance(f"{prefix}curve", curve, Curve, "read_curve or fit_curve")
    cpi = optional(as_number, f"{prefix}cpi", cpi)
    basis = basis_of(curve) if basis is None else as_basis(basis)
    return Valuation(on, curve, basis, cpi, as_choice("age", age, AGE_RULES))


def curve_warnings(valuations: Sequence[Valuation], given_basis: Basis | str | None, strict: bool) -> list[str]:
    """Warn where a curve does not belong with its date or its basis, or where a basis had to be assumed."""
    warnings = []
    for valuation in valuations:
        warnings += valuation.warnings()
    if given_basis is None:
        curves = [valuation.curve for valuation in valuations]
        warnings += check_basis_named(curves, "basis=load_basis(...)", strict=strict)
    return warnings
