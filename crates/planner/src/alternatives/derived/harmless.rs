//! Tells whether a condition may be tested on rows that the query itself might never test it on.
//!
//! It must then raise no error, have no effect, and give the same result each time. That holds for the functions of
//! [`pg::harmless`], and for a match whose pattern is known to be valid. Any other function is allowed only where an
//! index shows that it has been called for every row already.

use crate::derivation::Refusal;
use pg::node::{Form, Node};
use pg::patterns::Matching;
use pg::planner::{PlannerInfo, RelOptInfo};
use pg::types;
use pgrx::pg_sys::{self, NodeTag, Oid, ParamKind};

/// It runs the stable functions in the pattern, which must have been found harmless.
fn check_pattern<'p>(level: PlannerInfo<'p>, matching: Matching, call: Node<'p>) -> Result<(), Refusal> {
    let [_, pattern] = call.children()[..] else { return Err(Refusal::UnknownPattern) };
    let value = level.evaluate(pattern).ok_or(Refusal::UnknownPattern)?;
    let patterns =
        value.constant_elements().or_else(|| Some(vec![value.constant_bytes()?])).ok_or(Refusal::UnknownPattern)?;
    let is_valid = |bytes: &Vec<u8>| executor::understands(matching, call.input_collation(), Some(bytes));
    if patterns.iter().flatten().all(is_valid) { Ok(()) } else { Err(Refusal::UnknownPattern) }
}

fn check_call<'p>(level: PlannerInfo<'p>, call: Node<'p>) -> Result<(), Refusal> {
    let has_text = || call.children().iter().any(|argument| types::is_collatable(argument.result_type()));
    // A column may name a dictionary that is not there.
    let is_any_dictionary =
        |argument: &Node| argument.result_type() == pg_sys::REGDICTIONARYOID && argument.tag() != NodeTag::T_Const;
    if (call.input_collation() == Oid::INVALID && has_text()) || call.children().iter().any(is_any_dictionary) {
        return Err(Refusal::Harmful);
    }
    for function in call.functions() {
        if let Some(matching) = Matching::of_function(function) {
            check_pattern(level, matching, call)?;
        } else if !pg::function(function).is_some_and(|function| function.is_harmless()) {
            return Err(Refusal::Harmful);
        }
    }
    Ok(())
}

/// The node's own step, without its children.
fn check_step<'p>(level: PlannerInfo<'p>, node: Node<'p>) -> Result<(), Refusal> {
    use NodeTag::*;
    if matches!(node.form(), Form::Parameter(parameter) if parameter.paramkind == ParamKind::PARAM_EXTERN) {
        return Err(Refusal::Parameter);
    }
    let is_harmless = match node.tag() {
        T_OpExpr | T_FuncExpr | T_DistinctExpr | T_NullIfExpr | T_ScalarArrayOpExpr => return check_call(level, node),
        T_Const | T_RelabelType | T_BoolExpr | T_NullTest | T_BooleanTest | T_CoalesceExpr => true,
        T_CaseExpr | T_CaseTestExpr => true,
        T_Var => node.column().is_some_and(|(_, number)| number > 0),
        T_ArrayExpr => matches!(node.form(), Form::List(_)),
        T_CoerceViaIO => {
            [pg_sys::TEXTOID, pg_sys::VARCHAROID].contains(&node.result_type())
                && node.functions().into_iter().all(pg::is_built_in)
        }
        _ => false,
    };
    if is_harmless { Ok(()) } else { Err(Refusal::Harmful) }
}

/// Whether it reads one table, which has an index on it.
fn is_indexed<'p>(node: Node<'p>, table_of: &impl Fn(i32) -> RelOptInfo<'p>) -> bool {
    let parts = node.descendants();
    // The server looks through a placeholder when it compares a node with an index's key.
    if parts.iter().any(|part| part.tag() == NodeTag::T_PlaceHolderVar) {
        return false;
    }
    let mut numbers = parts.into_iter().filter_map(Node::column).map(|(number, _)| number);
    let Some(first) = numbers.next() else { return false };
    let table = table_of(first);
    numbers.all(|number| number == first) && table.has_computed(table.level.renumbered(node, |_| table.relid()))
}

/// `table_of` knows each table that the node reads. It recurses, so the node must be a small one.
pub fn check<'p>(
    level: PlannerInfo<'p>,
    node: Node<'p>,
    table_of: &impl Fn(i32) -> RelOptInfo<'p>,
) -> Result<(), Refusal> {
    let of_children = node.children().into_iter().try_for_each(|child| check(level, child, table_of));
    match of_children.and_then(|()| check_step(level, node)) {
        Err(Refusal::Harmful) if is_indexed(node, table_of) => Ok(()),
        verdict => verdict,
    }
}

/// Whether a harmless condition is not true when all its columns are NULL, as `coalesce(c, '') LIKE '%x%'` is not. It is
/// computed to find out, so it must give the same result later.
pub fn rejects_nulls<'p>(level: PlannerInfo<'p>, condition: Node<'p>) -> bool {
    let is_fixed = |node: Node<'p>| {
        // Only the output of other types depends on settings.
        let joins_texts = |function: &pg::Function| {
            function.symbol.starts_with("text_concat")
                && node
                    .children()
                    .iter()
                    .all(|part| types::is_text(part.result_type()) || part.result_type() == pg_sys::UNKNOWNOID)
        };
        let mut functions = node.functions().into_iter().filter_map(pg::function);
        check_step(level, node).is_ok() && functions.all(|function| function.is_immutable || joins_texts(&function))
    };
    if !condition.descendants().into_iter().all(is_fixed) {
        return false;
    }
    let result = level.evaluate(level.with_null_columns(condition)).map(Node::form);
    matches!(result, Some(Form::Const(constant)) if constant.constisnull || constant.constvalue.value() == 0)
}
