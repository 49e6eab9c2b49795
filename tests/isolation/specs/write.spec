# Writers, readers and compaction against each other, at each isolation level. No step may wait,
# except for one compaction behind another.

setup
{
  CREATE TABLE t (k int, v int);
  INSERT INTO t SELECT i, i FROM generate_series(1, 9) i;
  SELECT create_range_index('t', 'k', 'v', index_name => 'i');
}

teardown { DROP TABLE t; }

session a
setup { SET approx_range.compact_threshold = 0; }
step a_rc { BEGIN ISOLATION LEVEL READ COMMITTED; DO 'BEGIN END'; }
step a_rr { BEGIN ISOLATION LEVEL REPEATABLE READ; DO 'BEGIN END'; }
step a_ser { BEGIN ISOLATION LEVEL SERIALIZABLE; DO 'BEGIN END'; }
step a_write { INSERT INTO t VALUES (10, 7), (11, 7); }
step a_more { DELETE FROM t WHERE k = 12; }
step a_compact { SELECT compact_range_index('i'); }
step a_check { SELECT count(*), range_count('i', NULL, NULL) = count(*)
    AND approx_range_median('i', NULL, NULL) IS NOT DISTINCT FROM percentile_disc(0.5) WITHIN GROUP (ORDER BY v)
    AND approx_range_mode('i', NULL, NULL, NULL::int) IS NOT DISTINCT FROM mode() WITHIN GROUP (ORDER BY v) AS agrees FROM (TABLE t OFFSET 0) t; }
step a_commit { COMMIT; }
step a_rollback { ROLLBACK; }

session b
setup { SET approx_range.compact_threshold = 0; }
step b_rc { BEGIN ISOLATION LEVEL READ COMMITTED; DO 'BEGIN END'; }
step b_rr { BEGIN ISOLATION LEVEL REPEATABLE READ; DO 'BEGIN END'; }
step b_ser { BEGIN ISOLATION LEVEL SERIALIZABLE; DO 'BEGIN END'; }
step b_write { INSERT INTO t VALUES (12, 2), (13, 2), (14, 2); }
step b_compact { SELECT compact_range_index('i'); }
step b_check { SELECT count(*), range_count('i', NULL, NULL) = count(*)
    AND approx_range_median('i', NULL, NULL) IS NOT DISTINCT FROM percentile_disc(0.5) WITHIN GROUP (ORDER BY v)
    AND approx_range_mode('i', NULL, NULL, NULL::int) IS NOT DISTINCT FROM mode() WITHIN GROUP (ORDER BY v) AS agrees FROM (TABLE t OFFSET 0) t; }
step b_commit { COMMIT; }

session x
setup { SET approx_range.compact_threshold = 0; }
step x_compact { SELECT compact_range_index('i'); }
step x_reindex { REINDEX TABLE CONCURRENTLY approx_range_storage.range_index_log; }
step x_rebuild { SELECT rebuild_range_index('i'); }
step x_check { SELECT count(*), range_count('i', NULL, NULL) = count(*)
    AND approx_range_median('i', NULL, NULL) IS NOT DISTINCT FROM percentile_disc(0.5) WITHIN GROUP (ORDER BY v)
    AND approx_range_mode('i', NULL, NULL, NULL::int) IS NOT DISTINCT FROM mode() WITHIN GROUP (ORDER BY v) AS agrees FROM (TABLE t OFFSET 0) t; }
step x_verify { SELECT verify_range_index('i'), pending_changes FROM range_indexes; }

# Two writers, committing out of order around a compaction.
permutation a_rc b_rc a_write b_write b_commit x_compact x_check a_commit x_check x_verify x_compact x_verify
permutation a_rr b_rr a_write b_write b_commit x_compact x_check a_commit x_check x_verify x_compact x_verify
permutation a_ser b_ser a_write b_write b_commit x_compact x_check a_commit x_check x_verify x_compact x_verify

# Own writes count, others' do not, and a rollback leaves no trace.
permutation a_rc a_write a_check x_check a_compact a_check x_check a_rollback x_check x_verify
permutation a_rr a_write a_check x_check a_compact a_check x_check a_rollback x_check x_verify
permutation a_ser a_write a_check x_check a_compact a_check x_check a_rollback x_check x_verify

# A reader keeps its view while the tree is replaced under it.
permutation a_rc a_check b_write a_check x_compact a_check x_rebuild a_check a_commit
permutation a_rr a_check b_write a_check x_compact a_check x_rebuild a_check a_commit
permutation a_ser a_check b_write a_check x_compact a_check x_rebuild a_check a_commit

# A writer passes an open compaction, which does not fail for having an old snapshot.
permutation a_rc b_write x_compact a_write a_compact b_rc b_write b_commit a_check a_commit x_check x_verify
permutation a_rr b_write x_compact a_write a_compact b_rr b_write b_commit a_check a_commit x_check x_verify
permutation a_ser b_write x_compact a_write a_compact b_ser b_write b_commit a_check a_commit x_check x_verify

# An older transaction deletes the row of a newer one.
permutation a_rc a_write b_write a_more a_commit x_compact x_check x_verify

# Compactions take turns.
permutation a_rc a_write a_compact b_rc b_write b_compact a_commit b_check b_commit x_check x_verify
permutation a_rr a_write a_compact b_rr b_write b_compact a_commit b_check b_commit x_check x_verify
permutation a_ser a_write a_compact b_ser b_write b_compact a_commit b_check b_commit x_check x_verify

# A rebuild neither waits for a writer nor loses its rows.
permutation a_rc a_write x_rebuild a_check a_commit x_check x_verify
permutation a_rr a_write x_rebuild a_check a_commit x_check x_verify
permutation a_ser a_write x_rebuild a_check a_commit x_check x_verify

# Writes reach both B-trees of the log while it is reindexed.
permutation a_rr x_reindex b_write a_commit x_check x_verify
