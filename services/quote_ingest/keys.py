"""These hashes are quote-ingest's working state in Redis. All of it follows from the log.

The number in a key is the format version that introduced it.
"""

from incomevalue.messaging.events import INGEST

#: The market data, each hash with a table for each market and period.
QUOTES = f"{INGEST}:1:quotes"
CURVES = f"{INGEST}:2:curves"
YIELDS = f"{INGEST}:1:yields"
CPI = f"{INGEST}:3:cpi"
#: The report on each accepted file, by the digest of the file's rows.
SEEN = f"{INGEST}:1:seen"
#: The withdrawn submissions, each with the submission that withdrew it.
WITHDRAWN = f"{INGEST}:2:withdrawn"
#: The last report on each submission, by its subject.
REPORTS = f"{INGEST}:3:reports"
#: The subject of each submission, by its `received`, which no two may share.
RECEIVED = f"{INGEST}:3:received"
#: The curve's rules in the field `rules`, and how far the log has been applied in the field `position`.
COUNTERS = f"{INGEST}:1:counters"

ALL = (QUOTES, CURVES, YIELDS, CPI, SEEN, WITHDRAWN, REPORTS, RECEIVED, COUNTERS)
