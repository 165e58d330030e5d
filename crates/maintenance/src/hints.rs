//! Tells a user who may have made a mistake what has happened, and what to run.

use super::status::Status;
use estimators::HARMLESS_ROWS;
use pg::errors::notice;
use pg::names;
use pg::settings::{self, Mode};
use pg::spi::{self, quote_literal, value};
use pg::table::{Class, Table};
use pgrx::pg_sys;
use store::catalog::{attachment::Attachment, definitions::Definition};

/// The call that refreshes a table's statistics.
fn refresh_call(root: &Class) -> String {
    format!("SELECT refresh_like_stats({})", quote_literal(&names::relation(root.oid).unwrap_or_default()))
}

/// The hint for a relation that has no rows of its own.
pub fn for_other_relation(class: &Class) -> String {
    let sql = "SELECT string_agg(DISTINCT relid::regclass::text, ', ') AS tables
               FROM (SELECT refobjid FROM pg_rewrite r JOIN pg_depend ON (classid, objid) = (r.tableoid, r.oid)
                     WHERE ev_class = $1 AND refclassid = 'pg_class'::regclass AND refobjid <> $1
                     UNION SELECT indrelid FROM pg_index WHERE indexrelid = $1) used (relid)";
    let tables = pg::as_user(pg::current_user(), || spi::run(sql, &[value(class.oid)]))[0].maybe::<String>("tables");
    match tables {
        Some(tables) if class.relkind == pg_sys::RELKIND_VIEW => {
            format!("Name a table that the view reads ({tables}). Queries on the view then use its statistics.")
        }
        Some(table) => format!("Name the index's table, {table}."),
        None => "Name a table.".to_owned(),
    }
}

/// Call it before a build or a refresh. In a migration's transaction, that prolongs the migration's locks.
pub fn note_held_lock(table: &Table) {
    if table.keeps_others_out() && (table.blocks() > 0 || table.class.is_partitioned()) {
        let (root, detail) = (&table.class, "An earlier command of this transaction has locked the table.");
        let message =
            format!("other connections cannot write to table \"{}\" while its statistics are built", root.name);
        let hint = format!("For a large table, commit first, and then run {}.", refresh_call(root));
        notice(&message, Some((detail, &hint)));
    }
}

/// One line on what a new summary does for searches, and on anything that is left to do.
pub fn on_built_summary(status: &Status, attachment: Attachment) -> String {
    if status.guarantee().is_none() {
        return status.one_line();
    }
    let standing = match (attachment, &status.obstacle, Mode::usual()) {
        (detached @ Attachment::Detached, ..) => detached.to_string(),
        (_, Some(obstacle), _) => obstacle.to_string(),
        (.., Mode::Off) => "not used while like_stats.enabled is off".to_owned(),
        (.., Mode::TrackOnly) => "not used while like_stats.track_only is on".to_owned(),
        _ if status.resolution as f64 > HARMLESS_ROWS => format!(
            "searches use it from now on; if yours find under {} rows, build it again with a larger max_size",
            status.resolution
        ),
        _ => "searches use it from now on".to_owned(),
    };
    format!("{} rows in {} kB; {standing}", status.rows, status.bytes.div_ceil(1024))
}

/// Call it after a build.
pub fn note_empty(definition: &Definition, root: &Class, status: &Status) {
    if status.rows == 0 && status.obstacle.is_none() {
        let detail = if settings::AUTO_REFRESH.get() && !root.is_temporary() {
            "It will be built again in the background, once the table has rows and a query searches them."
        } else {
            "The planner does without it until it is refreshed."
        };
        let hint = format!("To have it as soon as the data is loaded, run {} then.", refresh_call(root));
        notice(&format!("{} is empty, for the table has no rows yet", definition.label(root)), Some((detail, &hint)));
    }
}

/// Call it when a refresh has found no definition to look at. `root` is the table that it names, if any.
pub fn note_nothing_to_refresh(root: Option<&Class>, has_others: bool) {
    match root {
        Some(root) => notice(
            &format!("table \"{}\" has no summary or profile of its own", root.name),
            Some((
                "Nothing was refreshed. Those of a partition are refreshed through the table that they were built for.",
                "Run build_like_stats() for a column, or suggest_like_stats() for advice.",
            )),
        ),
        None if has_others => notice(
            "this role may refresh none of the database's summaries",
            Some(("It takes the right to ANALYZE their tables.", "Run refresh_like_stats() as their owner.")),
        ),
        None => {}
    }
}
