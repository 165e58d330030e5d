//! How each definition stands: the view `like_stats`.

use crate::access;
use crate::cache::{
    self,
    entry::{Entry, Problem},
};
use crate::catalog::Catalog;
use crate::catalog::definitions::Definition;
use crate::pg;
use crate::pg::table::{Class, NO_LOCK, Table};
use crate::pg::transaction::attempt_at_once;
use crate::settings;
use crate::target::Target;
use crate::text::{collation, encoding::encode};
use estimators::change::{Change, Drift};
use pgrx::pg_sys::Oid;
use pgrx::prelude::*;

const NOT_BUILT: &str = "not built: run refresh_like_stats()";
const HIDDEN: &str = "hidden: this role may not read the whole column, and gets stock estimates";
const OTHER_RIGHTS: &str = "hidden: it was built with rights that its owner no longer has: run refresh_like_stats()";
const NONDETERMINISTIC: &str = "not used: the collation is nondeterministic; search with COLLATE \"C\"";

/// The sums over a definition's leaves.
#[derive(Default)]
pub struct Status {
    leaves: usize,
    in_use: usize,
    rows: u64,
    bytes: usize,
    built_at: Option<i64>,
    /// That of the largest leaf, and its rows.
    guarantee: Option<(u64, String)>,
    drift: Option<Drift>,
    /// Why the first leaf that is not in use is not.
    problem: Option<String>,
}

/// Why a definition can no longer be built, if it cannot.
fn invalidity(definition: &Definition, root: &Class) -> Option<String> {
    let parse =
        |table: Table| pg::as_user(root.owner, || Target::stored(&table, &definition.label, definition.is_expression));
    let failure =
        attempt_at_once(|| Table::briefly(root.oid).map(parse)).err().filter(|failure| !failure.is_transient())?;
    let reason = if access::may_read_errors(root, &definition.columns) {
        failure.message
    } else {
        format!("SQLSTATE {}", failure.sqlstate())
    };
    Some(format!("invalid ({reason}): mend that, or run drop_like_stats()"))
}

/// Whether any leaf lacks a usable summary that its owner has read, or has drifted so that `is_due`.
pub fn needs_refresh(definition: &Definition, root: &Class, is_due: &dyn Fn(&Change) -> bool) -> bool {
    root.leaves(NO_LOCK).iter().filter_map(|leaf| cache::entries(leaf.oid)).any(|entries| {
        let usable =
            entries.iter().find(|entry| entry.binding == definition.id).and_then(|entry| entry.usable.as_ref().ok());
        usable.is_none_or(|usable| {
            !usable.secrets.were_read_as(root.owner) || usable.measure(None).is_ok_and(|change| is_due(&change))
        })
    })
}

impl Status {
    pub fn of(definition: &Definition, root: &Class) -> Self {
        // SAFETY: it makes this transaction's own changes, and their invalidations, take effect.
        unsafe { pg_sys::CommandCounterIncrement() };
        let unseen = |problem: &str| Self { problem: Some(problem.to_owned()), ..Self::default() };
        if !access::may_read_columns(root.oid, root.oid, &definition.columns) {
            return unseen(HIDDEN);
        } else if root.is_out_of_reach() {
            return unseen("not used: this connection cannot read the table");
        }
        let (mut status, mut are_all_usable) = (Self::default(), true);
        for leaf in root.leaves(NO_LOCK) {
            let entries = cache::entries(leaf.oid);
            let entry = entries.as_ref().map(|entries| entries.iter().find(|entry| entry.binding == definition.id));
            match entry.flatten().and_then(|entry| entry.usable.as_ref().ok()) {
                Some(usable) if usable.secrets.are_open(root.oid) => {}
                Some(usable) => {
                    return unseen(if usable.secrets.were_read_as(root.owner) { HIDDEN } else { OTHER_RIGHTS });
                }
                None => are_all_usable = false,
            }
            status.leaves += 1;
            match entry.ok_or_else(|| Problem::Busy.describe()).and_then(|entry| status.add(entry.ok_or(NOT_BUILT)?)) {
                Ok(()) => status.in_use += 1,
                Err(problem) => _ = status.problem.get_or_insert(problem),
            }
        }
        if !are_all_usable {
            status.problem = invalidity(definition, root).or(status.problem);
        }
        status
    }

