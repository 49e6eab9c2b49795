"""Transaction control. Its templates keep the list of savepoints and of prepared transactions."""

from ..step import Step
from ..twin import RECONNECT


def savepoint(scene):
    scene.session.savepoints.append(f"point_{scene.new}")
    return "SAVEPOINT point_{new}"


def leave_savepoint(command, is_kept):
    def template(scene):
        savepoints = scene.session.savepoints
        name = scene.pick(savepoints)
        del savepoints[savepoints.index(name) + is_kept :]
        return f"{command} {name}"

    return template


def finish_prepared(command):
    return lambda scene: f"{command} PREPARED '{scene.pick(scene.episode.prepared_transactions())}'"


# SELECT takes the snapshot, and no lock.
BEGINNINGS = [
    Step("BEGIN READ COMMITTED", "BEGIN", 3),
    Step("BEGIN REPEATABLE READ", "BEGIN ISOLATION LEVEL REPEATABLE READ<|; SELECT>", 3),
    Step("BEGIN SERIALIZABLE", "START TRANSACTION ISOLATION LEVEL SERIALIZABLE<|; SELECT>", 2),
    Step("BEGIN READ ONLY", "BEGIN; SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY; SELECT", 0.3),
    Step("reconnect", RECONNECT, 1.5),
]
FINISHES_OF_PREPARED = [
    Step("COMMIT PREPARED", finish_prepared("COMMIT"), 2),
    Step("ROLLBACK PREPARED", finish_prepared("ROLLBACK")),
]
RECOVERIES = [
    Step("ROLLBACK", "ROLLBACK", 1.5),
    Step("ROLLBACK TO SAVEPOINT", leave_savepoint("ROLLBACK TO", is_kept=True), 5),
]
COMMIT = Step("COMMIT", "COMMIT", 6)
WITHIN_TRANSACTION = [
    *RECOVERIES,
    COMMIT,
    Step("COMMIT AND CHAIN", "COMMIT AND CHAIN", 0.5),
    Step("PREPARE TRANSACTION", "PREPARE TRANSACTION 'prepared_{new}'", 1.5),
    Step("SAVEPOINT", savepoint, 4),
    Step("RELEASE SAVEPOINT", leave_savepoint("RELEASE", is_kept=False), 2),
    Step("reconnect in a transaction", RECONNECT, 0.4),
]
