"""The functions that manage range indexes."""

from ..catalog import LEGACY
from ..step import NotApplicable, Step

MOST_INDEXES = 4


def create(call):
    def template(scene):
        scene.require(LEGACY)
        if len(scene.catalog.indexes) >= MOST_INDEXES:
            raise NotApplicable
        return f"""{call}('<{{root}}|{{root}}|{{root}}|{{any_table}}>', '{{k}}', '{{v}}'
            <||, ARRAY['mode']|, ARRAY['select']> <||, group_column := '{{g}}'> <|||, filter := 'id % 3 != 0'>
            <||, epsilon := 0.5, alpha := 0.05>, index_name := 'index_{{new}}')"""

    return template


def create_again(scene):
    index = scene.legacy_index
    group = f", group_column := '{index.group}'" if index.group else ""
    return f"""SELECT create_range_index('{index.table}', '{index.key}', '{index.value}'{group},
               index_name := '<{index.name}|{index.name}|index_{{new}}>', if_not_exists := true)"""


CREATE = Step("create_range_index", create("SELECT create_range_index"), 2)
MAINTENANCE = [
    Step("rebuild_range_index", "SELECT rebuild_range_index('{index.name}')", 2),
    Step("compact_range_index", "SELECT compact_range_index('{index.name}')", 6),
]
STEPS = [
    CREATE,
    *MAINTENANCE,
    # One that meets a lock half way leaves an invalid index.
    Step(
        "create_range_index_concurrently",
        create("CALL create_range_index_concurrently"),
        0.7,
        needs_no_transaction=True,
        may_invalidate=True,
    ),
    Step("create_range_index, if_not_exists", create_again, 0.5),
    Step(
        "drop_range_index",
        "SELECT drop_range_index('{legacy_index.name}'<|, if_exists := true>)",
        0.7,
        may_drop_index=True,
    ),
    Step(
        "drop_range_index_concurrently",
        "CALL drop_range_index_concurrently('{legacy_index.name}')",
        needs_no_transaction=True,
        may_drop_index=True,
    ),
    Step("rename_range_index", "SELECT rename_range_index('{legacy_index.name}', 'index_{new}')"),
]
