"""The README's first example: a query of the flights, before and after one CREATE INDEX."""

import re
from functools import partial

from bench.dashboard import answers
from bench.dashboard.events import Query
from bench.results import Section
from bench.sections.dashboard_queries import OURS, PLAIN
from bench.tables import Bench
from bench.timing import execute, repeated
from scripts.cluster import CHECKOUT


def run(bench: Bench) -> Section:
    section, server = Section("The README's query of the flights"), bench.server
    readme = (CHECKOUT / "README.md").read_text()
    text, create_index = re.findall(r"```sql\n(.*?)```", readme, re.DOTALL)[:2]
    query = Query("panel", text)
    ask = partial(execute, server.connection, text)

    bench.tables.load_flights()
    expected = answers.fetch(server, query, uses_index=False)
    plain = repeated(ask)
    server.run(create_index)
    answers.check(server, query, expected)
    ours = repeated(ask)
    server.drop_range_indexes()

    section.speedup("Faster than plain SQL", ours, plain)
    section.times = {OURS: {query.name: ours}, PLAIN: {query.name: plain}}
    return section
