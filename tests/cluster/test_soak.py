"""The soak: a few seconds here, and as long as asked by `make soak`."""

import pytest
from oracle import assert_follows_writes
from soak import ENDINGS, INDEX, Soak

THRESHOLD = 256


@pytest.mark.parametrize("worker_slots", [8, 0], ids=["with a worker", "with no worker slot"])
def test_soak(private_db, request, worker_slots):
    db = private_db({"max_worker_processes": worker_slots, "approx_range.compact_threshold": THRESHOLD})
    soak = Soak(db)
    soak.run(request.config.getoption("--soak-seconds") / 2)
    print(f"\n{request.node.name}\n{soak.report()}")

    assert soak.wrong == []
    assert soak.failures == []
    for operation in (*ENDINGS, "checks of own writes", "checks, old snapshot"):
        assert soak.operations[operation] > 0
    # About half of the changes are committed, and a log that nothing folded would hold them all.
    assert soak.peaks["pending changes"] < max(20 * THRESHOLD, soak.operations["rows changed"] / 4)
    assert_follows_writes(db, INDEX)
