"""From files as people save them to dated columns or holdings. Nothing is dropped in silence.

`formats` turns any file into rows of cells. From there:

- `reader.read_table` reads a history. `layout` finds the data, `headers` the names, and `timeline`
  and `calendars` the dates. `long`, `by_rows` and `vectors` read the other shapes of table.
- `holdings.read_book` reads what is held. `holdings_grid` finds the table, `holdings_columns` its
  amounts and `holdings_lines` its lines. `holdings._read_table` lists the checks that follow.
"""
