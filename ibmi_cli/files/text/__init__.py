"""Numbers in lines of text, for the formats that are text and for the cells of a sheet.

Bytes → `lines` → `cells` → a `table` of rows → the one of the `layouts` that fits (`square` is the
commonest) → a matrix, with the `precision` that it was printed to. `sheet` stops at cells: for
tables of points, and for writing. `keyed` reads what is no such table, but a line for each entry
with its labels. `leftovers` looks at the lines that either did not use, and `faults` words the
refusals of both.
"""
