//! Estimates the joins that involve a pattern.
//!
//! At a level's first join, its [`graph`] is read with the [`sides`] of its tables, within an [`allowance`]. Then each
//! join gets its [`rows`] as soon as the planner has made it, and the [`probes`] of its nested loops follow those.

mod allowance;
mod graph;
mod probes;
mod rows;
mod sides;

use super::join_notes::LevelJoins;
use super::path_notes::Probes;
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

/// Corrects the rows of a pairing's join and the costs of its nested loops, and then calls `finish` with what is known
/// of its probes. That is not called for a pairing that we are having tried again.
pub fn estimate<'p>(statement: &Statement, pairing: Pairing<'p>, finish: impl FnOnce(Probes<'p>)) {
    let joins = of_level(statement, pairing.join.level);
    // The notes are held while the planner tries a pairing again.
    let Ok(mut joins) = joins.try_borrow_mut() else { return };
    let Ok(notes) = &mut *joins else { return finish(Probes::default()) };
    let counted = notes.impose(pairing);
    if !notes.has_pattern(pairing.join) || pairing.join.is_join_of_partitions() || statement.is_hedged(pairing.join) {
        return finish(Probes::default());
    }
    let (probes, before) = notes.review(statement, pairing, counted);
    if let Some(before) = before.filter(|_| has_stack_room()) {
        pairing.try_again(&before, &probes.iter().map(|probe| [probe.own, probe.path]).collect::<Vec<_>>());
    }
    let is_outer_close = !probes.is_empty() && notes.counted(pairing.outer).is_some_and(|counted| counted.is_close);
    finish(Probes { known: probes, is_outer_close });
    notes.save_paths(pairing);
}
