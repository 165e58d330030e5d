//! Finds the parts of a condition that one summary can estimate together.

use super::Condition;
use std::collections::BTreeMap;

/// All the parts of one AND, or of one OR, that hold nothing but known patterns on one column.
pub struct Group {
    pub column: usize,
    /// The AND or the OR of those parts.
    pub condition: Condition,
    /// Whether it stands beside `AND c IS NOT NULL` or `OR c IS NULL`. The planner then counts the NULLs
    /// itself, and so wants the group's share of the other rows.
    pub is_among_values: bool,
}

/// Gives the column of the pattern at a place, if that pattern is known.
type ColumnOf<'a> = &'a dyn Fn(usize) -> Option<usize>;

/// The groups among conditions that are ANDed, each after those that are nested in its neighbours.
pub fn groups(conditions: Vec<Condition>, column_of: ColumnOf) -> Vec<Group> {
    let mut found = Vec::new();
    find(conditions, true, column_of, &mut found);
    found
}

impl Condition {
    /// The column that it is about, if it is made of nothing but known patterns on one.
    pub fn sole_column(&self, column_of: ColumnOf) -> Option<usize> {
        match self {
            Self::Match(place) => column_of(*place),
            Self::Not(inner) => inner.sole_column(column_of),
            Self::And(parts) | Self::Or(parts) => {
                let column = parts.first()?.sole_column(column_of)?;
                parts[1..].iter().all(|part| part.sole_column(column_of) == Some(column)).then_some(column)
            }
            Self::IsNull(_) | Self::Other(_) => None,
        }
    }
}

fn find(conditions: Vec<Condition>, is_and: bool, column_of: ColumnOf, found: &mut Vec<Group>) {
    let (mut by_column, mut null_tested) = (BTreeMap::<_, Vec<_>>::new(), Vec::new());
    for condition in conditions {
        match (condition.sole_column(column_of), condition) {
            (Some(column), condition) => by_column.entry(column).or_default().push(condition),
            (None, Condition::And(parts)) => find(parts, true, column_of, found),
            (None, Condition::Or(parts)) => find(parts, false, column_of, found),
            (None, Condition::IsNull(column)) => null_tested.extend((!is_and).then_some(column)),
            (None, Condition::Not(inner)) => match *inner {
                Condition::IsNull(column) => null_tested.extend(is_and.then_some(column)),
                inner => find(vec![inner], true, column_of, found),
            },
            (None, Condition::Match(_) | Condition::Other(_)) => {}
        }
    }
    found.extend(by_column.into_iter().map(|(column, parts)| {
        let condition = if is_and { Condition::And(parts) } else { Condition::Or(parts) };
        Group { column, condition, is_among_values: null_tested.contains(&column) }
    }));
}
