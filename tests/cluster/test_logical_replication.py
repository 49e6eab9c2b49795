"""Indexes on either side of a publication of all tables."""

import pytest
from database import wait_until
from oracle import READINGS, assert_matches_table, create_readings, readings

CONTENTS = "SELECT md5(string_agg(readings::text, '' ORDER BY id)) FROM readings"
CHANGES = (
    readings(10_001, 13_000),
    "UPDATE readings SET v = 1 WHERE id % 3 = 0",
    "UPDATE readings SET id = -id WHERE id % 50 = 0",
    "DELETE FROM readings WHERE id BETWEEN 2000 AND 6000",
    f"TRUNCATE readings; {readings(1, 500)}",
)


@pytest.fixture
def publisher(private_db):
    db = private_db({"wal_level": "logical"})
    db.run(f"{create_readings(10_000)}; ALTER TABLE readings ADD PRIMARY KEY (id)")
    db.run("CREATE PUBLICATION everything FOR ALL TABLES")
    return db


@pytest.fixture
def subscriber(private_db):
    db = private_db()
    db.run(f"{create_readings(0)}; ALTER TABLE readings ADD PRIMARY KEY (id)")
    return db


def subscribe(subscriber, publisher):
    conninfo = publisher.cluster.conninfo()
    subscriber.run(f"CREATE SUBSCRIPTION everything CONNECTION '{conninfo}' PUBLICATION everything")
    subscriber.wait_for("SELECT true FROM pg_subscription_rel HAVING bool_and(srsubstate IN ('s', 'r'))")


def catch_up(subscriber, publisher):
    expected = publisher.value(CONTENTS)
    wait_until(lambda: subscriber.value(CONTENTS) == expected, "the subscriber has caught up")


def test_subscriber_follows_the_initial_sync_and_later_changes(publisher, subscriber):
    subscriber.run(READINGS.create())
    subscribe(subscriber, publisher)
    for change in ("SELECT", *CHANGES):
        publisher.run(change)
        catch_up(subscriber, publisher)
        assert_matches_table(subscriber)
        subscriber.wait_for("SELECT true FROM range_indexes WHERE pending_changes < 1024")


def test_publisher_writes_and_compacts_and_publishes_no_storage(publisher, subscriber):
    subscriber.run("DROP EXTENSION approx_range")
    publisher.run(READINGS.create())
    assert publisher.value("SELECT array_agg(tablename::text) FROM pg_publication_tables") == ["readings"]
    subscribe(subscriber, publisher)
    for change in (*CHANGES, READINGS.call("rebuild")):
        publisher.run(change)
        publisher.run(READINGS.call("compact"))
        assert_matches_table(publisher)
    publisher.run(f"{READINGS.call('drop')}; {readings(501, 510)}")
    catch_up(subscriber, publisher)
