"""The codes that say why a row was rejected.

A reject's `reason` is a sentence for a person, and its wording may change. Its `code` is for a program. Codes are
public: a release may add one, and never renames or removes one.
"""

from enum import StrEnum
from typing import Self


class RejectCode(StrEnum):
    """The kind of fault. A reject's `column` says where it is."""

    meaning: str

    def __new__(cls, code: str, meaning: str = "") -> Self:
        member = str.__new__(cls, code)
        member._value_ = code
        member.meaning = meaning
        return member

    MALFORMED_ROW = "malformed_row", "The row as a whole cannot be read, as when it has too many cells"
    UNREADABLE = "unreadable", "The cell is not a date, a number or a choice that can be read with certainty"
    UNKNOWN_CODE = "unknown_code", "The layout or the PVF profile does not list this code"
    MISSING = "missing", "A value that is needed is empty, or is a filler such as N/A"
    OUT_OF_RANGE = "out_of_range", "The value is outside what the column allows"
    IMPLAUSIBLE = "implausible", "The value is probably a mistake, such as a fraction where a percentage belongs"
    CONTRADICTORY = "contradictory", "The value cannot go together with another in the same row or contract"
    DATES_OUT_OF_ORDER = "dates_out_of_order", "The date is before one that it must follow, such as a birth"
    IN_THE_FUTURE = "in_the_future", "The date is after the valuation date or, in a market file, after today"
    DUPLICATE = "duplicate", "The same contract, record or observation is given more than once"
    OTHER_STREAM_REJECTED = "other_stream_rejected", "Another payout of the same contract was rejected"
    UNUSED_TERM = "unused_term", "A column that is not used states a term of the contract"
    UNSUPPORTED_TERM = "unsupported_term", "The row states a term that cannot be valued"
    NO_CPI_RATE = "no_cpi_rate", "The contract follows prices, and no current CPI rate was given"
    TOO_OLD = "too_old", "An annuitant would be older than 115 and still alive"
    AGE_NOT_IN_TABLE = "age_not_in_table", "The mortality table does not cover an annuitant's age"
    OUTLASTS_CONTRACT = "outlasts_contract", "A guarantee or a refund runs past the contract's last payment"
    PAST_THE_HORIZON = "past_the_horizon", "The contract would pay more than 120 years from now"
    DOES_NOT_FIT_PVF = "does_not_fit_pvf", "A PVF has no room or no code for the value"
    PARTY_NOT_ALLOWED = "party_not_allowed", "The carrier or the distributor is not one that this feed may name"
    REJECTED_BY_NSCC = "rejected_by_nscc", "The received record has NSCC's own reject code"
    UNSPECIFIED = "unspecified", "A release that had no codes rejected the row, in a run that an upgrade interrupted"
