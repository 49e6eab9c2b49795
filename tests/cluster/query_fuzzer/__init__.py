"""Random queries of random tables, which must do the same with range indexes as without.

To cover more SQL, add rows to the tables of shapes. Each row starts with its weight.

    The data    `column_types`, `layouts`, `indexes`, `dimensions`, `changes`
    A query     `operands`, `terms`, `cases`, `conditions`, `buckets`, `aggregates`, `builtin_aggregates`,
                `joins`, `series`, `on_top`, `queries`
    Its run     `modes`, `runners`
"""
