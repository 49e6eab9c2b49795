//! Tests that need the server's files or an optional feature. The rest are in `tests/regress`.

#[pgrx::pg_schema]
mod tests {
    use pgrx::prelude::*;

    fn holds(query: &str) -> bool {
        Spi::get_one(query).unwrap().unwrap()
    }

    /// Copies the rows of `query` into `target` through a file in binary format.
    fn copy_in_binary(query: &str, target: &str) {
        let path = std::env::temp_dir().join(format!("approx_range_{}.copy", std::process::id()));
        Spi::run(&format!("COPY ({query}) TO '{}' (FORMAT binary)", path.display())).unwrap();
        PgTryBuilder::new(|| Spi::run(&format!("COPY {target} FROM '{}' (FORMAT binary)", path.display())))
            .finally(|| std::fs::remove_file(&path).unwrap())
            .execute()
            .unwrap();
    }

    #[pg_test]
    fn encodings_survive_a_binary_copy() {
        Spi::run(
            "CREATE TABLE built AS
               SELECT range_mode_agg(i % 7) a, range_select_agg(i) b, range_mode_2d_agg(i % 7, -i) c
               FROM generate_series(1, 5000) i;
             CREATE TABLE copied (LIKE built)",
        )
        .unwrap();
        copy_in_binary("TABLE built", "copied");
        assert!(holds("SELECT built::text = copied::text FROM built, copied"));
    }

    #[pg_test(error = "invalid input for type range_mode_encoding: its checksum does not match")]
    fn altered_binary_input_is_refused() {
        Spi::run("CREATE TABLE copied (e range_mode_encoding)").unwrap();
        copy_in_binary(
            "SELECT set_byte(range_mode_encoding_send(range_mode_agg(i % 7)), 48, 255) FROM generate_series(1, 50) i",
            "copied",
        );
    }

    #[pg_test(error = "encoding is damaged: an offset points past the end")]
    fn damage_in_storage_is_an_error() {
        // The function skips the checks on input, as a failing disk would.
        Spi::run(
            "CREATE FUNCTION unchecked(bytea) RETURNS range_mode_encoding AS 'byteasend' LANGUAGE internal;
             SELECT approx_range_mode(
               unchecked(set_byte(range_mode_encoding_send(range_mode_agg(i % 7)), 55, 255)), 1, 50)
             FROM generate_series(1, 50) i",
        )
        .unwrap();
    }

    #[pg_test]
    fn a_collation_decides_order_and_equality() {
        if !holds("SELECT count(*) > 0 FROM pg_collation WHERE collprovider = 'i'") {
            return notice!("this server has no ICU");
        }
        Spi::run(
            "CREATE COLLATION any_case (provider = icu, locale = 'und@colStrength=secondary', deterministic = false);
             CREATE TABLE words AS SELECT * FROM unnest('{B,B,ab,Ab,AB}'::text[]) WITH ORDINALITY u (v, i)",
        )
        .unwrap();
        let answers = |collation| {
            let column = format!("v COLLATE {collation} ORDER BY i");
            let query = format!(
                "SELECT approx_range_mode(range_mode_agg({column}), 1, 5) > 2,
                        approx_range_select(range_select_agg({column}), 2, 3, 1) FROM words"
            );
            Spi::get_two::<bool, i64>(&query).unwrap()
        };
        assert_eq!(answers("\"C\""), (Some(false), Some(2)));
        assert_eq!(answers("any_case"), (Some(true), Some(3)));
    }

    #[pg_test]
    fn every_encoding_object_has_a_comment() {
        assert!(holds(
            "SELECT bool_and(obj_description(oid, 'pg_proc') IS NOT NULL) FROM pg_proc
             WHERE proname ~ '^(approx_)?range_(mode|median|percentile|select|encoding)'"
        ));
    }
}
