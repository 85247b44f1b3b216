"""These are the terms of a contract that a PVF does not simply carry as one column in one field.

Each function gives one term in both directions: the fields that are written from a feed's columns, the columns that
are read from a received file's fields, and the rules that those fields must pass. A coded field is written and read
here as its meaning, which the caller encodes or has decoded. A new term's function goes in `_TERMS`.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import polars as pl

from incomevalue.actuarial.contracts import COLA_TYPES, DEATHS, FORMS, IMMEDIATE_MONTHS, REFUNDS
from incomevalue.actuarial.two_lives import SURVIVOR_RULES, Alive, Pays
from incomevalue.columns import for_every_choice
from incomevalue.pvf.carried import as_percent
from incomevalue.pvf.profile import Profile, require_shipped_codes
from incomevalue.reject_codes import RejectCode
from incomevalue.rejects import Rule

c = pl.col
#: The meaning of a date qualifier that says that someone has died, and not who.
A_DEATH = "a death"
#: What these fields are taken to mean when they are blank, so that a profile needs no code for that meaning.
BLANK_MEANS = {"lives": "single", "payout_type": "fixed", "change_type": "compound"}


class Term(NamedTuple):
    """A term says how some columns become fields, and how those fields become the columns again."""

    #: The value of each field, from a feed's columns.
    written: dict[str, pl.Expr]
    #: The value of each column, from the fields of a received payout and of its contract.
    read: dict[str, pl.Expr]
    #: The rules that those fields must pass before they are read.
    rules: list[Rule]


def _meaning_where(meaning: str, when: pl.Expr) -> pl.Expr:
    """Return a meaning where the condition holds, and null elsewhere."""
    return pl.when(when).then(pl.lit(meaning))


def _is_blank_or_zero(field: str) -> pl.Expr:
    return c(field).fill_null(0) == 0


# The form and the refund, which share the field `payout_option`

#: The first word of each form's payout option. The field `lives` tells a joint annuity from a life annuity.
_OPTION_FOR_FORM = for_every_choice(
    FORMS, {"life": "life", "joint": "life", "certain": "certain", "temporary": "temporary"}
)


def _payout_options() -> dict[str, tuple[str, str | None]]:
    """Return the single-life form and the refund that each payout option stands for, such as `life cash`."""
    options: dict[str, tuple[str, str | None]] = {}
    for form in _OPTION_FOR_FORM.values():
        options[form] = (form, None)
        if form != "certain":  # The contract rules allow a period certain no refund.
            for refund in REFUNDS:
                options[f"{form} {refund}"] = (form, refund)
    require_shipped_codes("payout_option", options)
    options["life certain"] = ("life", None)  # Only a firm's own list has this one.
    return options


_OPTIONS = _payout_options()
_FORM_OF_OPTION = {option: form for option, (form, _) in _OPTIONS.items()}
_REFUND_OF_OPTION = {option: refund for option, (_, refund) in _OPTIONS.items()}

_IS_JOINT_FORM = c("form") == "joint"
_IS_JOINT_PAYOUT = (c("lives") == "joint") & (c("payout_option") != "certain")
_HAS_JOINT_ANNUITANT = c("joint_birth_date").is_not_null()
#: Whether a received payout's contract has others too. What the contract gives once may then belong to any of them.
_IS_ONE_OF_SEVERAL = c("stream").is_not_null()


def _form(profile: Profile) -> Term:
    """Give the payout option and the number of lives. A firm's list may tell `life certain` from life only."""
    first_word = c("form").replace_strict(_OPTION_FOR_FORM, return_dtype=pl.String)
    option = pl.concat_str(first_word, "refund", separator=" ", ignore_nulls=True)
    if profile.has("payout_option", "life certain"):
        option = _meaning_where("life certain", (option == "life") & (c("certain_months") > 0)).fill_null(option)

    single_life_form = c("payout_option").replace_strict(_FORM_OF_OPTION, return_dtype=pl.String)
    return Term(
        written={"payout_option": option, "lives": _meaning_where("joint", _IS_JOINT_FORM).fill_null("single")},
        read={
            "form": _meaning_where("joint", _IS_JOINT_PAYOUT).fill_null(single_life_form),
            "joint_sex": _if_it_belongs("joint_sex", _IS_JOINT_PAYOUT),
            "joint_birth_date": _if_it_belongs("joint_birth_date", _IS_JOINT_PAYOUT),
        },
        rules=[
            Rule(RejectCode.MISSING, "payout_option", c("payout_option").is_null(), "is blank"),
            # The form `joint` needs no last payment, so without this rule such a payout would be valued for life.
            Rule(
                RejectCode.MISSING,
                "last_payment_date",
                _IS_JOINT_PAYOUT & (single_life_form == "temporary") & c("last_payment_date").is_null(),
                "is empty, and a temporary annuity needs it",
            ),
        ],
    )


