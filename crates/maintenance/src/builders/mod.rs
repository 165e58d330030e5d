//! Turns a leaf's rows into the bytes of a summary or a profile.
//!
//! The work is done by the `estimators` crate. A summary takes the values, its [`options`] and the column's [`alphabet`].
//! A [`profile`] takes whole rows, by a [`profile_plan`]. [`resources`] gives either its memory, files and threads.

mod alphabet;
mod options;
mod profile;
pub mod profile_plan;
pub mod resources;

use pg::scan::Row;
use pg::table::{Class, Table};
use profile::ProfileCollector;
use resources::{Building, poll, raise};
use store::catalog::definitions::Definition;
use store::kind::Kind;
use store::request::Request;
use store::target::Target;

/// What is to be built, and on which leaf.
#[derive(Clone, Copy)]
pub struct Blueprint<'a> {
    pub definition: &'a Definition,
    /// The table that the definition names, as whose owner a build runs.
    pub root: &'a Class,
    pub table: &'a Table,
    pub target: &'a Target,
}

/// Raises an error for options that are out of range.
pub fn check_request(kind: Kind, request: &Request) {
    if kind == Kind::Summary {
        options::options(request, 0);
    }
}

/// What gathers the rows of a build.
pub enum RowCollector {
    Summary(Box<estimators::Collector>),
    Profile(Box<ProfileCollector>),
}

impl RowCollector {
    /// `budget` is that of a full build.
    pub fn new(blueprint: &Blueprint, budget: usize) -> Self {
        match blueprint.definition.kind {
            Kind::Summary => Self::Summary(Box::new(estimators::Collector::new(resources::workspace()))),
            Kind::Profile => Self::Profile(Box::new(ProfileCollector::new(blueprint, budget))),
        }
    }

    pub fn add(&mut self, row: &Row) {
        match self {
            Self::Summary(collector) => collector.add(row.value).unwrap_or_else(|error| raise(error)),
            Self::Profile(collector) => collector.add(row),
        }
    }

    /// Makes at most `budget` bytes.
    pub fn finish(self, blueprint: &Blueprint, budget: usize) -> Building {
        let values = match self {
            Self::Summary(collector) => collector,
            Self::Profile(collector) => return Building::done(collector.finish()),
        };
        let corpus = values.finish().unwrap_or_else(|error| raise(error));
        let alphabet =
            alphabet::alphabet(&corpus, blueprint.target.collation, &poll).unwrap_or_else(|error| raise(error));
        let options = options::options(&blueprint.definition.request, budget);
        resources::on_threads(corpus.control(), corpus.text_bytes(), move || {
            estimators::build(&corpus, &alphabet, options)
        })
    }
}
