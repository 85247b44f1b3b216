"""Editing records by the positions in the published layouts, with none of the product's code."""

import polars as pl


def at(line, first, last):
    return line[first - 1 : last]


def put(line, first, text):
    return line[: first - 1] + text + line[first - 1 + len(text) :]


def find(lines, kind, contract):
    return next(n for n, line in enumerate(lines) if line.startswith(f"C{kind}{contract} "))


def edited(lines, kind, contract, first, text):
    number = find(lines, kind, contract)
    return [*lines[:number], put(lines[number], first, text), *lines[number + 1 :]]


def recounted(lines):
    return [put(lines[0], 41, f"{len(lines):012}"), *lines[1:]]


def joined(lines, end="\n"):
    return "".join(line + end for line in lines).encode("latin-1")


def values(contracts):
    return dict(contracts.select("contract_id", "income_value").iter_rows())


def rejects():
    return pl.read_csv("out/feed.rejects.csv", infer_schema=False)
