# DDL that removes or adds rows for every snapshot at once: the index agrees with the table all the same.

setup
{
  CREATE TABLE t (k int, v int) PARTITION BY RANGE (k);
  CREATE TABLE low PARTITION OF t FOR VALUES FROM (0) TO (5);
  CREATE TABLE high PARTITION OF t FOR VALUES FROM (5) TO (10);
  CREATE TABLE new AS SELECT 10 AS k, 8 AS v;
  INSERT INTO t SELECT i, i FROM generate_series(1, 9) i;
  SELECT create_range_index('t', 'k', 'v', index_name => 'i');
}

teardown { SET client_min_messages = warning; DROP TABLE IF EXISTS t, low, new; }

session r
setup { SET approx_range.compact_threshold = 0; }
step r_rc { BEGIN ISOLATION LEVEL READ COMMITTED; DO 'BEGIN END'; }
step r_rr { BEGIN ISOLATION LEVEL REPEATABLE READ; DO 'BEGIN END'; }
step r_ser { BEGIN ISOLATION LEVEL SERIALIZABLE; DO 'BEGIN END'; }
step r_check { SELECT count(*), range_count('i', NULL, NULL) = count(*)
    AND approx_range_median('i', NULL, NULL) IS NOT DISTINCT FROM percentile_disc(0.5) WITHIN GROUP (ORDER BY v)
    AND approx_range_mode('i', NULL, NULL, NULL::int) IS NOT DISTINCT FROM mode() WITHIN GROUP (ORDER BY v) AS agrees FROM (TABLE t OFFSET 0) t; }
step r_count { SELECT range_count('i', NULL, NULL); }
step r_commit { COMMIT; }

session d
setup { SET approx_range.compact_threshold = 0; }
step d_rc { BEGIN ISOLATION LEVEL READ COMMITTED; DO 'BEGIN END'; }
step d_rr { BEGIN ISOLATION LEVEL REPEATABLE READ; DO 'BEGIN END'; }
step d_ser { BEGIN ISOLATION LEVEL SERIALIZABLE; DO 'BEGIN END'; }
step d_truncate { TRUNCATE t; }
step d_truncate_low { TRUNCATE low; }
step d_drop_low { DROP TABLE low; }
step d_attach { ALTER TABLE t ATTACH PARTITION new FOR VALUES FROM (10) TO (20); }
step d_detach { ALTER TABLE t DETACH PARTITION low CONCURRENTLY; }
step d_drop_index { SELECT drop_range_index('i'); }
step d_commit { COMMIT; }

session x
setup { SET approx_range.compact_threshold = 0; }
step x_write { INSERT INTO t VALUES (1, 9); }
step x_truncate_high { TRUNCATE high; }
step x_check { SELECT count(*), range_count('i', NULL, NULL) = count(*)
    AND approx_range_median('i', NULL, NULL) IS NOT DISTINCT FROM percentile_disc(0.5) WITHIN GROUP (ORDER BY v)
    AND approx_range_mode('i', NULL, NULL, NULL::int) IS NOT DISTINCT FROM mode() WITHIN GROUP (ORDER BY v) AS agrees FROM (TABLE t OFFSET 0) t; }
step x_verify { SELECT verify_range_index('i'), pending_changes FROM range_indexes; }

# A snapshot from before a TRUNCATE.
permutation r_rc d_truncate r_check r_commit x_verify
permutation r_rr d_truncate r_check r_commit x_verify
permutation r_ser d_truncate r_check r_commit x_verify

# A reader that waits for one.
permutation d_rc d_truncate r_check d_commit
permutation d_rr d_truncate r_check d_commit
permutation d_ser d_truncate r_check d_commit

# A snapshot from before a partition came or went.
permutation r_rc d_attach r_check r_commit x_verify
permutation r_rc d_drop_low r_check r_commit x_verify
permutation r_rr d_attach r_check r_commit x_verify
permutation r_rr d_drop_low r_check r_commit x_verify
permutation r_ser d_attach r_check r_commit x_verify
permutation r_ser d_drop_low r_check r_commit x_verify

# A partition's rows go although the transaction's snapshot never saw them all.
permutation d_rc x_write d_truncate_low d_commit x_check x_verify
permutation d_rr x_write d_truncate_low d_commit x_check x_verify
permutation d_ser x_write d_truncate_low d_commit x_check x_verify

# Halfway through a concurrent detach.
permutation r_rc r_check d_detach x_check r_commit x_check x_verify

# A reader that waits for the index to be dropped.
permutation d_rc d_drop_index r_count d_commit

# Partitions are truncated side by side, under an older snapshot.
permutation r_rr d_rc d_truncate_low x_truncate_high d_commit r_check r_commit x_check x_verify
