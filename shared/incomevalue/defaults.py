"""Several packages need these defaults and phrases. This module imports nothing, so it loads at once."""

STANDARD_BASIS = "a2000"
#: A fit that misprices any cell by more than this is refused.
MAX_ERROR_PCT = 5.0
MOST_SPREAD_DAYS = 366
#: The most contracts in one part of a stored book, and so in one message.
BATCH_ROWS = 20_000
#: The years of the dates that a command or a public function takes for the market or for received files.
USUAL_YEARS = range(1900, 2250)
HTTP_PORT = 8750
#: What clients call a file while they are still sending or fetching it.
UNFINISHED_ENDINGS = (".part", ".partial", ".filepart", ".tmp", ".crdownload")

#: What a starting service's health check says while it waits for the engine. That wait is not held against it.
LOADING_THE_ENGINE = "loading the engine"
COMPILING_THE_ENGINE = "compiling the valuation engine; this is done once after an install, and can take a minute"
