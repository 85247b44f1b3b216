"""Income Value: the present value of what an income annuity has yet to pay.

    feed = read_feed("book.csv", on=day)
    values = income_value(feed.contracts, on=day, curve=read_curve("curve.csv"))

The names in `__all__` are the public library, and keep working from release to release. The modules beneath are
internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from incomevalue.actuarial.curve import Curve as Curve
    from incomevalue.actuarial.mortality import Basis as Basis
    from incomevalue.api.feeds import Feed as Feed
    from incomevalue.api.feeds import read_feed as read_feed
    from incomevalue.api.feeds import write_pvf as write_pvf
    from incomevalue.api.market import fit_curve as fit_curve
    from incomevalue.api.market import indices as indices
    from incomevalue.api.received import Report as Report
    from incomevalue.api.received import check_pvf as check_pvf
    from incomevalue.api.received import read_pvf as read_pvf
    from incomevalue.api.received import report as report
    from incomevalue.api.received import statements as statements
    from incomevalue.api.values import change_in_value as change_in_value
    from incomevalue.api.values import explain as explain
    from incomevalue.api.values import income_value as income_value
    from incomevalue.errors import AmbiguityError as AmbiguityError
    from incomevalue.errors import ArgumentError as ArgumentError
    from incomevalue.errors import FormatError as FormatError
    from incomevalue.errors import InputError as InputError
    from incomevalue.errors import InputWarning as InputWarning
    from incomevalue.errors import MarketDataError as MarketDataError
    from incomevalue.errors import RejectedError as RejectedError
    from incomevalue.errors import StrictError as StrictError
    from incomevalue.files.bases import load_basis as load_basis
    from incomevalue.files.curve import read_curve as read_curve
    from incomevalue.files.options import ReadOptions as ReadOptions
    from incomevalue.reject_codes import RejectCode as RejectCode

#: The public names, by the module that defines them. Type checkers cannot read this, so they have the imports above.
_PUBLIC = {
    "actuarial.curve": ["Curve"],
    "actuarial.mortality": ["Basis"],
    "api.feeds": ["Feed", "read_feed", "write_pvf"],
    "api.market": ["fit_curve", "indices"],
    "api.received": ["Report", "check_pvf", "read_pvf", "report", "statements"],
    "api.values": ["change_in_value", "explain", "income_value"],
    "errors": [
        "AmbiguityError",
        "ArgumentError",
        "FormatError",
        "InputError",
        "InputWarning",
        "MarketDataError",
        "RejectedError",
        "StrictError",
    ],
    "files.bases": ["load_basis"],
    "files.curve": ["read_curve"],
    "files.options": ["ReadOptions"],
    "reject_codes": ["RejectCode"],
}

if not TYPE_CHECKING:
    __all__ = sorted(name for names in _PUBLIC.values() for name in names)

    def __getattr__(name: str) -> object:
        """Load each name on its first use, so that importing the package is instant."""
        for module, names in _PUBLIC.items():
            if name in names:
                return getattr(import_module(f"incomevalue.{module}"), name)
        raise AttributeError(f"module 'incomevalue' has no attribute {name!r}")

    def __dir__() -> list[str]:
        """List the public names, for completion in an editor or a notebook."""
        return __all__
