//! What the SQL that follows renames and drops needs to know of an expression. Only the extension's
//! owner may call these.

use crate::pg::errors::*;
use crate::pg::node::{Kind, Node};
use crate::pg::spi::{self, value};
use crate::pg::table::Table;
use crate::pg::transaction::attempt;
use crate::pg::{self};
use crate::spelling::{self, Used};
use crate::target::{self, Target};
use crate::text::encoding::{c_string, decode, encode};
use pgrx::pg_sys::Oid;
use pgrx::prelude::*;

fn open(relation: Oid) -> Table {
    Table::when_free(relation).unwrap_or_else(|| super::missing_table(relation))
}

fn parse(relation: Oid, expression: &[u8]) -> Target {
    let table = open(relation);
    pg::as_user(table.class.owner, || Target::stored(&table, &decode(expression), true))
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
    let target = match attempt(|| parse(relid, expression)) {
        Ok(target) => target,
        Err(failure) if failure.is_transient() => fail(failure.code, &failure.message, "Try again."),
        Err(_) => return TableIterator::empty(),
    };
    let named = |(class, object)| {
        let rows = spi::run("SELECT like_stats_catalog.object_name($1, $2)", &[value(class), value(object)]);
        Used { class, object, name: encode(&rows[0].maybe::<String>(0).unwrap_or_default()) }
    };
    let used: Vec<_> = target.used_objects().into_iter().map(named).collect();
    let spelling = spelling::format_string(expression, &target, &used);
    let (classes, objects) = used.iter().map(|used| (used.class, used.object)).unzip();
    TableIterator::once((spelling, target.columns, classes, objects))
}

/// For the SQL of 0.1.0, which keeps a parse tree.
#[pg_extern(sql = false)]
#[allow(clippy::type_complexity, reason = "pgrx needs the columns written out")]
fn parse_expression(
    relid: Oid,
    expression: &[u8],
) -> TableIterator<
    'static,
    (name!(tree, Vec<u8>), name!(columns, Vec<i16>), name!(used_classes, Vec<Oid>), name!(used_objects, Vec<Oid>)),
> {
    let target = parse(relid, expression);
    // SAFETY: it writes a tree out as a C string.
    let tree = unsafe { pg::string(pg_sys::nodeToString(target.node.pointer())) }.unwrap_or_default();
    let (classes, objects) = target.used_objects().into_iter().unzip();
    TableIterator::once((encode(&tree), target.columns, classes, objects))
}

/// Whether a node is a constant whose bytes may have been laid out for a row type that has changed since.
fn may_hold_row(node: &Node) -> bool {
    let Kind::Const(constant) = node.kind() else { return false };
    // SAFETY: a catalog lookup.
    let is_enum = unsafe { pg_sys::get_typtype(constant.consttype) } as u8 == pg_sys::TYPTYPE_ENUM;
    // SAFETY: likewise.
    let is_string = unsafe { pg_sys::TypeCategory(constant.consttype) } as u8 == pg_sys::TYPCATEGORY_STRING;
    !(pg::is_built_in(constant.consttype) || is_enum || is_string)
}

/// For the SQL of 0.1.0. Where the tree cannot be trusted, the expression keeps the text that it has.
#[pg_extern(sql = false)]
fn deparse_expression(relid: Oid, tree: &[u8]) -> Option<Vec<u8>> {
    let tree = decode(tree);
    let deparse = || {
        // SAFETY: `parse_expression` wrote the tree, in this cluster.
        let node = unsafe { Node::new(pg_sys::stringToNode(c_string(&tree).as_ptr())) }?;
        (!node.descendants().iter().any(may_hold_row)).then(|| target::deparse(&open(relid), node))
    };
    let stored = "SELECT col FROM like_stats_catalog.binding WHERE relid = $1 AND tree = $2";
    let text = attempt(deparse)
        .ok()
        .flatten()
        .or_else(|| spi::run(stored, &[value(relid), spi::text(&tree)]).first()?.maybe(0));
    text.as_deref().map(encode)
}
