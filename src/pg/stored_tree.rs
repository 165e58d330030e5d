//! The function with which the SQL of 0.1.0 turns a parse tree that it has stored back into text.
//!
//! The server trusts a tree that it reads, so no Rust function offers that. Only the extension's owner
//! may call this one.

use super::encoding::{c_string, decode, encode};
use super::expression::Expression;
use super::node::{Form, Node};
use super::spi::{self, value};
use super::table::Table;
use super::transaction::attempt;
use pgrx::pg_sys::Oid;
use pgrx::prelude::*;

/// Whether a node is a constant whose bytes may have been laid out for a row type that has changed since.
fn may_hold_row(node: &Node) -> bool {
    let Form::Const(constant) = node.form() else { return false };
    // SAFETY: a catalog lookup.
    let is_enum = unsafe { pg_sys::get_typtype(constant.consttype) } as u8 == pg_sys::TYPTYPE_ENUM;
    // SAFETY: likewise.
    let is_string = unsafe { pg_sys::TypeCategory(constant.consttype) } as u8 == pg_sys::TYPCATEGORY_STRING;
    !(super::is_built_in(constant.consttype) || is_enum || is_string)
}

/// Where the tree cannot be trusted, the expression keeps the text that it has.
#[pg_extern(sql = false)]
fn deparse_expression(relid: Oid, tree: &[u8]) -> Option<Vec<u8>> {
    let tree = decode(tree);
    let deparse = || {
        // SAFETY: `parse_expression` wrote the tree, in this cluster.
        let node = unsafe { Node::new(pg_sys::stringToNode(c_string(&tree).as_ptr())) }?;
        (!node.descendants().iter().any(may_hold_row))
            .then(|| Some(Expression::copy_of(node).sql(&Table::when_free(relid)?)))?
    };
    let stored = "SELECT col FROM like_stats_catalog.binding WHERE relid = $1 AND tree = $2";
    let text = attempt(deparse)
        .ok()
        .flatten()
        .or_else(|| spi::run(stored, &[value(relid), spi::text(&tree)]).first()?.maybe("col"));
    text.as_deref().map(encode)
}
