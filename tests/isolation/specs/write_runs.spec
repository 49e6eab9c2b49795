# Snapshots and writers against the worker, which moves the log into runs, and against tombstones. No step may wait.
# Its name puts it last: the worker lingers, and would compact the indexes of later specs.

setup
{
  CREATE TABLE t (k int, v int) PARTITION BY RANGE (k);
  CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (10);
  CREATE TABLE high PARTITION OF t FOR VALUES FROM (10) TO (99);
  INSERT INTO t SELECT i, i FROM generate_series(1, 19) i;
  SELECT create_range_index('t', 'k', 'v', index_name => 'i');
}

teardown { DROP TABLE t; }

session a
setup { SET approx_range.compact_threshold = 0; }
step a_rc { BEGIN ISOLATION LEVEL READ COMMITTED; DO 'BEGIN END'; }
step a_rr { BEGIN ISOLATION LEVEL REPEATABLE READ; DO 'BEGIN END'; }
step a_write_high { INSERT INTO high VALUES (20, 7), (21, 7); }
step a_write_low { INSERT INTO low VALUES (5, 70); }
step a_delete { DELETE FROM t WHERE k IN (11, 30); }
step a_check { SELECT count(*), range_count('i', NULL, NULL) = count(*)
    AND approx_range_median('i', NULL, NULL) = percentile_disc(0.5) WITHIN GROUP (ORDER BY v) AS agrees FROM (TABLE t OFFSET 0) t; }
step a_commit { COMMIT; }

session b
setup { SET approx_range.compact_threshold = 0; }
step b_write { INSERT INTO t VALUES (3, 2), (30, 2), (31, 2); }
step b_begin { BEGIN; }
step b_truncate { TRUNCATE low; }
step b_commit { COMMIT; }

session x
setup { SET approx_range.compact_threshold = 1; }
step x_stage { DO 'BEGIN WHILE (SELECT pending_changes FROM range_indexes) > 0 LOOP PERFORM pg_sleep(0.01); END LOOP; END'; }
step x_check { SELECT count(*), range_count('i', NULL, NULL) = count(*)
    AND approx_range_median('i', NULL, NULL) = percentile_disc(0.5) WITHIN GROUP (ORDER BY v) AS agrees FROM (TABLE t OFFSET 0) t; }
step x_verify { SELECT verify_range_index('i'); }

# A reader keeps its view while runs come and go.
permutation a_rr a_check b_write x_stage a_check b_write x_stage a_check a_commit x_check x_verify

# A writer commits after a later one's rows are in a run, and removes one of those.
permutation a_rc a_write_high b_write x_stage a_delete a_check x_check a_commit x_check x_stage x_check x_verify

# A tombstone takes earlier rows from the runs and from the log, and spares those of an older writer that come after it.
permutation b_write x_stage b_write a_rc a_write_high b_truncate a_write_low a_check a_commit x_check x_stage x_check x_verify

# The worker moves rows of a partition that is being truncated.
permutation b_write b_begin b_truncate x_stage b_write b_commit x_check x_stage x_check x_verify
