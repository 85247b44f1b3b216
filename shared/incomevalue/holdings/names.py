"""These expressions give the names by which reports and statements call people."""

import polars as pl


def full_name(prefix: str) -> pl.Expr:
    """Join the first and last names in the columns with this prefix. The result is null if there are none."""
    joined = pl.concat_str(f"{prefix}first_name", f"{prefix}last_name", separator=" ", ignore_nulls=True)
    return joined.replace("", None)


#: The name of the contract's owner, or else of its annuitant.
CLIENT_NAME = pl.coalesce(full_name("owner_"), full_name(""))
