//! Makes the first row of a nested loop over Materialize wait for all of the inner side.
//!
//! The planner spreads the reading of that side over all the loop's rows, though the first outer row reads it whole. So
//! once it knows that few inner rows match, such a loop seems the quickest way to a page of results.

use crate::pg::planner::{Pairing, Shape};

pub fn price(pairing: Pairing) {
    let mut rivals = Vec::new();
    for path in pairing.join.paths().filter(|path| !path.is_parameterized()) {
        let Shape::NestedLoop { outer, inner } = path.shape() else { continue };
        if inner.is_materialized() && inner.relation_id() == pairing.inner.id() {
            inner.raise_startup_cost(inner.total_cost());
            path.raise_startup_cost(outer.startup_cost() + inner.total_cost());
            // At its old cost it may have beaten the loops that look up each row's partners.
            rivals.extend(pairing.probes().into_iter().filter_map(|probe| pairing.nested_loop(outer, probe)));
        }
    }
    for rival in rivals {
        rival.compete();
    }
}
