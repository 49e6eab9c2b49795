"""Settings that change a query's plan, or what its times mean."""

from expect import PREFER_INDEX

from .column_types import ZONES
from .shapes import pick

PARALLEL = """SET max_parallel_workers_per_gather = 2; SET parallel_setup_cost = 0;
    SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0"""
LITTLE_MEMORY = "SET work_mem = '64kB'; SET hash_mem_multiplier = 1"

# One row of each table applies.
MODES = [
    [(17, PREFER_INDEX), (3, None)],
    [(1, f"SET timezone = '{zone}'") for zone in ZONES],
    [
        (3, "SET plan_cache_mode = force_generic_plan"),
        (1, "SET plan_cache_mode = force_custom_plan"),
        (1, None),
    ],
    [(40, None), (2, PARALLEL), (0.5, f"{PARALLEL}; SET {{force_parallel}} = on")],
    [(3, None), (1, LITTLE_MEMORY), (1, "SET work_mem = '256MB'")],
    [(15, None), (1, "SET approx_range.index_cache_size = '64kB'")],
    [(10, None), (1, "SET enable_hashagg = off"), (1, "SET enable_partitionwise_aggregate = on")],
    [(10, None), (1, "SET enable_hashjoin = off"), (1, "SET enable_nestloop = off")],
]


def plan_mode(rng, server):
    force_parallel = "debug_parallel_query" if server.version >= 16 else "force_parallel_mode"
    return [setting.format(force_parallel=force_parallel) for rows in MODES if (setting := pick(rng, rows))]
