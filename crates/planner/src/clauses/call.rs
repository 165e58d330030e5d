//! Conditions that search by calling a function: `strpos(c, 'x') > 0`, `starts_with` and `regexp_like`.
//!
//! The planner asks no estimator of ours about these. They are given their selectivities after the
//! table's paths have been made.

use super::Operator;
use pg::compat;
use pg::node::{Form, Node};
use pg::patterns::{Syntax, matching};
use pgrx::pg_sys::{self, Oid};

pub struct Call<'p> {
    pub searched: Node<'p>,
    pub pattern: Node<'p>,
    pub operator: Operator,
}

/// Whether `left COMPARISON right` holds, for a built-in comparison of integers.
fn compare(operator: Oid, left: i64, right: i64) -> Option<bool> {
    if !pg::is_built_in(operator) {
        return None;
    }
    let function = pg::function(pg::operator_function(operator))?;
    match function.symbol.strip_prefix("int")?.trim_start_matches(['2', '4', '8']) {
        "lt" => Some(left < right),
        "le" => Some(left <= right),
        "eq" => Some(left == right),
        "ne" => Some(left != right),
        "ge" => Some(left >= right),
        "gt" => Some(left > right),
        _ => None,
    }
}

impl<'p> Call<'p> {
    pub fn of(node: Node<'p>) -> Option<Self> {
        match node.form() {
            Form::Function(call, arguments) => Self::of_function(call, arguments),
            Form::Operator(comparison, &[left, right]) => {
                Self::of_position(left, right, |position, number| compare(comparison.opno, position, number)).or_else(
                    || Self::of_position(right, left, |position, number| compare(comparison.opno, number, position)),
                )
            }
            _ => None,
        }
    }

    fn of_function(call: &pg_sys::FuncExpr, arguments: &[Node<'p>]) -> Option<Self> {
        let syntax = match call.funcid.to_u32() {
            pg_sys::F_STARTS_WITH => Syntax::Prefix,
            other => compat::REGEXP_LIKE.contains(&other).then_some(Syntax::Regex)?,
        };
        let (&[searched, pattern], flags) = arguments.split_first_chunk()?;
        let flags = flags.first().map_or(Some(Vec::new()), |flags| flags.constant_bytes().flatten())?;
        let matching = matching(syntax, false, false).with_flags(&flags)?;
        let operator = Operator { oid: None, collation: call.inputcollid, matching };
        Some(Self { searched, pattern, operator })
    }

    /// A comparison of `strpos` or `position` with a number. `holds` tells its result for a position and the number.
    fn of_position(function: Node<'p>, number: Node, holds: impl Fn(i64, i64) -> Option<bool>) -> Option<Self> {
        let Form::Function(call, &[searched, pattern]) = function.form() else { return None };
        if !matches!(call.funcid.to_u32(), pg_sys::F_STRPOS | pg_sys::F_POSITION_TEXT_TEXT) {
            return None;
        }
        let number = number.constant_integer().filter(|number| (0..=1).contains(number))?;
        // With those numbers, all positions after the first give the same result.
        let [if_absent, if_first, if_later] = [holds(0, number)?, holds(1, number)?, holds(2, number)?];
        let syntax = if if_later == if_first { Syntax::Substring } else { Syntax::Prefix };
        let operator =
            Operator { oid: None, collation: call.inputcollid, matching: matching(syntax, false, if_absent) };
        (if_absent != if_first).then_some(Self { searched, pattern, operator })
    }
}
