"""pg_upgrade carries encodings and indexes, from the server OLD_PG_CONFIG names or else this one."""

import os

import sample
from database import Database


def test_pg_upgrade(new_cluster):
    old, new = new_cluster(os.environ.get("OLD_PG_CONFIG")), new_cluster()
    for cluster in (old, new):
        # They must agree on checksums, and the default differs between versions.
        cluster.initialize("--data-checksums")
    old.start({"fsync": "off"})
    sample.load(Database(old))
    pending = Database(old).pending_changes()
    old.stop()

    new.run("pg_upgrade", "-b", old.programs, "-B", new.programs, "-d", old.data, "-D", new.data)
    new.start({"fsync": "off"})

    upgraded = Database(new)
    assert upgraded.pending_changes() == pending > 0, "the storage was not carried over as it was"
    sample.assert_whole(upgraded)
    upgraded.run("CREATE TABLE later AS SELECT id, v FROM readings")
    upgraded.run("SELECT create_range_index('later', 'id', 'v')")
    upgraded.run("DROP TABLE readings")
    assert upgraded.value("SELECT verify_range_index('later_v_range_idx')")
    assert upgraded.value("SELECT count(*) FROM range_indexes") == len(sample.INDEXES)
