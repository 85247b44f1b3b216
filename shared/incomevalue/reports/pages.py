"""This module loads what the report's page and the statements share: their templates and the disclosure."""

import re
from pathlib import Path
from unicodedata import category

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from incomevalue.errors import FormatError
from incomevalue.files.feeds.layout import read_small_text
from incomevalue.reports.disclosure import DISCLOSURE

#: The first four bytes of a .docx, a PDF, an RTF file and a .doc.
_DOCUMENT_SIGNATURES = (b"PK\x03\x04", b"%PDF", b"{\\rt", b"\xd0\xcf\x11\xe0")


def load_template(name: str) -> Template:
    """Load one of this package's templates. It escapes all text, and fails on a name that it was not given."""
    loader = PackageLoader(__package__, "")
    return Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True).get_template(name)


def load_disclosure(path: Path | None) -> list[str]:
    """Return the paragraphs of a firm's own disclosure, which has blank lines between them, or else of ours."""
    if path is None:
        return [DISCLOSURE]
    if path.is_file() and path.read_bytes().startswith(_DOCUMENT_SIGNATURES):
        raise FormatError(f"{path}: is a document; save the disclosure as plain text")
    blocks = re.split(r"\n\s*\n", read_small_text(path))
    paragraphs = [" ".join(block.split()) for block in blocks if block.strip()]
    for character in "".join(paragraphs):
        if category(character) == "Cc":
            raise FormatError(
                f"{path}: has the control character {character!r}; save the disclosure as plain text, in UTF-8"
            )
    if not paragraphs:
        raise FormatError(f"{path}: is empty, and Income Value must not be shown without a disclosure")
    return paragraphs
