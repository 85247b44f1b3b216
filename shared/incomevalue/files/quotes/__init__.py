"""Reads tables of quotes, as people publish them.

`read.read_quotes` is the entry point. It works in four steps:

1. `blocks` takes the table apart into blocks and remarks, with the help of `split`, `titles` and `lines`.
2. `unpivot` gives each income a row of its own, by what `headers` and `worded_cells` make of the columns.
3. `reconcile` applies the `remarks` to the typed quotes, and refuses a table that contradicts itself.
4. `read` sets aside the kinds of contract that are not priced, and checks the rest.

Words become facts in `wording`, for a label, and in `prose`, `frequency` and `places`, for a sentence.
"""
