//! What is known about each statement that is being planned. Planning one may plan others, as when
//! a function in a pattern runs a query.

use super::join_notes::LevelJoins;
use super::path_notes::PathNotes;
use super::reason::Reason;
use super::scan::{Scan, parts};
use super::trace;
use crate::pg::backend_local;
use crate::pg::planner::{Id, Level, Path, PathKey, Relation, Restriction};
use crate::store::cache;
use foldhash::HashMap;
use std::cell::{Cell, RefCell};
use std::rc::Rc;

/// What testing one row against a restriction takes, beyond what PostgreSQL charges.
#[derive(Clone, Copy, Default)]
pub struct Charge {
    pub amount: f64,
    /// What the restriction's own cost has been raised by, and so what a path that is made now pays.
    pub in_cost: f64,
}

#[derive(Default)]
pub struct Statement {
    /// By the id of the table's relation.
    scans: RefCell<HashMap<Id, Rc<RefCell<Scan>>>>,
    /// By the id of the restriction.
    charges: RefCell<HashMap<Id, Charge>>,
    /// How much of the total cost of each scan is charges.
    path_charges: RefCell<HashMap<PathKey, f64>>,
    pub paths: RefCell<PathNotes>,
    /// By the id of each level that has had a join.
    pub joins: RefCell<Vec<(Id, Rc<RefCell<LevelJoins>>)>>,
    /// What the levels so far may take for the worst patterns in their parameters.
    pub at_stake: Cell<f64>,
    /// How many tables and joins the planner has considered.
    pub planned_relations: Cell<usize>,
    /// How many of its tables' profiles have been asked.
    pub inquiries: Cell<usize>,
}

backend_local! {
    static STATEMENTS: Vec<(Id, Rc<Statement>)>;
}

impl Statement {
    /// The statement that `level` belongs to, if it has a pattern on a summarized table.
    pub fn of(level: Level) -> Option<Rc<Self>> {
        let is_wanted = |(id, _): &&(Id, _)| *id == level.statement_id();
        STATEMENTS.with(|statements| statements.borrow().iter().rfind(is_wanted).map(|found| Rc::clone(&found.1)))
    }

    pub fn forget(id: Id) {
        // They are dropped after the list is released, for that may call the server.
        let forgotten: Vec<_> =
            STATEMENTS.with(|statements| statements.borrow_mut().extract_if(.., |found| found.0 == id).collect());
        drop(forgotten);
    }

    /// The scan of a table, which is begun if need be; or `None` if the table has no summary.
    pub fn open_scan(relation: Relation) -> Option<(Rc<Self>, Rc<RefCell<Scan>>)> {
        let known = Self::of(relation.level);
        if let Some(scan) = known.as_ref().and_then(|statement| statement.scan(relation.id())) {
            return Some((known?, scan));
        }
        let table = relation.table()?;
        let entries = cache::entries_under(table, relation.parent().and_then(Relation::table_or_parent))?;
        if entries.is_empty() {
            trace::note(table, || Err(Reason::NoSummary));
            return None;
        }
        let statement = known.unwrap_or_else(|| {
            let statement = Rc::<Self>::default();
            relation.level.when_freed(Self::forget);
            STATEMENTS.with(|all| all.borrow_mut().push((relation.level.statement_id(), Rc::clone(&statement))));
            statement
        });
        let scan = Rc::new(RefCell::new(Scan::new(table, parts(relation), entries)));
        statement.scans.borrow_mut().insert(relation.id(), Rc::clone(&scan));
        Some((statement, scan))
    }

    pub fn scan(&self, relation: Id) -> Option<Rc<RefCell<Scan>>> {
        self.scans.borrow().get(&relation).cloned()
    }

    pub fn joins_of(&self, level: Level) -> Option<Rc<RefCell<LevelJoins>>> {
        self.joins.borrow().iter().rfind(|own| own.0 == level.id()).map(|own| Rc::clone(&own.1))
    }

    pub fn charge_of(&self, restriction: Restriction) -> Charge {
        self.charges.borrow().get(&restriction.id()).copied().unwrap_or_default()
    }

    /// Notes the amount, and leaves the restriction's own cost as it is.
    pub fn note_charge(&self, restriction: Restriction, amount: f64) {
        self.charges.borrow_mut().entry(restriction.id()).or_default().amount = amount;
    }

    /// Makes the restriction's own cost include the amount that was noted.
    pub fn raise_cost(&self, restriction: Restriction) {
        let Charge { amount, in_cost } = self.charge_of(restriction);
        if amount != in_cost {
            self.charges.borrow_mut().insert(restriction.id(), Charge { amount, in_cost: amount });
            restriction.charge(amount - in_cost);
        }
    }

    pub fn restore_costs<'p>(&self, restrictions: impl Iterator<Item = Restriction<'p>>) {
        for restriction in restrictions {
            if let Some(charge) =
                self.charges.borrow_mut().get_mut(&restriction.id()).filter(|charge| charge.in_cost != 0.0)
            {
                charge.in_cost = 0.0;
                restriction.remove_charges();
            }
        }
    }

    pub fn path_charge(&self, path: Path) -> f64 {
        self.path_charges.borrow().get(&path.key()).copied().unwrap_or(0.0)
    }

    pub fn note_path_charge(&self, path: Path, amount: f64) {
        self.path_charges.borrow_mut().insert(path.key(), amount);
    }
}
