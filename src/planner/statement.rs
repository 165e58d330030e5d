//! What is known about each statement that is being planned. Planning one may plan others, as when
//! a function in a pattern runs a query.

use super::scan::Scan;
use super::trace;
use crate::cache;
use crate::pg::backend_local;
use crate::pg::planner::{Id, Level, Relation, Restriction};
use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::rc::Rc;

#[derive(Default)]
pub struct Statement {
    /// By the id of the table's relation.
    scans: RefCell<HashMap<Id, Rc<RefCell<Scan>>>>,
    /// The restrictions that now have a charge of ours in their cost.
    charged: RefCell<HashSet<Id>>,
    /// The join conditions that have ever had one.
    charged_joins: RefCell<HashSet<Id>>,
    /// How many tables and joins the planner has considered.
    pub planned_relations: Cell<usize>,
    /// For each level that may stop early, the numbers of its relations that have an unknown pattern.
    pub hedged: RefCell<HashMap<Id, Vec<i32>>>,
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
        let entries = cache::entries(table)?;
        if entries.is_empty() {
            trace::note(table, || Err("no summary".into()));
            return None;
        }
        let statement = known.unwrap_or_else(|| {
            let statement = Rc::<Self>::default();
            relation.level.when_freed(Self::forget);
            STATEMENTS.with(|all| all.borrow_mut().push((relation.level.statement_id(), Rc::clone(&statement))));
            statement
        });
        let scan = Rc::new(RefCell::new(Scan::new(table, entries)));
        statement.scans.borrow_mut().insert(relation.id(), Rc::clone(&scan));
        Some((statement, scan))
    }

    pub fn scan(&self, relation: Id) -> Option<Rc<RefCell<Scan>>> {
        self.scans.borrow().get(&relation).cloned()
    }

    pub fn any_scan(&self, test: impl Fn(&Scan) -> bool) -> bool {
        self.scans.borrow().values().any(|scan| test(&scan.borrow()))
    }

    pub fn charge(&self, restriction: Restriction, amount: f64) {
        self.charged.borrow_mut().insert(restriction.id());
        restriction.charge(amount);
    }

    pub fn charge_join(&self, restriction: Restriction, amount: f64) {
        self.charged_joins.borrow_mut().insert(restriction.id());
        self.charge(restriction, amount);
    }

    pub fn is_charged_join(&self, restriction: Restriction) -> bool {
        self.charged_joins.borrow().contains(&restriction.id())
    }

    pub fn remove_charges<'p>(&self, restrictions: impl Iterator<Item = Restriction<'p>>) {
        let mut charged = self.charged.borrow_mut();
        restrictions.filter(|restriction| charged.remove(&restriction.id())).for_each(Restriction::remove_charges);
    }
}
