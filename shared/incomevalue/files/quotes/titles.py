"""Gives each block of a quote table the facts of its own titles, and of the earlier titles that still hold."""

from incomevalue.errors import FormatError
from incomevalue.files.quotes.lines import is_footnote, text_of, title_facts
from incomevalue.files.quotes.prose import read_prose
from incomevalue.files.quotes.split import Block
from incomevalue.files.quotes.wording import Facts
from incomevalue.files.rows import Row

#: The facts that describe a kind of contract.
_KIND_OF_CONTRACT = {"other", "certain_years", "refund", "cola_pct", "lives"}
#: The facts that the titles of one block must agree on.
_MUST_AGREE = (
    "tax_status",
    "frequency",
    "premium",
    "certain_years",
    "cola_pct",
    "first_payment_months",
    "market",
    "date",
)
#: The facts that hold even when the rest of their title gives way, as `Male` does to `Female`.
_LASTING = ("tax_status", "frequency", "market", "region", "premium", "date")
#: The facts that do not tell whose quotes are in a block.
_NOT_IDENTIFYING = ("frequency", "market", "region", "month")


def take_carriers_from_titles(blocks: list[Block]) -> None:
    """Take the last title of each block for its carrier, if there are several and none of them says anything else."""
    if len(blocks) > 1 and all(block.titles and not _identifying_facts(block.titles[-1]) for block in blocks):
        for block in blocks:
            block.facts["carrier"] = text_of(block.titles[-1])


def apply_titles(file_name: str, blocks: list[Block]) -> None:
    """Set each block's `facts` and `unclear`. A title holds until a later one speaks of the same thing."""
    in_force: list[Facts] = []  # one item for each title that still holds
    lasting: Facts = {}
    for block in blocks:
        _refuse_contradictions(file_name, block.titles)
        own = [_identifying_facts(title) for title in block.titles if _identifying_facts(title)]
        if own:
            in_force = _still_in_force(in_force, own) + own
        elif not block.facts:
            has_a_title = not all(is_footnote(title) for title in block.titles)
            titles_tell_blocks_apart = any(facts.keys() - {"premium", "date"} for facts in in_force)
            block.unclear = has_a_title and titles_tell_blocks_apart
        for title in block.titles:
            lasting |= {name: value for name, value in title_facts(title).items() if name in _LASTING}

        inherited: Facts = {}
        for facts in in_force:
            inherited |= facts
        block.facts = inherited | lasting | block.facts


def _still_in_force(earlier: list[Facts], new: list[Facts]) -> list[Facts]:
    """Return those of the earlier titles that the new ones do not replace."""
    new_subjects: set[str] = set()
    for facts in new:
        new_subjects |= _subjects(facts)
    kept = [facts for facts in earlier if _subjects(facts).isdisjoint(new_subjects)]
    latest_is_kept = bool(kept) and kept[-1] is earlier[-1]
    if latest_is_kept and _is_a_kind_of_contract(kept[-1]) and _is_a_kind_of_contract(new[-1]):
        kept.pop()  # one kind of contract replaces another, as when `Life only` follows `2% COLA`
    return kept


def _refuse_contradictions(file_name: str, titles: list[Row]) -> None:
    """Refuse a block whose titles give one of its terms in two ways."""
    first_stated: dict[str, tuple[str, int]] = {}
    for title in titles:
        if is_footnote(title) or text_of(title).lower() == "life":  # which may name the product, and not its guarantee
            continue
        for facts, _ in read_prose(text_of(title)):
            for name in _MUST_AGREE:
                if name not in facts:
                    continue
                value, line = first_stated.setdefault(name, (facts[name], title.line))
                if value != facts[name]:
                    raise FormatError(
                        f"{file_name}: line {title.line} gives {name} = {facts[name]}, but line {line} gives "
                        f"{value}; correct one of them"
                    )


def _identifying_facts(title: Row) -> Facts:
    """Return what a title says that can tell whose quotes are beneath it."""
    return {name: value for name, value in title_facts(title).items() if name not in _NOT_IDENTIFYING}


def _subjects(facts: Facts) -> set[str]:
    """Return what a title speaks of. `Male`, `Female` and `Joint` all answer one question, which is called `sex`."""
    return {"sex" if (name, value) == ("lives", "joint") else name for name, value in facts.items()}


def _is_a_kind_of_contract(facts: Facts) -> bool:
    return _subjects(facts) <= _KIND_OF_CONTRACT
