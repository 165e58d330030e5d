//! Works out how many of a relation's rows a query that stops early will take.

use crate::pg::planner::{Id, Relation};
use crate::planner::statement::Statement;
use foldhash::HashMap;

#[derive(Clone, Copy)]
pub struct Need {
    /// The share of the relation's rows that is taken.
    pub share_of_rows: f64,
    /// The share of a path's later rows that the planner charges for. It gives all partitions the same.
    pub share_charged: f64,
}

/// The rows that come before each of a parent's children; `None` if all are read at once and merged.
fn sequence(parent: Relation) -> Option<HashMap<Id, f64>> {
    let mut children: Vec<_> = parent.children().collect();
    if parent.level.wants_order() && parent.reads_partitions_backwards()? {
        children.reverse();
    }
    let running = |rows: &mut f64, child: Relation| Some((child.id(), std::mem::replace(rows, *rows + child.rows())));
    Some(children.into_iter().scan(0.0, running).collect())
}

/// `None` if all rows are wanted, or if those of earlier partitions will do.
pub fn of(statement: &Statement, relation: Relation) -> Option<Need> {
    let Some(parent) = relation.parent() else {
        let share = relation.level.wanted_share(relation.rows());
        let share_of_rows = if relation.level.has_window_of_all() { 1.0 } else { share };
        return (share < 1.0).then_some(Need { share_of_rows, share_charged: share });
    };
    let of_parent = of(statement, parent)?;
    let sequences = &mut statement.paths.borrow_mut().sequences;
    let rows = match sequences.entry(parent.id()).or_insert_with(|| sequence(parent)) {
        Some(before) => of_parent.share_of_rows * parent.rows() - before.get(&relation.id())?,
        // A merge must see one more row of each child, to know that it comes later.
        None => of_parent.share_of_rows * relation.rows() + 1.0,
    };
    (rows > 0.0).then_some(Need { share_of_rows: (rows / relation.rows()).min(1.0), ..of_parent })
}
