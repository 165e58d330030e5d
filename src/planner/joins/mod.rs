//! Estimates the joins that involve a pattern.
//!
//! At a level's first join, its [`graph`] is read with the [`sides`] of its tables, within an [`allowance`]. Then each
//! join gets its [`rows`] as soon as the planner has made it.

mod allowance;
mod graph;
mod rows;
mod sides;

use super::join_notes::LevelJoins;
use super::reason::Reason;
use super::statement::Statement;
use crate::pg::guard::has_stack_room;
use crate::pg::planner::{Level, Pairing};
use crate::pg::settings;
use std::cell::RefCell;
use std::rc::Rc;

fn of_level(statement: &Statement, level: Level) -> Rc<RefCell<LevelJoins>> {
    statement.joins_of(level).unwrap_or_else(|| {
        // If reading them fails, it is not tried again.
        let joins = Rc::new(RefCell::new(Err(Reason::JoinsDisabled)));
        statement.joins.borrow_mut().push((level.id(), Rc::clone(&joins)));
        if settings::JOINS.get() {
            *joins.borrow_mut() = Err(Reason::NotAsked);
            let read = if has_stack_room() { graph::read(statement, level) } else { Err(Reason::NotAsked) };
            *joins.borrow_mut() = read;
        }
        joins
    })
}

/// Corrects the rows of a pairing's join.
pub fn estimate(statement: &Statement, pairing: Pairing) {
    if let Ok(notes) = &mut *of_level(statement, pairing.join.level).borrow_mut() {
        notes.impose(pairing);
    }
}
