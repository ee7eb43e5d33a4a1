//! Takes functions that the extension makes out of the reach of default privileges.

use crate::pg::installed::own_sql;

/// Leaves the generated functions to their owner. A restore may have made them anew, so this covers them all.
pub fn close_generated_functions() {
    leave_to_owner("pronamespace = 'time_permissions_rules'::regnamespace", &[]);
}

/// Leaves the SECURITY DEFINER trigger functions that a preset's script has made to their owner. Whoever may execute
/// one can put it on a table of their own, and have it act on rows that they make up.
pub fn close_definer_triggers(schema: &str, script: &str) {
    leave_to_owner(
        "pronamespace = (SELECT oid FROM pg_namespace WHERE nspname = $1::name) AND prosecdef
         AND prorettype = 'trigger'::regtype AND strpos($2, format('CREATE FUNCTION %s()', proname)) > 0",
        &[Some(schema), Some(script)],
    );
}

/// Lets nobody but its owner execute each function whose row in `pg_proc` meets the condition.
fn leave_to_owner(condition: &'static str, parameters: &[Option<&str>]) {
    let corrections = format!(
        "SELECT to_json(ARRAY(
            SELECT unnest(ARRAY[
                format('REVOKE ALL ON FUNCTION %s FROM %s CASCADE', functions, holders),
                format('GRANT EXECUTE ON FUNCTION %s TO %s', functions, proowner::regrole)])
            FROM (
                SELECT proowner, string_agg(DISTINCT p.oid::regprocedure::text, ', ') AS functions,
                    concat_ws(', ', 'PUBLIC', string_agg(DISTINCT nullif(grantee, 0)::regrole::text, ', ')) AS holders
                FROM pg_proc p LEFT JOIN aclexplode(proacl) ON true
                WHERE {condition} AND proacl IS DISTINCT FROM ARRAY[makeaclitem(proowner, proowner, 'EXECUTE', false)]
                GROUP BY proowner) by_owner))"
    );
    for statement in own_sql::json::<Vec<String>>(&corrections, parameters) {
        own_sql::sql(&statement, &[]);
    }
}
