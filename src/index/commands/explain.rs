//! `explain_range_index`.

use pg::datum::value::Value;
use pg::fmgr::call::{Call, sql_functions};
use pg::fmgr::spi;
use pg::runtime::error::{Error, Result, null_argument};
use pgrx::PgSqlErrorCode::ERRCODE_INVALID_PARAMETER_VALUE;

use crate::index::plan::verdicts::{self, Verdict};

sql_functions! {
    explain_range_index => explain,
}

fn explain(call: &Call) -> Result<Option<Value>> {
    let query = call.text(0).ok_or_else(|| null_argument("query"))?;
    if !spi::is_one_query(&query) {
        return Err(Error::new(
            ERRCODE_INVALID_PARAMETER_VALUE,
            "query must be one statement that can be planned",
        )
        .hint("Pass one SELECT, INSERT, UPDATE, DELETE or MERGE, without EXPLAIN."));
    }
    // This checks the caller's rights. It starts no plan, though planning calls functions to fold and estimate them.
    let verdicts = verdicts::gather(|| drop(spi::run(&format!("EXPLAIN (COSTS OFF) {query}"))));
    let row = |Verdict { table, index_name, offered, is_chosen, reason, suggestion }| {
        let is_passed_over = offered.is_some() && !is_chosen;
        let reason = if is_passed_over { "the planner has preferred another plan".into() } else { reason };
        let text = |text: String| Value::text(&text);
        [
            Some(table.oid().into()),
            index_name.map(text),
            Some(is_chosen.into()),
            Some(text(reason)),
            suggestion.map(text),
        ]
    };
    call.return_rows(&verdicts.into_iter().map(row).collect::<Vec<_>>());
    Ok(None)
}
