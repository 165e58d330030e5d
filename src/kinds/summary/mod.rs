//! Summaries: the kind of statistics that counts the rows in which a text matches a pattern.
//!
//! The work is done by the `estimators` crate. This gives it the values, the [`options`] and the
//! column's [`alphabet`], and has what it has built [`opened`].

mod alphabet;
mod opened;
mod options;

pub use opened::{Parts, Summaries};

use super::resources::{self, poll, raise};
use crate::pg::errors::*;
use crate::pg::scan::Row;
use crate::pg::spi::quote_identifier;
use crate::pg::table::Table;
use crate::pg::types;
use crate::store::bytes::Bytes;
use crate::store::kind::{Building, Kind, Site};
use crate::store::request::Request;
use crate::store::target::Target;
use estimators::{Collector, Damage};
use pgrx::pg_sys;
use std::rc::Rc;

impl Kind for Summaries {
    const NAME: &'static str = "summary";
    const TAKES_DELTAS: bool = true;
    const NEEDS_DETERMINISTIC_COLLATION: bool = true;

    type Collector = Collector;

    fn check_request(request: &Request) {
        options::options(request, 0);
    }

    fn check_target(target: &Target, name: &str) {
        if !target.is_text() {
            let type_name = types::name(target.expression.node().result_type());
            let message = format!("\"{name}\" is of type {type_name}, which is not a text type");
            let sql = if target.column.is_some() { quote_identifier(name) } else { format!("({name})") };
            let hint = match target.base_type {
                pg_sys::JSONOID | pg_sys::JSONBOID => format!(
                    "Give the field that your queries search, as in $${sql}->>'key'$$, or $${sql}::text$$ if they search the whole document."
                ),
                pg_sys::BOOLOID => {
                    "Give only what stands to the left of LIKE. One summary serves every pattern.".to_owned()
                }
                _ => format!("If your queries search it through a cast, give that: $${sql}::text$$."),
            };
            fail(ERRCODE_DATATYPE_MISMATCH, &message, "Patterns are matched against text.", &hint);
        }
    }

    fn collector(_site: &Site, _budget: usize) -> Collector {
        Collector::new(resources::workspace())
    }

    fn collect(collector: &mut Collector, row: &Row) {
        collector.add(row.value).unwrap_or_else(|error| raise(error));
    }

    fn finish(collector: Collector, site: &Site, budget: usize) -> Building {
        let corpus = collector.finish().unwrap_or_else(|error| raise(error));
        let alphabet = alphabet::alphabet(&corpus, site.target.collation, &poll).unwrap_or_else(|error| raise(error));
        let options = options::options(site.request, budget);
        resources::on_threads(corpus.control(), corpus.text_bytes(), move || {
            estimators::build(&corpus, &alphabet, options)
        })
    }

    fn open(bytes: &Rc<Bytes>, _leaf: &Table) -> Result<Self, Damage> {
        Self::new(bytes)
    }

    fn guarantee(&self) -> String {
        self.with_parts(|parts| parts.main.guarantee())
    }

    fn width(&self) -> Option<f64> {
        Some(self.totals.width)
    }
}
