"""A carrier's feed in any form it may take: a table, an extract or a PVF."""

from collections.abc import Sequence
from datetime import date

from incomevalue.files.feeds.layout import Layout
from incomevalue.files.feeds.read import OpenFeed, load_layout, open_feed
from incomevalue.files.options import ReadOptions
from incomevalue.files.source import Source
from incomevalue.pvf.feed import open_pvf
from incomevalue.pvf.lines import is_pvf
from incomevalue.pvf.profile import Profile


def open_any_feed(
    source: Source,
    options: ReadOptions,
    on: date,
    profile: Profile,
    layout: Layout | None = None,
    *,
    for_files: bool = False,
    needs: Sequence[str] = (),
    also_used: Sequence[str] = (),
) -> OpenFeed:
    """`for_files` keeps what only a PVF needs: names, and a PVF's own records. The rest is as for `open_feed`."""
    layout = layout or load_layout(options)
    if (layout and layout.copybook) or not is_pvf(source):
        return open_feed(source, options, on, layout, names=for_files, needs=needs, also_used=also_used)
    feed = open_pvf(source, profile, keep_records=for_files, strict=options.strict)
    if layout:
        feed.warnings.append(f"{source.name}: is a PVF, so the layout {layout.name} is not used")
    return feed