def _if_it_belongs(column: str, belongs_to_this_payout: pl.Expr) -> pl.Expr:
    """Return a value that the contract gives once, if this is its only payout or the one that the value is for."""
    return pl.when(~_IS_ONE_OF_SEVERAL | belongs_to_this_payout).then(column)


def _deaths(profile: Profile) -> Term:
    """Give the dates of death. One that does not say whose it is can be used only if there is one life."""
    repeats_no_named_death = pl.all_horizontal(c(*DEATHS).ne_missing(c(A_DEATH)))
    cannot_be_the_annuitants = _HAS_JOINT_ANNUITANT | c("death_date").is_not_null()
    return Term(
        written={},
        read={
            "death_date": pl.coalesce("death_date", pl.when(~_HAS_JOINT_ANNUITANT).then(A_DEATH)),
            "joint_death_date": _if_it_belongs("joint_death_date", _IS_JOINT_PAYOUT),
        },
        rules=[
            Rule(
                RejectCode.MISSING,
                "status",
                (c("status") == "death") & pl.all_horizontal(c(*DEATHS, A_DEATH).is_null()),
                "reports a death, but record 13-06 gives no date of death",
            ),
            Rule(
                RejectCode.UNREADABLE,
                A_DEATH,
                c(A_DEATH).is_not_null() & repeats_no_named_death & cannot_be_the_annuitants,
                "does not say whose it is; list its qualifier as death_date or joint_death_date in the profile",
            ),
        ],
    )


