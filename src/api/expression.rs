//! What the SQL that follows renames and drops needs to know of an expression. Only the extension's
//! owner may call these.

use pg::encoding::{decode, encode};
use pg::errors::*;
use pg::out_of_memory::require_room;
use pg::spi::{self, value};
use pg::table::{self, Table};
use pg::transaction::attempt;
use pgrx::pg_sys::Oid;
use pgrx::prelude::*;
use store::catalog;
use store::spelling::{self, Used};
use store::target::{Naming, Target};

fn parse(relation: Oid, expression: &[u8]) -> Target {
    let table = Table::when_free(relation).unwrap_or_else(|| table::missing(relation));
    pg::as_user(table.class.owner, || Target::stored(&table, &decode(expression), Naming::Expression))
}

#[pg_extern(sql = false)]
#[allow(clippy::type_complexity, reason = "pgrx needs the columns written out")]
fn describe_expression(
    relid: Oid,
    expression: &[u8],
) -> TableIterator<
    'static,
    (name!(spelling, Vec<u8>), name!(columns, Vec<i16>), name!(used_classes, Vec<Oid>), name!(used_objects, Vec<Oid>)),
> {
    require_room();
    let target = match attempt(|| parse(relid, expression)) {
        Ok(target) => target,
        Err(failure) if failure.is_transient() => {
            fail(failure.code, &failure.message, "An expression could not be looked up.", "Try again.")
        }
        Err(_) => return TableIterator::empty(),
    };
    let named = |(class, object)| {
        let rows = spi::run("SELECT like_stats_catalog.object_name($1, $2)", &[value(class), value(object)]);
        Used { class, object, name: encode(&rows[0].maybe::<String>("object_name").unwrap_or_default()) }
    };
    let used: Vec<_> = target.used_objects().into_iter().map(named).collect();
    let spelling = spelling::format_string(expression, &target, &used);
    let (classes, objects) = used.iter().map(|used| (used.class, used.object)).unzip();
    TableIterator::once((spelling, target.columns, classes, objects))
}

/// The SQL objects of 0.1.0 name this and the next. pg_upgrade refuses a database that names a missing function.
#[pg_extern(sql = false)]
fn parse_expression() {
    catalog::needs_update("0.1.0")
}

#[pg_extern(sql = false)]
fn deparse_expression() {
    catalog::needs_update("0.1.0")
}