    fn add(&mut self, entry: &Entry) -> Result<(), String> {
        self.bytes += entry.stored_bytes;
        self.built_at = self.built_at.max(Some(entry.built_at));
        let usable = entry.usable.as_ref().map_err(Problem::describe)?;
        let (state, (main, delta)) = (&usable.state, usable.loaded.parts());
        self.rows += state.latest.rows;
        let drift = usable.measure(None).map(|change| change.values());
        if self.guarantee.as_ref().is_none_or(|largest| largest.0 < state.latest.rows) {
            let mut guarantee = main.guarantee();
            if delta.is_some() || state.gone() > 0 {
                let added = state.latest.rows.saturating_sub(state.survivors);
                guarantee += &format!("; refreshed with {added} rows added and {} deleted", state.gone());
            }
            if let Some(Drift { inserted, deleted, .. }) =
                drift.clone().ok().filter(|drift| drift.changed_rows() >= 1.0)
            {
                guarantee += &format!("; but for about {inserted:.0} values added and {deleted:.0} removed since");
            }
            self.guarantee = Some((state.latest.rows, guarantee));
        }
        let drift = drift.map_err(|problem| problem.describe())?;
        self.drift = Some(self.drift.unwrap_or_default().plus(drift));
        match () {
            () if drift.is_stale() => Err(Problem::Stale.describe()),
            () if !collation::is_deterministic(usable.collation) => Err(NONDETERMINISTIC.into()),
            () => Ok(()),
        }
    }

    fn guarantee(&self) -> Option<String> {
        let (_, guarantee) = self.guarantee.as_ref()?;
        Some(if self.leaves > 1 {
            format!("in the largest of {} tables, {guarantee}", self.leaves)
        } else {
            guarantee.clone()
        })
    }

    /// One line on what is there.
    pub fn summary(&self) -> String {
        match self.guarantee() {
            Some(guarantee) => format!("{} rows in {} kB; {guarantee}", self.rows, self.bytes.div_ceil(1024)),
            None => self.problem.clone().unwrap_or_else(|| "no partitions yet".into()),
        }
    }

    fn describe(&self, definition: &Definition, root: &Class, detachment: Option<&str>) -> String {
        let in_use = detachment.unwrap_or("in use");
        let standing = match &self.problem {
            _ if !in_use.starts_with("in use") => in_use.to_owned(),
            _ if !settings::ENABLED.get() => "disabled: SET like_stats.enabled = on".to_owned(),
            Some(problem) if self.in_use > 0 => {
                format!("partly in use, on {} of {} tables; {problem}", self.in_use, self.leaves)
            }
            Some(problem) => problem.clone(),
            None => in_use.to_owned(),
        };
        match &definition.failure {
            Some((failure, _)) if access::may_read_errors(root, &definition.columns) => {
                format!("{standing}; the last refresh failed: {failure}")
            }
            Some(_) => format!("{standing}; the last refresh failed"),
            None => standing,
        }
    }
}

#[pg_extern(sql = false)]
#[allow(clippy::type_complexity, reason = "pgrx needs the columns written out")]
fn report() -> TableIterator<
    'static,
    (
        name!(relation, Oid),
        name!(col, Vec<u8>),
        name!(method, Vec<u8>),
        name!(row_count, Option<i64>),
        name!(size_bytes, Option<i64>),
        // A timestamp is a bigint underneath.
        name!(built_at, Option<i64>),
        name!(guarantee, Option<String>),
        name!(changed, Option<f64>),
        name!(status, Vec<u8>),
    ),
> {
    let catalog = Catalog::get();
    let detachment = catalog.detachment();
    let rows = catalog.definitions(None).into_iter().filter_map(|definition| {
        let root = Class::of(definition.root)?;
        let status = Status::of(&definition, &root);
        Some((
            definition.root,
            encode(&definition.label),
            encode(&definition.request.method),
            status.guarantee.as_ref().map(|_| status.rows as i64),
            status.built_at.map(|_| status.bytes as i64),
            status.built_at,
            status.guarantee(),
            status.drift.map(|drift| (drift.share() * 1e4).round() / 1e4),
            encode(&status.describe(&definition, &root, detachment.as_deref())),
        ))
    });
    TableIterator::new(rows.collect::<Vec<_>>())
}
