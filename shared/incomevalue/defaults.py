"""The defaults that more than one place needs. It imports nothing, so that the command line can show them."""

STANDARD_BASIS = "a2000"
#: A fit that misprices any cell by more than this is refused.
MAX_ERROR_PCT = 5.0
MOST_SPREAD_DAYS = 366
#: The most contracts in one part of a stored book, and so in one message.
BATCH_ROWS = 20_000
HTTP_PORT = 8750
