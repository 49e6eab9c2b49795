# Creating an index while others write and read, at each isolation level.

setup
{
  CREATE TABLE t (k int, v int);
  INSERT INTO t SELECT i, i FROM generate_series(1, 9) i;
}

teardown { DROP TABLE t; }

session c
setup { SET approx_range.compact_threshold = 0; }
step c_rc { BEGIN ISOLATION LEVEL READ COMMITTED; DO 'BEGIN END'; }
step c_rr { BEGIN ISOLATION LEVEL REPEATABLE READ; DO 'BEGIN END'; }
step c_ser { BEGIN ISOLATION LEVEL SERIALIZABLE; DO 'BEGIN END'; }
step c_create { SELECT create_range_index('t', 'k', 'v', index_name => 'i'); }
step c_check { SELECT count(*), range_count('i', NULL, NULL) = count(*)
    AND approx_range_median('i', NULL, NULL) IS NOT DISTINCT FROM percentile_disc(0.5) WITHIN GROUP (ORDER BY v)
    AND approx_range_mode('i', NULL, NULL, NULL::int) IS NOT DISTINCT FROM mode() WITHIN GROUP (ORDER BY v) AS agrees FROM (TABLE t OFFSET 0) t; }
step c_commit { COMMIT; }

session w
setup { SET approx_range.compact_threshold = 0; }
step w_rc { BEGIN ISOLATION LEVEL READ COMMITTED; DO 'BEGIN END'; }
step w_rr { BEGIN ISOLATION LEVEL REPEATABLE READ; DO 'BEGIN END'; }
step w_ser { BEGIN ISOLATION LEVEL SERIALIZABLE; DO 'BEGIN END'; }
step w_insert { INSERT INTO t VALUES (10, 7), (11, 7); }
step w_check { SELECT count(*), range_count('i', NULL, NULL) = count(*)
    AND approx_range_median('i', NULL, NULL) IS NOT DISTINCT FROM percentile_disc(0.5) WITHIN GROUP (ORDER BY v)
    AND approx_range_mode('i', NULL, NULL, NULL::int) IS NOT DISTINCT FROM mode() WITHIN GROUP (ORDER BY v) AS agrees FROM (TABLE t OFFSET 0) t; }
step w_commit { COMMIT; }

session x
setup { SET approx_range.compact_threshold = 0; }
step x_create { SELECT create_range_index('t', 'v', 'k', index_name => 'i'); }
step x_verify { SELECT verify_range_index('i'), pending_changes FROM range_indexes; }

# It waits for a writer, and includes rows that its own snapshot does not see.
permutation w_rc w_insert c_rc c_create w_commit c_check c_commit x_verify
permutation w_rr w_insert c_rr c_create w_commit c_check c_commit x_verify
permutation w_ser w_insert c_ser c_create w_commit c_check c_commit x_verify

# A writer waits for it, and is recorded although its snapshot is older than the index.
permutation w_rc c_rc c_create w_insert c_commit w_check w_commit x_verify
permutation w_rr c_rr c_create w_insert c_commit w_check w_commit x_verify
permutation w_ser c_ser c_create w_insert c_commit w_check w_commit x_verify

# Of two indexes with one name, the second is refused.
permutation c_rc c_create x_create c_commit x_verify
permutation c_rr c_create x_create c_commit x_verify
permutation c_ser c_create x_create c_commit x_verify
