//! The background refresh. A short-lived worker goes through one database, and refreshes what is due.
//!
//! If the library is in `shared_preload_libraries`, a launcher starts one for each database in turn. It looks into
//! every database once, and after that only into those known to have the extension. Otherwise the planner asks for one
//! when it meets statistics that are due.

use maintenance::due::is_definition_due;
use maintenance::profiles;
use maintenance::refresh::{self, Scope};
use pg::table::Class;
use pg::transaction::own_transaction;
use pg::worker::{self, Programs};
use pg::{errors::*, locks, settings};
use pgrx::pg_sys::{self, Oid};
use std::collections::{BTreeMap, HashSet};
use std::time::{Duration, Instant};
use store::catalog::{Catalog, definitions::Definition};
use store::records::{Records, usage::Usage};

/// Autovacuum's lock.
const LOCK: i32 = pg_sys::ShareUpdateExclusiveLock as i32;
/// Rounds for which a definition is left alone after its refresh has failed.
const ROUNDS_AFTER_FAILURE: f64 = 30.0;
/// After a refresh, its table is left alone for so many times as long. The worker then has a tenth of the time at most.
const REST_FOR_WORK: u32 = 9;
/// A refresh that takes this long is logged.
const LONG_REFRESH: Duration = Duration::from_secs(5);
/// How long a node of Citus that does not answer may hold up the refreshes of all other tables.
const PATIENCE_WITH_NODES: Duration = Duration::from_secs(20);

pub fn register() {
    worker::register(Programs { launcher: launch_forever, worker: refresh_database });
}

fn launch_forever() {
    let mut visited = HashSet::new();
    loop {
        worker::nap();
        let Some(databases) = settings::AUTO_REFRESH.get().then(|| own_transaction(worker::databases).ok()).flatten()
        else {
            continue;
        };
        let known = worker::databases_with_extension();
        let exists = |oid: &Oid| databases.iter().any(|database| database.oid == *oid);
        for &dropped in known.iter().filter(|oid| !exists(oid)) {
            worker::set_has_extension(dropped, false);
        }
        visited.retain(exists);
        for &database in &databases {
            if (known.contains(&database.oid) || !visited.contains(&database.oid)) && worker::visit(database) {
                visited.insert(database.oid);
            }
        }
    }
}

fn usage_of(definition: &Definition) -> Option<Usage> {
    own_transaction(|| Records::open()?.usage(definition.root, definition.id)).ok()?
}

/// Returns the time that it has worked, if anything was due.
fn refresh(definition: &Definition) -> Duration {
    let pause = ROUNDS_AFTER_FAILURE * f64::from(settings::REFRESH_NAPTIME_S.get());
    if definition.failure.as_ref().is_some_and(|failure| failure.1 < pause) {
        return Duration::ZERO;
    }
    let mut began = None;
    let mut work = || {
        own_transaction(|| {
            // Looking first spares a table that needs nothing the lock.
            let root = Class::of(definition.root).filter(|root| is_definition_due(definition, root))?;
            let (label, start) = (definition.label(&root), *began.insert(Instant::now()));
            worker::report_activity(&format!("refreshing {label}"));
            let action = refresh::refresh(&Catalog::get(), definition, Scope::Due, LOCK)?;
            if start.elapsed() >= LONG_REFRESH {
                log(&format!(
                    "pg_like_stats refreshed {label} in {:.1} s ({})",
                    start.elapsed().as_secs_f64(),
                    action.name()
                ));
            }
            Some(())
        })
    };
    let result = if definition.is_distributed { worker::within(PATIENCE_WITH_NODES, work) } else { work() };
    if let Err(failure) = result {
        report_failure(definition, &failure);
    }
    began.map_or(Duration::ZERO, |start| start.elapsed())
}

fn report_failure(definition: &Definition, failure: &Failure) {
    if failure.code == ERRCODE_LOCK_NOT_AVAILABLE {
        usage_of(definition).inspect(|usage| usage.note_gave_way());
        return;
    }
    let label = own_transaction(|| Class::of(definition.root).map(|root| definition.label(&root)));
    let Ok(Some(label)) = label else { return };
    warn(
        &format!("pg_like_stats could not refresh {label}: {}", failure.message),
        "What was built before stays.",
        "The views like_stats and like_profiles show how it stands.",
    );
    _ = own_transaction(|| refresh::record_failure(&Catalog::get(), definition, failure));
}

/// Refreshes the definitions of one table, unless it is resting. Returns whether the worker may go on.
fn refresh_table(definitions: &[&Definition]) -> bool {
    if definitions.iter().any(|definition| usage_of(definition).is_some_and(|usage| usage.is_resting())) {
        return true;
    }
    let mut worked = Duration::ZERO;
    for definition in definitions {
        if own_transaction(locks::database_is_wanted).unwrap_or(true) {
            return false;
        }
        worked += refresh(definition);
    }
    usage_of(definitions[0]).inspect(|usage| usage.begin_rest((worked * REST_FOR_WORK).as_micros() as u64));
    true
}

fn refresh_database() {
    let lacking = own_transaction(|| {
        let is_visited = worker::databases().iter().any(|database| database.oid == pg::database());
        let catalog = if is_visited { Catalog::find() } else { None };
        worker::set_has_extension(pg::database(), catalog.is_some());
        catalog.map(|catalog| {
            catalog.synchronize();
            profiles::lacking(&catalog, None)
        })
    });
    let Ok(Some(lacking)) = lacking else { return };
    for root in lacking {
        _ = own_transaction(|| profiles::imply(&Catalog::get(), root.oid));
    }
    let definitions = own_transaction(|| Catalog::get().definitions(None)).unwrap_or_default();
    let mut tables = BTreeMap::<u32, Vec<_>>::new();
    for definition in &definitions {
        tables.entry(definition.root.to_u32()).or_default().push(definition);
    }
    for of_table in tables.values() {
        if !refresh_table(of_table) {
            break;
        }
    }
}
