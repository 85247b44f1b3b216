"""Income Value: the present value of what an income annuity has yet to pay.

    feed = read_feed("book.csv", on=day)
    values = income_value(feed.contracts, on=day, curve=read_curve("curve.csv"))

The names in `__all__` are the public library, and keep working from release to release. The modules beneath are
internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from incomevalue.actuarial.curve import Curve
    from incomevalue.actuarial.mortality import Basis
    from incomevalue.api.contracts import Feed, change_in_value, explain, income_value, read_feed
    from incomevalue.errors import InputError
    from incomevalue.files.bases import load_basis
    from incomevalue.files.curve import read_curve
    from incomevalue.files.options import ReadOptions

__all__ = [
    "Basis",
    "Curve",
    "Feed",
    "InputError",
    "ReadOptions",
    "change_in_value",
    "explain",
    "income_value",
    "load_basis",
    "read_curve",
    "read_feed",
]


def __getattr__(name: str) -> object:
    """Load the library on first use, so that a command which needs none of it starts at once."""
    if name not in __all__:
        raise AttributeError(f"module 'incomevalue' has no attribute {name!r}")
    module = {"read_curve": "files.curve", "load_basis": "files.bases"}.get(name, "api.contracts")
    return getattr(import_module(f"incomevalue.{module}"), name)
