//! Decides which expressions may be computed while planning, on rows that the query may have nothing to do with.
//!
//! Being built in and immutable is not enough. Some such functions send a notice that quotes their
//! argument (`xpath`, `to_tsvector`), and some take any time or memory (`lpad`, `replace`, a regex).

use crate::target::Target;
use pg::node::Node;
use pgrx::pg_sys::{NodeTag, Oid};

/// The C symbols of functions that send no message, and whose result is at most a few times as long as their arguments.
#[rustfmt::skip]
const FUNCTIONS: &[&str] = &[
    "lower", "upper", "initcap", "casefold", "md5_text",
    "btrim", "btrim1", "ltrim", "ltrim1", "rtrim", "rtrim1",
    "textcat", "text_substr", "text_substr_no_len", "text_left", "text_right", "text_reverse", "split_part",
    "texteq", "textne", "textlen", "textpos", "textin", "name_text",
    "int2out", "int4out", "int8out", "uuid_out", "jsonb_out",
    "json_object_field", "json_object_field_text", "json_array_element", "json_array_element_text",
    "json_extract_path", "json_extract_path_text",
    "jsonb_object_field", "jsonb_object_field_text", "jsonb_array_element", "jsonb_array_element_text",
    "jsonb_extract_path", "jsonb_extract_path_text",
];

/// Nodes that run nothing but the functions which they name.
const NODES: &[NodeTag] = &[
    NodeTag::T_Var,
    NodeTag::T_Const,
    NodeTag::T_FuncExpr,
    NodeTag::T_OpExpr,
    NodeTag::T_RelabelType,
    NodeTag::T_CoerceViaIO,
    NodeTag::T_CollateExpr,
    NodeTag::T_CoalesceExpr,
    NodeTag::T_NullIfExpr,
    NodeTag::T_NullTest,
    NodeTag::T_BoolExpr,
    NodeTag::T_CaseExpr,
    NodeTag::T_CaseWhen,
    NodeTag::T_CaseTestExpr,
    NodeTag::T_ArrayExpr,
];

pub fn is_harmless(target: &Target) -> bool {
    let is_listed = |oid: Oid| {
        pg::is_built_in(oid) && pg::function(oid).is_some_and(|function| FUNCTIONS.contains(&function.symbol.as_str()))
    };
    let is_allowed = |node: Node| NODES.contains(&node.tag()) && node.functions().into_iter().all(is_listed);
    // A value of any other type would be written out by that type's function.
    target.is_text() && target.expression.node().descendants().into_iter().all(is_allowed)
}
