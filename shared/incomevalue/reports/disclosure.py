"""The disclosure must stand beside an Income Value wherever a client may see it."""

DISCLOSURE = (
    "Income Value is an estimate of what an annuity's remaining payments are worth on the valuation date, worked out "
    "from a standard mortality table and market interest rates. It is not a cash value: it cannot be withdrawn, "
    "surrendered or borrowed against, and it is not a death benefit. It takes no account of anyone's health. It moves "
    "with interest rates and falls as payments are made, while the payments that the contract promises stay the same."
)
