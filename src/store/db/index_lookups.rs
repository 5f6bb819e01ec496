//! Rewriting SQL so that PostgreSQL finds rows through an index, whatever its statistics say.
//!
//! The tables that serve as queues are nearly empty for hours, and then fill within seconds. With
//! statistics from the empty table, the planner would join it by reading all of it for each row of
//! the other side, and would keep that plan until the table is next analysed.
//!
//! Sessions switch sequential scans off. But for a join on `a = b`, the planner can still read a
//! whole index instead. It does not consider that for `a = ANY(ARRAY[b])`, which means the same.

/// Applies both of this module's rewrites to a statement.
pub fn rewrite(sql: &str) -> String {
    for_subqueries(&for_joins(sql))
}

/// Rewrites each `column IN (SELECT …)` as `column = ANY(ARRAY(SELECT …))`.
///
/// The subquery then runs exactly once, which its LIMIT also needs. `NOT IN` and a comparison of
/// several columns are left as they are.
fn for_subqueries(sql: &str) -> String {
    let mut rewritten = String::new();
    let mut rest = sql;
    while let Some((before, after)) = rest.split_once(" IN (") {
        rewritten.push_str(before);

        let is_one_column = !before.ends_with(')') && !before.ends_with(" NOT");
        let is_subquery = after.trim_start().starts_with("SELECT");
        if is_one_column
            && is_subquery
            && let Some(end) = closing_parenthesis(after)
        {
            let subquery = for_subqueries(&after[..end]);
            rewritten.push_str(&format!(" = ANY(ARRAY({subquery}))"));
            rest = &after[end + 1..];
        } else {
            rewritten.push_str(" IN (");
            rest = after;
        }
    }
    rewritten + rest
}

/// Returns the position of the `)` that closes a `(` just before `text`.
fn closing_parenthesis(text: &str) -> Option<usize> {
    let mut depth = 0;
    for (position, character) in text.char_indices() {
        match character {
            '(' => depth += 1,
            ')' if depth == 0 => return Some(position),
            ')' => depth -= 1,
            _ => {}
        }
    }
    None
}

/// Rewrites each `= table.column` in a join's conditions as `= ANY(ARRAY[table.column])`.
///
/// The conditions are whatever follows the first `{rows}` or `LEFT JOIN`. An INSERT is left as it
/// is, because `=` there is an assignment of its ON CONFLICT clause.
fn for_joins(sql: &str) -> String {
    let start = sql.find("{rows}").or(sql.find("LEFT JOIN"));
    let (head, mut rest) = sql.split_at(start.unwrap_or(sql.len()));
    if head.contains("INSERT") {
        return sql.to_owned();
    }

    let mut rewritten = head.to_owned();
    while let Some((before, after)) = rest.split_once(" = ") {
        let is_name_character = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == '.';
        let length = after.find(|c| !is_name_character(c));
        let (operand, remainder) = after.split_at(length.unwrap_or(after.len()));

        if operand.contains('.') {
            rewritten.push_str(&format!("{before} = ANY(ARRAY[{operand}])"));
        } else {
            rewritten.push_str(&format!("{before} = {operand}"));
        }
        rest = remainder;
    }
    rewritten + rest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_subquery_for_one_column_is_rewritten() {
        assert_eq!(
            for_subqueries("WHERE id IN (\n SELECT MAX(id) FROM t WHERE a IN (SELECT 1)) AND b"),
            "WHERE id = ANY(ARRAY(\n SELECT MAX(id) FROM t WHERE a = ANY(ARRAY(SELECT 1)))) AND b"
        );
        for unchanged in [
            "a NOT IN (SELECT 1)",
            "(a, b) IN (SELECT 1, 2)",
            "a IN (1, 2)",
        ] {
            assert_eq!(for_subqueries(unchanged), unchanged);
        }
    }

    #[test]
    fn only_the_join_conditions_are_rewritten() {
        assert_eq!(
            for_joins("UPDATE t SET a = r.a FROM {rows} WHERE t.id = r.id AND b = 'x.y'"),
            "UPDATE t SET a = r.a FROM {rows} WHERE t.id = ANY(ARRAY[r.id]) AND b = 'x.y'"
        );
        let insert = "INSERT INTO t SELECT * FROM {rows} ON CONFLICT DO UPDATE SET a = excluded.a";
        assert_eq!(for_joins(insert), insert);
    }
}
