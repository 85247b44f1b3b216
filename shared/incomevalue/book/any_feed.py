"""A carrier's feed is opened here, in any form that it may take: a table, a mainframe extract or a PVF."""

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
    with_names: bool = False,
    needs: Sequence[str] = (),
    also_used: Sequence[str] = (),
) -> OpenFeed:
    """Open a feed, and tell its form from its content.

    A value depends on no name, so names are read only `with_names`. `for_files` keeps what files need: a table's
    names, or a PVF's own records. The other arguments are as for `open_feed`.
    """
    layout = layout or load_layout(options)
    is_extract = layout is not None and layout.copybook is not None
    if is_extract or not is_pvf(source):
        names = for_files or with_names
        return open_feed(
            source, options, on, layout, names=names, for_files=for_files, needs=needs, also_used=also_used
        )
    feed = open_pvf(source, profile, keep_records=for_files, strict=options.strict, with_names=with_names)
    if layout:
        feed.warnings.append(f"{source.name}: is a PVF, so the layout {layout.name} is not used")
    return feed
