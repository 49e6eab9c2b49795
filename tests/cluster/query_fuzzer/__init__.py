"""Random queries of random tables, which must do the same with range indexes as without.

To cover more SQL, add rows to the tables of shapes: in `column_types`, `changes`, `operands`, `conditions`,
`buckets`, `aggregates`, `queries` and `runners`. Each row starts with its weight.
"""
