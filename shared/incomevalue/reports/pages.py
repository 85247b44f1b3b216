"""What the report and the statements share."""

import re
from pathlib import Path
from unicodedata import category

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from incomevalue.errors import InputError
from incomevalue.files.feeds.layout import small_text
from incomevalue.reports.disclosure import DISCLOSURE


def template(name: str) -> Template:
    loader = PackageLoader(__package__, "")
    return Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True).get_template(name)


def disclosure_from(path: Path | None) -> list[str]:
    """Its paragraphs: the firm's own, from a text file with blank lines between them, or ours."""
    if path is None:
        return [DISCLOSURE]
    if path.is_file() and path.read_bytes()[:4] in (b"PK\x03\x04", b"%PDF", b"{\\rt", b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is a document; save the disclosure as plain text")
    paragraphs = [" ".join(text.split()) for text in re.split(r"\n\s*\n", small_text(path)) if text.strip()]
    if odd := next((letter for text in paragraphs for letter in text if category(letter) == "Cc"), None):
        raise InputError(f"{path}: has the control character {odd!r}; save the disclosure as plain text, in UTF-8")
    if not paragraphs:
        raise InputError(f"{path}: is empty, and Income Value must not be shown without a disclosure")
    return paragraphs
