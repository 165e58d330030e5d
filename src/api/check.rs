//! `check_like_stats`, whose work is done in `sql/common/40_check.sql`.

use super::inspected::{Inspected, UNTRACKED};
use maintenance::define::open;
use pg::encoding::decode;
use pg::out_of_memory::require_room;
use pg::spi::{self, text, value};
use pg::table::Class;
use pg::{errors::*, foreign, rights, types};
use pgrx::pg_sys::Oid;
use pgrx::prelude::*;
use store::access::{self, Secrets, ValueReader};
use store::catalog::Catalog;
use store::target::Naming;

#[pg_extern(sql = false)]
#[allow(clippy::type_complexity, reason = "pgrx needs the columns written out")]
fn check_like_stats(
    relation: Oid,
    col: &[u8],
) -> TableIterator<
    'static,
    (
        name!(kind, String),
        name!(patterns, i32),
        name!(stock_mean, Option<f64>),
        name!(stock_max, Option<f64>),
        name!(our_mean, Option<f64>),
        name!(our_max, Option<f64>),
        name!(counted, f64),
    ),
> {
    require_room();
    let table = open(relation, |_| ());
    super::warn_if_detached(&Catalog::get());
    let inspected = Inspected::find(&table, &decode(col));
    let target = &inspected.target;
    let (target_name, owner) = (target.name(&table), table.class.owner);
    let deny = || {
        let message = format!("permission denied for \"{target_name}\" of table \"{}\"", table.class.name);
        fail(
            ERRCODE_INSUFFICIENT_PRIVILEGE,
            &message,
            "It takes SELECT on the column, with no row security.",
            &access::ask_owner(&table.class),
        )
    };
    if !Secrets::new(&table.class, target, Some(ValueReader::new(owner, &table.class, target, &Default::default())))
        .are_open(relation)
    {
        deny();
    }
    let Some(definition) = &inspected.definition else {
        fail(
            ERRCODE_UNDEFINED_OBJECT,
            &format!("table \"{}\" has no summary of \"{target_name}\"", table.class.name),
            "There is nothing to compare with the stock estimates.",
            "Run build_like_stats() first.",
        );
    };
    if definition.is_distributed {
        let message = format!("cannot check the summary of distributed table \"{}\" as a whole", table.class.name);
        let hint = "Run check_like_stats() on a shard, on its node, or compare like_estimate() with a count.";
        fail(ERRCODE_FEATURE_NOT_SUPPORTED, &message, "Each shard has a summary of its own.", hint);
    }
    // A foreign partition may show its owner rows that this role cannot reach.
    let is_reached = |leaf: &Class| {
        !leaf.is_foreign()
            || rights::is_superuser(pg::current_user())
            || foreign::route(leaf.oid, owner) == foreign::route(leaf.oid, pg::current_user())
    };
    if definition.naming == Naming::Expression && !table.class.leaves(pg::table::READ_LOCK).iter().all(is_reached) {
        deny();
    }
    let arguments =
        [value(relation), text(&target.sql(&table)), text(&types::name(target.base_type)), value(target.collation)];
    let compare = || {
        let sql = "SELECT * FROM like_stats_catalog.compare($1, $2, $3, $4::regcollation::text)";
        pg::with_settings(&[UNTRACKED], || spi::run(sql, &arguments))
    };
    let rows = match definition.naming {
        // The check computes it, which only its owner may.
        Naming::Expression => pg::as_user(owner, compare),
        _ => inspected.plan(&table, || pg::as_user(pg::current_user(), compare)),
    };
    let columns = |row: spi::SpiRow| {
        let [stock_mean, stock_max, our_mean, our_max] =
            ["stock_mean", "stock_max", "our_mean", "our_max"].map(|name| row.maybe(name));
        (row.get("kind"), row.get("patterns"), stock_mean, stock_max, our_mean, our_max, row.get("counted"))
    };
    TableIterator::new(rows.into_iter().map(columns))
}
