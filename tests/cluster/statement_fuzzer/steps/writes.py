"""Statements that change rows."""

from .. import rows
from ..step import Step


def insert_values(scene):
    def row():
        scene.episode.next_id += 1
        numbers = {"i": scene.episode.next_id - 1, "g": scene.rng.randrange(4)}
        return ", ".join(
            rows.converted(numbers.get(c.name[0], scene.rng.randrange(100)), c.type, c.name[0])
            for c in rows.writable_columns(scene.root)
        )

    values = ", ".join(f"({row()})" for _ in range(scene.pick([1, 1, 3])))
    return f"INSERT INTO {{root}} ({{columns}}) VALUES {values}"


def merge(more_actions=""):
    def template(scene):
        values = ", ".join(map(rows.from_sample, rows.writable_columns(scene.table)))
        fits = " AND ".join(rows.conditions(scene.table)) or "true"
        return f"""
            MERGE INTO {{table}}
            USING (SELECT * FROM {{sample}} UNION SELECT * FROM sample({{number}}, 40)) AS s
            ON {{table}}.id = s.id
            WHEN MATCHED AND s.id % 4 = 0 THEN DELETE
            WHEN MATCHED THEN UPDATE SET <{{set_value}}|{{set_place}}>
            WHEN NOT MATCHED AND {fits} THEN INSERT ({{columns}}) VALUES ({values}) {more_actions}
        """

    return template


UPDATE = "UPDATE {table} SET {set_value} WHERE {some_rows}"
DELETE = "DELETE FROM {table} WHERE {some_rows}"
COPY_OUT = "COPY ({new_rows}) TO '{file}'"

INSERT = Step("INSERT SELECT", "{insert}", 12)
SIMPLE_WRITES = [INSERT, Step("UPDATE", UPDATE, 5), Step("DELETE", DELETE, 3)]
WRITES = [
    *SIMPLE_WRITES,
    Step("INSERT VALUES", insert_values, 3),
    Step("INSERT ON CONFLICT DO NOTHING", "{insert} ON CONFLICT DO NOTHING"),
    Step(
        "INSERT ON CONFLICT DO UPDATE",
        """INSERT INTO {with_unique} ({columns}) (SELECT {columns} FROM {table} WHERE {some_rows})
           ON CONFLICT ON CONSTRAINT {unique} DO UPDATE SET {set_value}""",
        3,
    ),
    Step("UPDATE of keys, across partitions", "UPDATE {root} SET {set_place} WHERE {some_rows}", 4),
    Step("UPDATE that changes nothing", "UPDATE <ONLY|> {table} SET id = id WHERE {some_rows}"),
    Step("UPDATE to NULL", "UPDATE {table} SET <{k}|{v}|{g}> = NULL WHERE {some_rows} AND {some_rows}"),
    Step("DELETE of all rows", "DELETE FROM <ONLY|> {table}", 0.3),
    Step("MERGE", merge(), 3, 15),
    Step("MERGE BY SOURCE", merge("WHEN NOT MATCHED BY SOURCE AND {table}.{some_rows} THEN DELETE"), 1, 17),
    Step("COPY", COPY_OUT + "; COPY {table} ({columns}) FROM '{file}'", 2),
    Step(
        "COPY FREEZE",
        "TRUNCATE {leaf}; " + COPY_OUT + "; COPY {table} ({columns}) FROM '{file}' (FREEZE)",
    ),
    Step("TRUNCATE", "TRUNCATE {table} <|RESTART IDENTITY|CASCADE><|; {insert}|; {insert}>"),
    Step("TRUNCATE of two tables", "TRUNCATE {table}, {other_table}", 0.3),
    Step(
        "WITH that moves rows",
        f"""WITH gone AS ({DELETE} RETURNING *)
            INSERT INTO {{table}} ({{columns}}) SELECT {{columns}} FROM gone""",
    ),
    Step("WITH of several writes", f"WITH a AS ({{insert}}), b AS ({UPDATE}) <{DELETE}|SELECT 1>", 2),
    Step(
        "foreign key action",
        """DELETE FROM referenced WHERE p % 9 = {number} % 9;
           INSERT INTO referenced SELECT generate_series(0, 99) ON CONFLICT DO NOTHING""",
    ),
    Step("write through an ancestor", "DELETE FROM ancestor WHERE {some_rows}", 0.3),
    Step(
        "write through a view",
        """CREATE VIEW view_{new} AS TABLE {table}; DELETE FROM view_{new} WHERE {some_rows};
           DROP VIEW view_{new}""",
        0.5,
    ),
    Step(
        "exception block",
        f"""DO $$ BEGIN <{UPDATE}|{{insert}}>;
            BEGIN <{DELETE}|{UPDATE}|TRUNCATE {{table}}>; PERFORM 1 / <0|0|1>;
            EXCEPTION WHEN division_by_zero THEN <NULL|{UPDATE}>; END; END $$""",
        3,
    ),
    Step(
        "DO with COMMIT",
        f"DO $$ BEGIN {{insert}}; <COMMIT|ROLLBACK>; {UPDATE}; <COMMIT|ROLLBACK>; {DELETE}; END $$",
        needs_no_transaction=True,
    ),
    Step("write that fails midway", "{insert} RETURNING 1 / (id % 7)"),
    Step("EXPLAIN ANALYZE", f"EXPLAIN ANALYZE <{UPDATE}|{{insert}}>", 0.5),
    Step(
        "PREPARE, EXECUTE",
        f"PREPARE plan_{{new}} AS {UPDATE}; EXECUTE plan_{{new}}; DEALLOCATE plan_{{new}}",
        0.5,
    ),
    Step("SELECT FOR UPDATE", "SELECT id FROM {table} WHERE {some_rows} FOR <UPDATE|SHARE|KEY SHARE>", 0.5),
]

