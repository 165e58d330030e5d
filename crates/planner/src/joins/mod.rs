//! Estimates the joins that involve a pattern.
//!
//! At a level's first join, its [`graph`] is read with the [`sides`] of its tables, with an effort that suits its [`time`].
//! Then each join gets its [`rows`] as soon as the planner has made it.

mod graph;
mod rows;
mod sides;
mod time;

use super::reason::Reason;
use super::statement::Statement;
use pg::guard::has_stack_room;
use pg::planner::JoinPair;
use pg::settings;
use std::cell::RefCell;
use std::rc::Rc;

/// Corrects the rows of a pair's join.
pub fn estimate(statement: &Statement, pair: JoinPair) {
    let level = pair.join.level;
    if statement.joins(level).is_none() {
        // If reading them fails, it is not tried again.
        statement.note_joins(level, Err(if settings::JOINS.get() { Reason::NotAsked } else { Reason::JoinsDisabled }));
        if settings::JOINS.get() && has_stack_room() {
            statement.note_joins(level, graph::read(statement, level).map(|joins| Rc::new(RefCell::new(joins))));
        }
    }
    if let Some(Ok(joins)) = statement.joins(level) {
        joins.borrow_mut().impose(pair);
    }
}
