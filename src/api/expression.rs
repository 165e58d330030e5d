//! What the SQL that follows renames and drops needs to know of an expression. Only superusers may
//! call these: a parse tree is trusted input.

use crate::pg;
use crate::pg::node::Node;
use crate::pg::table::{self, READ_LOCK, Table};
use crate::target::{self, Target};
use crate::text::encoding::{c_string, decode, encode};
use pgrx::pg_sys::Oid;
use pgrx::prelude::*;

fn open(relation: Oid) -> Table {
    table::lock(relation, READ_LOCK);
    Table::locked(relation).expect("a binding's table exists")
}

#[pg_extern(sql = false)]
#[allow(clippy::type_complexity, reason = "pgrx needs the columns written out")]
fn parse_expression(
    relid: Oid,
    expression: &[u8],
) -> TableIterator<
    'static,
    (name!(tree, Vec<u8>), name!(columns, Vec<i16>), name!(used_classes, Vec<Oid>), name!(used_objects, Vec<Oid>)),
> {
    let table = open(relid);
    let target = pg::as_user(table.class.owner, || Target::stored(&table, &decode(expression), true));
    // SAFETY: it writes a tree out as a C string.
    let tree = unsafe { pg::string(pg_sys::nodeToString(target.node.pointer())) }.unwrap_or_default();
    let (classes, objects) = target.used_objects().into_iter().unzip();
    TableIterator::once((encode(&tree), target.columns, classes, objects))
}

#[pg_extern(sql = false)]
fn deparse_expression(relid: Oid, tree: &[u8]) -> Option<Vec<u8>> {
    // SAFETY: `parse_expression` wrote the tree, in this cluster.
    let node = unsafe { Node::new(pg_sys::stringToNode(c_string(&decode(tree)).as_ptr())) }?;
    Some(encode(&target::deparse(&open(relid), node)))
}
