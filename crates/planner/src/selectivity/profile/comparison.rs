//! Reads a condition on one plain column into a mask over that column's ranges.

use estimators::change::RowSample;
use estimators::profile::{Column, ColumnOrder, Mask};
use pg::node::{Form, Node};
use pg::order::comparison::{Operands, Sign};
use pg::order::{Comparer, Order};
use pg::planner::PlannerInfo;
use pgrx::pg_sys::{self, BoolExprType, BoolTestType, NullTestType};
use std::cmp::Ordering;

/// A longer list keeps its stock estimate. Placing so many constants takes about as long as stock takes for them.
const MAX_CONSTANTS: usize = 1000;

struct OneColumn(Comparer);

impl ColumnOrder for OneColumn {
    fn compare(&mut self, _column: usize, a: &[u8], b: &[u8]) -> Ordering {
        self.0.compare(a, b)
    }

    fn hash(&mut self, _column: usize, value: &[u8]) -> u32 {
        self.0.hash(value)
    }
}

/// A column of the sampled new rows, if there are any. `column` is a node of the planner's for it.
pub fn new_rows_column<'a>(sample: &'a RowSample, column: Node) -> Option<Column<'a>> {
    let (_, number) = column.column().filter(|&(_, number)| sample.cells(number).is_some())?;
    let comparer = Order::of(column.result_type(), column.collation())?.comparer()?;
    sample.ranged(number, comparer.can_hash(), &mut OneColumn(comparer))
}

/// The column that a condition would have to be about, if it has the form of a test on one.
pub fn tested_column(node: Node) -> Option<Node> {
    match node.bare().form() {
        Form::Var(_) => Some(node.bare()),
        Form::NullTest(_, inner) => inner.bare().column().map(|_| inner.bare()),
        Form::Bool(BoolExprType::NOT_EXPR, &[inner]) | Form::BooleanTest(_, inner) => {
            inner.bare().column().map(|_| inner.bare()).or_else(|| Some(Operands::of(inner)?.column))
        }
        _ => Some(Operands::of(node)?.column),
    }
}

fn of_comparison<'p>(level: PlannerInfo<'p>, node: Node<'p>, column: &Column) -> Option<Mask> {
    let mut comparison =
        Operands::of(node)?.comparison(level).filter(|found| found.constant_count() <= MAX_CONSTANTS)?;
    let mut constants = Vec::new();
    for place in 0..comparison.constant_count() {
        let constant = column.place(|listed| comparison.compare(listed, place));
        constants.push(column.with_key(constant, || comparison.hash(place)));
    }
    let is_of_rows = matches!(node.form(), Form::RowComparison(..));
    Some(match (comparison.sign, comparison.is_for_all, &constants[..]) {
        // With no elements, the result is not NULL even for NULL.
        (_, _, []) => return None,
        (Sign::Less | Sign::AtMost, _, &[first]) if is_of_rows => Mask::leading_below(first),
        (Sign::Greater | Sign::AtLeast, _, &[first]) if is_of_rows => Mask::leading_below(first).negated(),
        (Sign::Equal, false, _) => Mask::among(&constants),
        (Sign::Unequal, true, _) => Mask::among(&constants).negated(),
        (Sign::Less, _, &[only]) => Mask::below(only, false),
        (Sign::AtMost, _, &[only]) => Mask::below(only, true),
        (Sign::AtLeast, _, &[only]) => Mask::below(only, false).negated(),
        (Sign::Greater, _, &[only]) => Mask::below(only, true).negated(),
        _ => return None,
    })
}

/// `column` is the profile's for the node's [`tested_column`].
pub fn mask<'p>(level: PlannerInfo<'p>, node: Node<'p>, column: &Column) -> Option<Mask> {
    match node.bare().form() {
        Form::Var(var) if var.vartype == pg_sys::BOOLOID => {
            Some(Mask::among(&[column.place(|listed| listed.cmp(&[u8::from(true)]))]))
        }
        Form::NullTest(NullTestType::IS_NULL, _) => Some(Mask::is_null()),
        Form::NullTest(..) => Some(Mask::is_null().negated()),
        Form::Bool(_, &[inner]) => Some(mask(level, inner, column)?.negated()),
        // The planner does not always look inside it, and so may not have run its functions.
        Form::BooleanTest(_, inner) if inner.has_mutable_function() => None,
        Form::BooleanTest(test, inner) => {
            let inner = mask(level, inner, column)?;
            let (is_true, is_false) = (inner.clone().is_true(), inner.negated().is_true());
            Some(match test {
                BoolTestType::IS_TRUE => is_true,
                BoolTestType::IS_NOT_TRUE => is_true.negated(),
                BoolTestType::IS_FALSE => is_false,
                BoolTestType::IS_NOT_FALSE => is_false.negated(),
                _ => return None,
            })
        }
        Form::Distinct(..) => Some(of_comparison(level, node, column)?.is_true().negated()),
        _ => of_comparison(level, node, column),
    }
}
