//! Profiles: the kind of statistics that tells what else is true of the rows that match a pattern.
//!
//! The work is done by [`estimators::profile`]. This makes a [`plan`] of what a leaf's profile is to hold, has a
//! [`collector`] hand over the rows, and opens what was built.

mod collector;
mod plan;

use crate::pg::errors::*;
use crate::pg::scan::Row;
use crate::pg::table::{Table, column_name};
use crate::pg::types;
use crate::store::bytes::Bytes;
use crate::store::kind::{Kind, Site};
use crate::store::target::{Target, column_signature};
use collector::Collector;
use estimators::Damage;
use estimators::profile::{Column, Profile};
use plan::{MAX_COLUMNS, Plan};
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

    fn finish(collector: Collector, _site: &Site, _budget: usize) -> Vec<u8> {
        collector.finish()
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

    fn guarantee(&self) -> String {
        self.profile().description()
    }
}