ASK = Step("query", "SELECT {counts_agree}")
ASKING_WRITES = [
    Step(
        "INSERT that asks",
        "INSERT INTO {indexed} ({columns}) SELECT * FROM ({new_rows}) AS n WHERE {counts_agree}",
    ),
    Step("UPDATE that asks", "UPDATE {indexed} SET {set_value} WHERE {some_rows} RETURNING {counts_agree}"),
    Step("DELETE that asks", "DELETE FROM {indexed} WHERE {some_rows} AND {counts_agree}"),
    Step(
        "INSERT that asks, into a table with no pages",
        """<TRUNCATE {indexed}|DELETE FROM {indexed};; VACUUM {indexed}>
           ;; INSERT INTO {indexed} ({columns}) SELECT * FROM ({new_rows}) AS n
              <WHERE|WHERE|RETURNING> {counts_agree}""",
        2,
        needs_no_transaction=True,
    ),
    Step(
        "write whose function asks",
        "UPDATE {indexed} SET {set_value} WHERE {some_rows} AND attempt('query', $$SELECT {counts_agree}$$)",
    ),
    Step(
        "write whose function writes",
        f"DELETE FROM {{indexed}} WHERE {{some_rows}} RETURNING attempt('write', $$<{{insert}}|{UPDATE}>$$)",
    ),
    Step(
        "loop that writes and asks",
        f"""DO $$ BEGIN FOR n IN 1..3 LOOP
            PERFORM {{counts_agree}}; <{DELETE}|{UPDATE}|{{insert}}>; END LOOP; END $$""",
    ),
    Step(
        "cursor opened before a write",
        f"""DECLARE cursor_{{new}} CURSOR <|WITH HOLD> FOR SELECT {{counts_agree}}; <{{insert}}|{DELETE}>;
            <|SELECT compact_range_index('{{index.name}}');> FETCH cursor_{{new}}; CLOSE cursor_{{new}}""",
    ),
]
