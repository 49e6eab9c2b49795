"""The soak: a few seconds here, and as long as asked by `make soak`."""

import pytest
from database import wait_until
from oracle import assert_follows_writes
from soak import INDEX, Soak, insert

THRESHOLD = 256


@pytest.mark.parametrize("worker_slots", [8, 0], ids=["with a worker", "with no worker slot"])
def test_soak(private_db, request, worker_slots):
    db = private_db({"max_worker_processes": worker_slots, "approx_range.compact_threshold": THRESHOLD})
    soak = Soak(db)
    soak.run(request.config.getoption("--soak-seconds") / 2)
    print(f"\n{request.node.name}\n{soak.report()}")

    assert soak.wrong == []
    assert soak.failures == []
    # Small commits look at the log only by lot, so the last one is large enough to look for certain.
    db.run(insert(2 * THRESHOLD, writer=0))
    wait_until(lambda: db.pending_changes() < THRESHOLD, "the backlog has drained")
    assert_follows_writes(db, INDEX)