def _certain_period(profile: Profile) -> Term:
    """Give the certain period, in the first unit that the profile has and that makes it a whole number."""
    count_in_unit = {
        "months": c("certain_months"),
        "years": c("certain_months") / 12,
        "payments": c("certain_months").cast(pl.Int64) * c("frequency") / 12,
    }
    whole_counts = []
    units = []
    for unit, count in count_in_unit.items():
        if profile.has("certain_unit", unit):
            is_whole = count.round(6) % 1 == 0
            whole_counts.append(pl.when(is_whole).then(count.round()))
            units.append(_meaning_where(unit, is_whole))
    # If no unit will do, the profile lacks months. Asking for months then rejects the contract for want of a code.
    units.append(_meaning_where("months", c("certain_months").is_not_null()))

    period = c("certain_period")
    months = pl.coalesce(
        pl.when(certain_unit="years").then(period * 12),
        pl.when(certain_unit="payments").then(period * 12 // c("frequency").cast(pl.Int64)),
        period,
    )
    rules = [
        Rule(
            RejectCode.MISSING,
            "certain_period",
            (c("payout_option") == "life certain") & _is_blank_or_zero("certain_period"),
            "is blank",
        ),
        Rule(
            RejectCode.MISSING,
            "certain_unit",
            (period > 0) & c("certain_unit").is_null(),
            "is blank, beside a certain period",
        ),
    ]
    if profile.has("payout_option", "life certain"):
        rules.append(
            Rule(
                RejectCode.CONTRADICTORY,
                "certain_period",
                (c("payout_option") == "life") & (period > 0),
                "is given, but the payout option is life only",
            )
        )
    return Term(
        written={"certain_period": pl.coalesce(whole_counts), "certain_unit": pl.coalesce(units)},
        read={"certain_months": months},
        rules=rules,
    )


def _refund(profile: Profile) -> Term:
    """Give the refund's share of the premium. Its kind is read here too, and is written in the payout option."""
    refund = c("payout_option").replace_strict(_REFUND_OF_OPTION, return_dtype=pl.String)
    has_refund = c("payout_option").is_in([option for option, kind in _REFUND_OF_OPTION.items() if kind])
    return Term(
        written={"premium_returned": pl.when(c("refund").is_not_null()).then(c("refund_pct") / 100)},
        read={
            "refund": refund,
            "refund_pct": pl.when(c("premium_returned") > 0).then(as_percent(c("premium_returned"))),
            "paid_to_date": pl.when(~_IS_ONE_OF_SEVERAL).then("paid_to_date"),
        },
        rules=[
            Rule(
                RejectCode.MISSING,
                "premium_returned",
                _IS_ONE_OF_SEVERAL & has_refund & _is_blank_or_zero("premium_returned"),
                "must say this payout's share of the contract's premium",
            ),
            Rule(
                RejectCode.MISSING,
                "paid_to_date",
                _IS_ONE_OF_SEVERAL & has_refund & c("paid_to_date").is_not_null(),
                "is for all the contract's payouts, and this one's refund needs its own",
            ),
            Rule(
                RejectCode.CONTRADICTORY,
                "premium_returned",
                (c("premium_returned") > 0) & ~has_refund,
                "is given, but the payout option has no refund",
            ),
        ],
    )


def is_deferred() -> pl.Expr:
    """Return whether a feed's row is deferred, as its column `deferred` says or else as its other terms show.

    Where the feed gives neither that nor an issue date, no value depends on the answer, because the engine has
    rejected any contract whose value would.
    """
    issued_by = c("issue_date").fill_null(pl.min_horizontal("as_of", *DEATHS))
    starts_late = c("first_payment_date") > issued_by.dt.offset_by(f"{IMMEDIATE_MONTHS}mo")
    has_death_benefit = c("deferral_death_benefit").fill_null(0) > 0
    return c("deferred").fill_null(starts_late | has_death_benefit)


def _deferral(profile: Profile) -> Term:
    """Give the product type, from a column `deferred` that `is_deferred` has filled in."""
    product_type = pl.coalesce(_meaning_where("deferred", c("deferred")), _meaning_where("immediate", ~c("deferred")))
    deferred_by_type = {"deferred": True, "immediate": False, "other": None}
    has_not_begun = c("first_payment_date") > c("valuation_date")
    return Term(
        written={"product_type": product_type},
        read={
            "deferred": c("product_type").replace_strict(deferred_by_type, return_dtype=pl.Boolean),
            "issue_date": _if_it_belongs("issue_date", c("starts_first")),
            "deferral_death_benefit": pl.when(~_IS_ONE_OF_SEVERAL).then("deferral_death_benefit"),
        },
        rules=[
            Rule(
                RejectCode.MISSING,
                "deferral_death_benefit",
                _IS_ONE_OF_SEVERAL & (c("deferral_death_benefit") > 0) & has_not_begun,
                "is for all the contract's payouts, and this one, which has not begun, needs its own",
            )
        ],
    )


def _variable_payments(profile: Profile) -> Term:
    """Give the payout type and the assumed investment return, which only a variable payout has."""
    is_variable = c("payout_type") == "variable"
    return Term(
        written={
            "payout_type": _meaning_where("fixed", c("air_pct").is_null()).fill_null("variable"),
            "assumed_interest": c("air_pct") / 100,
        },
        read={"air_pct": pl.when(is_variable).then(as_percent(c("assumed_interest")))},
        rules=[
            Rule(RejectCode.MISSING, "assumed_interest", is_variable & c("assumed_interest").is_null(), "is blank"),
            Rule(
                RejectCode.MISSING,
                "payout_type",
                (c("assumed_interest") > 0) & c("payout_type").is_null(),
                "is blank, beside an assumed rate",
            ),
        ],
    )


# The survivor rule

#: Record 13-11 has an adjustment and a share for each life's death. This is the state that each death leaves.
_STATE_AFTER_DEATH = {"primary": Alive.JOINT_ONLY, "joint": Alive.PRIMARY_ONLY}


def _check_survivor_rules_can_be_written() -> None:
    """Raise NotImplementedError for a rule that differs from the others in a state that has no field."""
    for name, rule in SURVIVOR_RULES.items():
        if rule[Alive.BOTH] is not Pays.FULL or rule[Alive.NEITHER] is not Pays.NOTHING:
            raise NotImplementedError(f"record 13-11 cannot hold the survivor rule {name}")


_check_survivor_rules_can_be_written()


def _percent_paid(pays: Pays, survivor_pct: pl.Expr) -> pl.Expr:
    return {Pays.FULL: pl.lit(100.0), Pays.REDUCED: survivor_pct, Pays.NOTHING: pl.lit(0.0)}[pays]


def _share_to_write(whose_death: str) -> pl.Expr:
    """Return the share of the payment that a feed's row keeps after this life's death."""
    survivor_pct = c("survivor_pct").fill_null(100)
    by_rule = []
    for name, rule in SURVIVOR_RULES.items():
        pays = rule[_STATE_AFTER_DEATH[whose_death]]
        by_rule.append(pl.when(reduces_on=name).then(_percent_paid(pays, survivor_pct)))
    # A row may leave `reduces_on` empty only if nothing is reduced.
    return pl.coalesce(*by_rule, 100.0) / 100


def _percent_kept(whose_death: str) -> pl.Expr:
    """Return the percentage of the payment that a received payout keeps after this life's death."""
    adjustment = c(f"{whose_death}_adjustment")
    share = c(f"{whose_death}_share")
    kept = (
        pl.when(adjustment.is_null())
        .then(1.0)
        .when(adjustment == "share kept")
        .then(share)
        .when(adjustment == "share cut")
        .then(1 - share)
    )
    return as_percent(kept)


def _read_survivor_rule() -> tuple[pl.Expr, pl.Expr]:
    """Return `reduces_on` and `survivor_pct`, or nulls if no rule pays what the received fields say.

    Where several rules pay the same, as they do when nothing is reduced, the first in their table is given.
    """
    kept = {state: _percent_kept(whose_death) for whose_death, state in _STATE_AFTER_DEATH.items()}
    names = []
    percentages = []
    for name, rule in SURVIVOR_RULES.items():
        reduced = [percent for state, percent in kept.items() if rule[state] is Pays.REDUCED]
        survivor_pct = reduced[0] if reduced else pl.lit(100.0)
        agrees = [percent == _percent_paid(rule[state], survivor_pct) for state, percent in kept.items()]
        matches = pl.all_horizontal(_IS_JOINT_PAYOUT, *agrees)
        names.append(_meaning_where(name, matches))
        percentages.append(pl.when(matches).then(survivor_pct))
    return pl.coalesce(names), pl.coalesce(percentages)


def _survivor(profile: Profile) -> Term:
    """Give what is paid after each life's death: as the share kept if the profile can say so, or else the share cut."""
    writes_share_kept = profile.has("survivor_adjustment", "share kept")
    written = {}
    rules = []
    for whose_death in _STATE_AFTER_DEATH:
        adjustment = f"{whose_death}_adjustment"
        share = f"{whose_death}_share"
        kept = _share_to_write(whose_death)
        written[adjustment] = _meaning_where("share kept" if writes_share_kept else "share cut", _IS_JOINT_FORM)
        written[share] = pl.when(_IS_JOINT_FORM).then(kept if writes_share_kept else 1 - kept)

        only_one_is_given = pl.when(c(adjustment).is_null()).then(c(share) > 0).otherwise(c(share).is_null())
        rules.append(
            Rule(
                RejectCode.MISSING,
                adjustment,
                _IS_JOINT_PAYOUT & only_one_is_given,
                "and its percentage must be given together",
            )
        )

    reduces_on, survivor_pct = _read_survivor_rule()
    rules.append(
        Rule(
            RejectCode.UNSUPPORTED_TERM,
            "joint_share",
            _IS_JOINT_PAYOUT & reduces_on.is_null(),
            "must leave the full payment, or the same share as the primary's death does",
        )
    )
    return Term(written, {"reduces_on": reduces_on, "survivor_pct": survivor_pct}, rules)


# Increases

#: The choices of `cola_type` that are written as the change type of the same name. `none` leaves that field blank.
_CHANGE_TYPES = [cola_type for cola_type in COLA_TYPES if cola_type != "none"]
require_shipped_codes("change_type", _CHANGE_TYPES)


def _increases(profile: Profile) -> Term:
    """Give the kind of yearly change, its rate and its direction. The rate's field has no sign."""
    cola_type = pl.coalesce(c("cola_type").cast(pl.String), _meaning_where("compound", c("cola_pct").is_not_null()))
    sign = pl.when(change_direction="down").then(-1).otherwise(1)

    in_another_month = c("change_date").dt.month() != c("first_payment_date").dt.month()
    latest_known_date = pl.max_horizontal("valuation_date", "as_of", "first_payment_date")
    skips_a_year = c("change_date") > latest_known_date.dt.offset_by("1y")
    return Term(
        written={
            "change_type": pl.when(cola_type != "none").then(cola_type),
            "change_direction": _meaning_where("down", c("cola_pct") < 0),
            "increase": c("cola_pct").abs() / 100,
        },
        read={"cola_type": c("change_type"), "cola_pct": as_percent(c("increase")) * sign},
        rules=[
            Rule(
                RejectCode.UNSUPPORTED_TERM,
                "change_date",
                in_another_month | skips_a_year,
                "only increases on each anniversary of the first payment can be valued",
            ),
            Rule(
                RejectCode.UNSUPPORTED_TERM,
                "change_amount",
                c("change_amount") > 0,
                "a change by a fixed amount cannot be valued",
            ),
        ],
    )


def _as_of(profile: Profile) -> Term:
    """Give the date on which the payment was true. Without a date of its own, that is record 10's."""
    return Term(written={}, read={"as_of": c("as_of").fill_null(c("valuation_date"))}, rules=[])


#: A payout that breaks several rules is rejected under the first, in this order.
_TERMS: tuple[Callable[[Profile], Term], ...] = (
    _form,
    _deaths,
    _certain_period,
    _refund,
    _deferral,
    _variable_payments,
    _survivor,
    _increases,
    _as_of,
)


@lru_cache(maxsize=4)
def all_terms(profile: Profile) -> Term:
    """Return all the terms together, as this profile can say them."""
    together = Term({}, {}, [])
    for make_term in _TERMS:
        term = make_term(profile)
        together.written.update(term.written)
        together.read.update(term.read)
        together.rules.extend(term.rules)
    return together
