//! A leaf that has been read, and whose bytes other threads may still be making. It also divides the leaf's budget.

use super::builders::resources::{Building, raise};
use estimators::change::{Marks, Tracer};
use pg::errors::*;
use store::catalog::definitions::Update;
use store::catalog::state::{self, State};
use store::kind::Kind;

/// The share of the budget that a full build leaves for the traces and for deltas.
const SPARED_SHARE: f64 = 0.1;
/// The traces take at most this share of the budget.
const TRACES_SHARE: f64 = 0.03;
/// Within that, their filter and rows take this share of the main bytes' size, or [`LEAST_TRACES_BYTES`].
const TRACES_SHARE_OF_MAIN: f64 = 1.0 / 16.0;
const LEAST_TRACES_BYTES: usize = 8 << 10;

/// The budget for all that is stored for one leaf.
#[derive(Clone, Copy)]
pub struct LeafBudget(pub usize);

impl LeafBudget {
    /// What is left beside the state and so many bytes.
    fn beside(self, bytes: usize) -> usize {
        self.0.saturating_sub(state::MAX_BYTES + bytes)
    }

    pub fn for_main(self, kind: Kind) -> usize {
        (self.beside(0) as f64 * (1.0 - if kind == Kind::Summary { SPARED_SHARE } else { TRACES_SHARE })) as usize
    }

    pub fn for_delta(self, main_bytes: usize) -> usize {
        self.beside(main_bytes) - self.for_traces(main_bytes)
    }

    fn for_traces(self, other_bytes: usize) -> usize {
        ((self.0 as f64 * TRACES_SHARE) as usize).min(self.beside(other_bytes))
    }
}

/// What is stored with the new state, and the sizes of what stays.
pub enum Made {
    Main { building: Building, budget: usize },
    Delta { main_bytes: usize, building: Building, budget: usize },
    NoDelta { main_bytes: usize },
    Nothing { main_bytes: usize, delta_bytes: usize },
}

pub struct Unfinished {
    pub state: State,
    pub tracer: Tracer,
    /// Those of the main bytes' values, if they are known.
    pub marks: Option<Marks>,
    pub room: LeafBudget,
    pub made: Made,
}

fn wait(building: Building, budget: usize) -> Vec<u8> {
    let bytes = (building.wait)();
    if bytes.len() > budget {
        let message = format!("what was built takes {} bytes, and there is room for {budget}", bytes.len());
        fail(ERRCODE_PROGRAM_LIMIT_EXCEEDED, &message, "Whatever was built before stays as it is.", "Raise max_size.");
    }
    bytes
}

impl Unfinished {
    /// See [`Building::load`].
    pub fn load(&self) -> f64 {
        match &self.made {
            Made::Main { building, .. } | Made::Delta { building, .. } => building.load,
            Made::NoDelta { .. } | Made::Nothing { .. } => 0.0,
        }
    }

    pub fn finish(self) -> Update {
        let (main, delta, main_bytes, delta_bytes) = match self.made {
            Made::Main { building, budget } => {
                let main = wait(building, budget);
                let len = main.len();
                (Some(main), None, len, 0)
            }
            Made::Delta { main_bytes, building, budget } => (None, Some(Some(wait(building, budget))), main_bytes, 0),
            Made::NoDelta { main_bytes } => (None, Some(None), main_bytes, 0),
            Made::Nothing { main_bytes, delta_bytes } => (None, None, main_bytes, delta_bytes),
        };
        let wanted = ((main_bytes as f64 * TRACES_SHARE_OF_MAIN) as usize).clamp(LEAST_TRACES_BYTES, Tracer::MAX_BYTES);
        let traces = self.tracer.finish(self.marks.as_ref(), wanted, self.room.for_traces(main_bytes + delta_bytes));
        let state = traces.and_then(|traces| self.state.write(&traces)).unwrap_or_else(|error| raise(error));
        Update { state, main, delta }
    }
}
