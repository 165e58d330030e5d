//! Profiles: the kind of statistics that tells what else is true of the rows that match a pattern.
//!
//! The work is done by [`estimators::profile`]. This makes a [`plan`] of what a leaf's profile is to hold, has a
//! [`collector`] hand over the rows, and opens what was built.

mod collector;
mod plan;

use crate::pg::errors::*;
use crate::pg::node::Node;
use crate::pg::order::Order;
use crate::pg::scan::Row;
use crate::pg::table::{Table, column_name};
use crate::pg::types;
use crate::store::bytes::Bytes;
use crate::store::kind::{Building, Kind, Site};
use crate::store::target::{Target, column_signature};
use collector::{Collector, Server};
use estimators::Damage;
use estimators::change::Change;
use estimators::profile::{Column, Profile};
use plan::{MAX_COLUMNS, Plan};
use std::collections::BTreeSet;
use std::rc::Rc;

self_cell::self_cell! {
    struct InPlace {
        owner: Rc<Bytes>,
        #[covariant]
        dependent: Profile,
    }
}

/// The profile of one leaf, with the bytes that it is read from.
pub struct TableProfile {
    in_place: InPlace,
    /// The places of the columns that the table still has, with the same type and collation.
    intact: Vec<usize>,
}

impl TableProfile {
    pub fn profile(&self) -> &Profile<'_> {
        self.in_place.borrow_dependent()
    }

    /// The columns that can be used, with their places in the profile.
    pub fn columns(&self) -> impl Iterator<Item = (usize, &Column<'_>)> {
        self.intact.iter().map(|&place| (place, &self.profile().columns[place]))
    }

    /// A column of the sampled new rows, if there are any. `column` is a node of the planner's for it.
    pub fn new_column<'a>(change: &'a Change, column: Node) -> Option<Column<'a>> {
        let (number, sample) = (column.column()?.1, change.new_rows());
        sample.cells(number).map(drop)?;
        let comparer = Order::of(column.result_type(), column.collation())?.comparer()?;
        sample.ranged(number, comparer.can_hash(), &mut Server::new(vec![comparer]))
    }

    /// Raises an error unless a profile can hold all of a list of columns that a user has named.
    pub fn check_columns(table: &Table, target: &Target) {
        if target.columns.len() > MAX_COLUMNS {
            let message = format!("a profile cannot have {} columns", target.columns.len());
            let detail = format!("The limit is {MAX_COLUMNS}.");
            fail(ERRCODE_TOO_MANY_COLUMNS, &message, &detail, "Name only those that queries filter or join on.");
        }
        if let Some(&number) = target.columns.iter().find(|&&number| plan::comparer(table, number).is_none()) {
            let name = column_name(table.class.oid, number).unwrap_or_default();
            let type_name = table.column(number).map(|column| types::name(column.atttypid)).unwrap_or_default();
            fail(
                ERRCODE_FEATURE_NOT_SUPPORTED,
                &format!("a profile cannot hold column \"{name}\", of type {type_name}"),
                "It holds stored columns of numbers, text, dates, times, booleans, UUIDs, enums and network addresses.",
                "Leave that column out. Conditions on it keep their stock estimates.",
            );
        }
    }
}

impl Kind for TableProfile {
    const NAME: &'static str = "profile";
    const READS_FOREIGN_TABLES: bool = false;

    type Collector = Collector;

    fn collector(site: &Site, budget: usize) -> Collector {
        Collector::new(site, budget)
    }

    fn collect(collector: &mut Collector, row: &Row) {
        collector.add(row);
    }

    fn finish(collector: Collector, _site: &Site, _budget: usize) -> Building {
        Building::done(collector.finish())
    }

    fn open(bytes: &Rc<Bytes>, leaf: &Table) -> Result<Self, Damage> {
        let in_place = InPlace::try_new(Rc::clone(bytes), |bytes| Profile::open(bytes.main()))?;
        let columns = &in_place.borrow_dependent().columns;
        let is_intact = |&place: &usize| columns[place].signature == column_signature(leaf, columns[place].number);
        Ok(Self { intact: (0..columns.len()).filter(is_intact).collect(), in_place })
    }

    fn is_as_planned(&self, site: &Site) -> bool {
        Plan::new(site).recipe() == self.profile().recipe
    }

    fn listed_columns(&self) -> Vec<i16> {
        let of_texts = self.profile().text_columns();
        let numbers: BTreeSet<_> = self.columns().map(|(_, column)| column.number).chain(of_texts).collect();
        numbers.into_iter().collect()
    }

    fn guarantee(&self) -> String {
        self.profile().description()
    }
}
