//! Hands a leaf's rows to the builder of its profile.

use super::Blueprint;
use super::profile_plan::ProfilePlan;
use super::resources::{self, poll, raise};
use estimators::profile::{Builder, ColumnOrder, Host, Job};
use estimators::{BuildError, Control};
use pg::order::Comparer;
use pg::scan::Row;
use pg::system;
use std::cmp::Ordering;
use std::sync::Arc;

/// Calls of a type's functions between two looks for a cancel.
const POLL_CALLS: u32 = 4096;
/// The rows of a block, for a table that has never been counted.
const GUESSED_ROWS_IN_A_BLOCK: f32 = 50.0;

/// Does for the builder what takes the server.
struct Server {
    comparers: Vec<Comparer>,
    calls: u32,
}

impl Server {
    fn comparer(&mut self, column: usize) -> &mut Comparer {
        self.calls = self.calls.wrapping_add(1);
        if self.calls.is_multiple_of(POLL_CALLS) {
            pgrx::check_for_interrupts!();
        }
        &mut self.comparers[column]
    }
}

impl ColumnOrder for Server {
    fn compare(&mut self, column: usize, a: &[u8], b: &[u8]) -> Ordering {
        self.comparer(column).compare(a, b)
    }

    fn hash(&mut self, column: usize, value: &[u8]) -> u32 {
        self.comparer(column).hash(value)
    }
}

impl Host for Server {
    fn run(&mut self, job: Job) -> Result<Vec<u8>, BuildError> {
        let control = Arc::<Control>::default();
        Ok((resources::on_threads(Arc::clone(&control), 0, move || job(&control)).wait)())
    }

    fn poll(&mut self) {
        poll();
    }
}

pub struct ProfileCollector {
    builder: Builder,
    /// Those of the columns that the builder has kept.
    numbers: Vec<i16>,
    /// Those of the columns that get a sketch.
    sketched: Vec<i16>,
    plan: ProfilePlan,
    recipe: u64,
    server: Server,
}

impl ProfileCollector {
    pub fn new(blueprint: &Blueprint, budget: usize) -> Self {
        let mut plan = ProfilePlan::new(blueprint);
        let recipe = plan.recipe();
        let (columns, comparers) = std::mem::take(&mut plan.columns).into_iter().unzip();
        let server = Server { comparers, calls: 0 };
        let links: Vec<_> = plan.links().map(|link| link.1).collect();
        let class = &blueprint.table.class;
        let density = if class.pages > 0 { class.tuples / class.pages as f32 } else { GUESSED_ROWS_IN_A_BLOCK };
        let expected_rows = (density * blueprint.table.blocks() as f32) as usize;
        let builder = Builder::new(columns, &links, expected_rows, budget, system::allowance().memory_bytes)
            .unwrap_or_else(|error| raise(error))
            .with_seed(xxhash_rust::xxh3::xxh3_64(class.name.as_bytes()));
        let numbers: Vec<_> = builder.columns().iter().map(|column| column.number).collect();
        let sketched = builder.sketched_columns().map(|place| numbers[place]).collect();
        Self { builder, numbers, sketched, plan, recipe, server }
    }

    pub fn add(&mut self, row: &Row) {
        let (builder, mut sketch) = (&mut self.builder, 0);
        row.cells.each(&self.sketched, |cell| {
            builder.add_to_sketch(sketch, cell, &mut self.server);
            sketch += 1;
        });
        if !builder.begin_row() {
            return;
        }
        row.cells.each(&self.numbers, |cell| builder.add_cell(cell));
        for (link, (usable, _)) in self.plan.links().enumerate().take(builder.link_count()) {
            if builder.wants_text(link) {
                let added = row.cells.with_text(&usable.target.expression, |text| builder.add_text(link, text));
                added.unwrap_or_else(|error| raise(error));
            }
        }
        builder.end_row().unwrap_or_else(|error| raise(error));
    }

    pub fn finish(mut self) -> Vec<u8> {
        let links: Vec<_> = self.plan.links().map(|link| link.1).collect();
        let built = pg::in_scratch_memory(|| self.builder.finish(&links, self.recipe, &mut self.server));
        built.unwrap_or_else(|error| raise(error))
    }
}
