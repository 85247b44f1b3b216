"""Every command is listed here, so that `--help` can show them all without loading any."""

from typing import NamedTuple


class Command(NamedTuple):
    """This is a command's line in the list. Its own `--help` comes from its function."""

    name: str
    #: The module in this package, a dot, and the function.
    function: str
    summary: str
    #: The heading that it is listed under.
    panel: str


def _panel(heading: str, *commands: tuple[str, str, str]) -> list[Command]:
    return [Command(name, function, summary, heading) for name, function, summary in commands]


COMMANDS = [
    *_panel(
        "The system",
        ("demo", "demo.demo", "Run the samples through the whole system."),
        ("init", "register.init", "Make a home folder with safe settings."),
        ("participant add", "register.add", "Register a participant, or change its entry."),
        ("participant list", "register.list_", "List the register."),
        ("participant remove", "register.remove", "Take a participant out of the register."),
        ("up", "up.up", "Run the whole system on this machine."),
        ("serve", "serve.serve", "Run one service, as a container does."),
        ("deploy-files", "deploy_files.deploy_files", "Write the files for Compose, Redis and Prometheus."),
        ("submit", "operate.submit", "Submit market files, curves or carriers' feeds."),
        ("status", "operate.status", "Show runs, feeds, the backlog and failures."),
        ("watch", "operate.watch", "Print each value as it is published."),
    ),
    *_panel(
        "Operating it",
        ("release", "operate.release", "Let a held feed or run go on."),
        ("retry", "operate.retry", "Try failed work again."),
        ("discard", "operate.discard", "Give up on a feed, a run, a market file or a dead letter."),
        ("withdraw", "operate.withdraw", "Take a market file back."),
        ("revalue", "operate.revalue", "Value a carrier's stored book again."),
        ("repeat", "repeat.repeat", "Repeat a delivered run, and confirm its values."),
    ),
    *_panel(
        "Contracts, with no server",
        ("layout", "layout.layout", "Draft the file that describes a carrier's own export."),
        ("value", "value.value", "Value each contract in a feed."),
        ("reconcile", "value.reconcile", "List where a carrier's own values differ from ours."),
        ("explain", "explain.explain", "Show one contract's value, payment by payment."),
        ("audit-table", "explain.audit_table", "Give the Sample Valuation Table."),
        ("pvf write", "pvf_write.write", "Value a feed, and write its files."),
        ("pvf read", "pvf_read.read", "List each contract's Income Value."),
        ("pvf check", "pvf_read.check", "Report a file's problems, by line and position."),
        ("report", "report.report", "Turn PVFs into a report of assets under management."),
        ("statement", "report.statement", "Write a page for each client's account."),
        ("change", "change.change", "Say why each contract's value moved."),
    ),
    *_panel(
        "The market, with no server",
        ("curve", "curve.curve", "Build the Income Annuity Yield Curve."),
        ("bases", "curve.bases", "Fit the curve on each mortality basis."),
        ("index", "index.index", "Work out PAY and the implied longevity yields."),
        ("longevity-yield", "index.longevity_yield", "Compare buying an annuity now with waiting."),
        ("implied", "implied.implied", "Find the mortality and loading that quotes imply."),
        ("indexation", "indexation.indexation", "Price inflation protection."),
        ("regimes", "indexation.regimes", "Fit the three inflation regimes to a price index."),
    ),
]

#: The summaries of the first words of two-word commands.
GROUPS = {
    "pvf": "Write, read and check PVF files.",
    "participant": "Keep the register of carriers, distributors and senders of market files.",
}
