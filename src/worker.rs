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
use std::collections::HashSet;
use std::time::Duration;
use store::catalog::{Catalog, definitions::Definition};
use store::records::Records;

/// Autovacuum's lock.
const LOCK: i32 = pg_sys::ShareUpdateExclusiveLock as i32;
/// Rounds for which a definition is left alone after its refresh has failed.
const ROUNDS_AFTER_FAILURE: f64 = 30.0;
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

fn refresh(definition: &Definition) {
    let pause = ROUNDS_AFTER_FAILURE * f64::from(settings::REFRESH_NAPTIME_S.get());
    if definition.failure.as_ref().is_some_and(|failure| failure.1 < pause) {
        return;
    }
    let work = || {
        own_transaction(|| {
            // Looking first spares a table that needs nothing the lock.
            let root = Class::of(definition.root).filter(|root| is_definition_due(definition, root))?;
            worker::report_activity(&format!("refreshing {}", definition.label(&root)));
            refresh::refresh(&Catalog::get(), definition, Scope::Due, LOCK)
        })
    };
    let result = if definition.is_distributed { worker::within(PATIENCE_WITH_NODES, work) } else { work() };
    let Err(failure) = result else { return };
    if failure.code == ERRCODE_LOCK_NOT_AVAILABLE {
        _ = own_transaction(|| {
            Records::open()?.usage(definition.root, definition.id).map(|usage| usage.note_gave_way())
        });
    } else {
        let label = own_transaction(|| Class::of(definition.root).map(|root| definition.label(&root)));
        let Ok(Some(label)) = label else { return };
        warn(
            &format!("pg_like_stats could not refresh {label}: {}", failure.message),
            "What was built before stays.",
            "The views like_stats and like_profiles show how it stands.",
        );
        _ = own_transaction(|| refresh::record_failure(&Catalog::get(), definition, &failure));
    }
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
    let definitions = own_transaction(|| Catalog::get().definitions(None));
    for definition in definitions.unwrap_or_default() {
        if own_transaction(locks::database_is_wanted).unwrap_or(true) {
            break;
        }
        refresh(&definition);
    }
}
