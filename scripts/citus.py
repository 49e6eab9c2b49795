"""A Citus coordinator and two workers, which reach each other over their private sockets."""

from __future__ import annotations

from contextlib import ExitStack

from scripts.cluster import PORT, Cluster, Settings

SETTINGS = {
    "shared_preload_libraries": "citus",
    "citus.enable_statistics_collection": "off",
    "citus.node_conninfo": "sslmode=disable",
    "wal_level": "logical",
}


def start(stack: ExitStack, settings: Settings) -> list[Cluster]:
    """The coordinator comes first. All have the extension."""
    nodes = [stack.enter_context(Cluster()) for _ in range(3)]
    for node in nodes:
        node.start({**SETTINGS, "citus.local_hostname": node.directory, **settings})
        node.psql("-c", "CREATE EXTENSION citus")
    coordinator, *workers = nodes
    coordinator.psql("-c", f"SELECT citus_set_coordinator_host('{coordinator.directory}', {PORT})")
    for worker in workers:
        coordinator.psql("-c", f"SELECT citus_add_node('{worker.directory}', {PORT})")
    coordinator.psql("-c", "CREATE EXTENSION approx_range")
    return nodes
