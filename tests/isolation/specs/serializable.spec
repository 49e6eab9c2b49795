# Under SERIALIZABLE, a query conflicts with writes to the indexed columns as a scan of the table would,
# and with nothing else.

setup
{
  CREATE TABLE t (k int, v int, note text);
  INSERT INTO t SELECT i, i FROM generate_series(1, 9) i;
  SELECT create_range_index('t', 'k', 'v', index_name => 'i');
  CREATE TABLE u (k int, v int);
  SELECT create_range_index('u', 'k', 'v', index_name => 'j');
  CREATE TABLE parted (k int, v int) PARTITION BY LIST (k);
  CREATE TABLE part PARTITION OF parted DEFAULT;
  INSERT INTO parted VALUES (1, 1);
  SELECT create_range_index('parted', 'k', 'v', index_name => 'p');
}

teardown { DROP TABLE t, u, parted; }

session a
setup { SET approx_range.compact_threshold = 0; BEGIN ISOLATION LEVEL SERIALIZABLE; }
step a_read { SELECT range_count('i', NULL, NULL); }
step a_write { INSERT INTO t VALUES (10, 10); }
step a_read_parted { SELECT range_count('p', NULL, NULL); }
step a_commit { COMMIT; }

session b
setup { SET approx_range.compact_threshold = 0; BEGIN ISOLATION LEVEL SERIALIZABLE; }
step b_read { SELECT range_count('i', NULL, NULL); }
step b_write { INSERT INTO t VALUES (10, 10); }
step b_read_other { SELECT range_count('j', NULL, NULL); }
step b_write_other { INSERT INTO u VALUES (10, 10); }
step b_truncate { TRUNCATE parted; }
step b_truncate_part { TRUNCATE part; }
step b_drop_part { DROP TABLE part; }
step b_commit { COMMIT; }

session x
setup { SET approx_range.compact_threshold = 0; }
step x_compact { SELECT compact_range_index('i'); }

# Write skew is caught, whether the write or the read comes first, and after a compaction.
permutation a_read b_read a_write b_write a_commit b_commit
permutation a_write b_write a_read b_read a_commit b_commit
permutation a_read b_write a_write a_commit x_compact b_read b_commit

# Indexes of different tables share storage, but no conflicts.
permutation a_read b_read_other a_write b_write_other a_commit b_commit

# Emptying a partitioned table, in whole or in part, is a write like any other.
permutation b_read a_read_parted a_write a_commit b_truncate b_commit
permutation b_read a_read_parted a_write a_commit b_truncate_part b_commit
permutation b_read a_read_parted a_write a_commit b_drop_part b_commit
