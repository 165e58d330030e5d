//! The rows of the view `like_stats_activity`. Only the text of an error can tell anything of a table's values.

use maintenance::due::is_definition_due;
use maintenance::shards::{self, Name, Task};
use maintenance::status::Status;
use pg::encoding::encode;
use pg::out_of_memory::require_room;
use pg::table::Class;
use pg::transaction::attempt_at_once;
use pgrx::pg_sys::Oid;
use pgrx::prelude::*;
use serde::{Deserialize, Serialize};
use store::access;
use store::catalog::{Catalog, attachment::Attachment, definitions::Definition, definitions::Refreshes};
use store::freshness::gauge;
use store::records::{Records, usage::Usage};
use store::target::Naming;

/// The columns that only some roles are shown. Times are the server's.
#[derive(Default, Serialize, Deserialize)]
pub struct Activity {
    /// `None` while it is in use.
    obstacle: Option<String>,
    is_due: Option<bool>,
    counts: Option<UsageCounts>,
    /// When the last refresh ended, and how.
    last_refresh: Option<(i64, Option<String>)>,
}

#[derive(Serialize, Deserialize)]
struct UsageCounts {
    uses: i64,
    last_used: Option<i64>,
    fallbacks: i64,
    commonest_fallback: Option<String>,
    since: i64,
}

impl UsageCounts {
    fn plus(self, other: Self) -> Self {
        let (more, fewer) = if self.fallbacks >= other.fallbacks { (self, other) } else { (other, self) };
        Self {
            uses: more.uses + fewer.uses,
            last_used: more.last_used.max(fewer.last_used),
            fallbacks: more.fallbacks + fewer.fallbacks,
            since: more.since.min(fewer.since),
            ..more
        }
    }
}

impl Activity {
    /// That of a shard which has no answer.
    pub fn lacking(state: &str, is_due: Option<bool>) -> Self {
        Self { obstacle: Some(state.to_owned()), is_due, ..Self::default() }
    }

    /// `refreshes` are those of [`Catalog::last_refreshes`].
    pub fn of(definition: &Definition, root: &Class, refreshes: &Refreshes) -> Option<Self> {
        if !access::may_watch(root, &definition.columns) {
            return None;
        }
        let last_refresh = refreshes.get(&definition.id).cloned();
        if definition.is_distributed {
            let unknown = || Some(Self::lacking("unknown", None));
            let Some(replies) = shards::ask::<Option<Self>>(root, |_| Task::Activity(Name::of(definition))) else {
                return unknown();
            };
            let each = replies.into_iter().filter_map(|reply| reply.result.unwrap_or_else(|_| unknown()));
            return Some(each.fold(Self { last_refresh, ..Self::default() }, Self::plus));
        }
        let usage = Records::open().and_then(|records| records.usage(root.oid, definition.id));
        let gave_way = usage.as_ref().and_then(Usage::last_gave_way).map(|time| (time, Some("gave way".to_owned())));
        Some(Self {
            obstacle: Status::obstacle_for_readers(definition, root).map(|obstacle| obstacle.state().to_owned()),
            is_due: attempt_at_once(|| is_definition_due(definition, root)).ok(),
            counts: usage.map(|usage| UsageCounts {
                uses: usage.uses() as i64,
                last_used: usage.last_used(),
                fallbacks: usage.fallbacks() as i64,
                commonest_fallback: usage.commonest_fallback().map(|fallback| fallback.to_string()),
                since: usage.since(),
            }),
            last_refresh: last_refresh.max(gave_way),
        })
    }

    fn plus(self, other: Self) -> Self {
        Self {
            obstacle: self.obstacle.or(other.obstacle),
            is_due: self.is_due.max(other.is_due),
            counts: self.counts.into_iter().chain(other.counts).reduce(UsageCounts::plus),
            last_refresh: self.last_refresh.max(other.last_refresh),
        }
    }
}

#[pg_extern(sql = false)]
#[allow(clippy::type_complexity, reason = "pgrx needs the columns written out")]
fn report_activity() -> TableIterator<
    'static,
    (
        name!(relation, Oid),
        name!(kind, &'static str),
        name!(col, Option<Vec<u8>>),
        name!(state, Option<String>),
        name!(is_due, Option<bool>),
        name!(uses, Option<i64>),
        // A timestamp is a bigint underneath.
        name!(last_used, Option<i64>),
        name!(fallbacks, Option<i64>),
        name!(fallback_reason, Option<String>),
        name!(counted_since, Option<i64>),
        name!(last_refresh, Option<i64>),
        name!(last_refresh_result, Option<String>),
        name!(last_refresh_error, Option<Vec<u8>>),
    ),
> {
    require_room();
    gauge::expire_all();
    let catalog = Catalog::get();
    let (is_detached, refreshes) = (matches!(catalog.attachment(), Attachment::Detached), catalog.last_refreshes());
    let row = |definition: Definition| {
        let root = Class::of(definition.root)?;
        let activity = Activity::of(&definition, &root, &refreshes);
        let state = |activity: &Activity| {
            if is_detached { "detached" } else { activity.obstacle.as_deref().unwrap_or("in use") }.to_owned()
        };
        let state = activity.as_ref().map(state);
        let Activity { is_due, counts, last_refresh, .. } = activity.unwrap_or_default();
        let (counts, (last_refresh, result)) = (counts.as_ref(), last_refresh.unzip());
        let failure =
            if access::may_read_errors(&root, &definition.columns) { definition.failure.as_ref() } else { None };
        Some((
            root.oid,
            definition.kind.name(),
            (definition.naming != Naming::List).then(|| encode(&definition.target_name)),
            state,
            is_due,
            counts.map(|counts| counts.uses),
            counts.and_then(|counts| counts.last_used),
            counts.map(|counts| counts.fallbacks),
            counts.and_then(|counts| counts.commonest_fallback.clone()),
            counts.map(|counts| counts.since),
            last_refresh,
            result.flatten(),
            failure.map(|failure| encode(&failure.0)),
        ))
    };
    TableIterator::new(catalog.listed_definitions().into_iter().filter_map(row).collect::<Vec<_>>())
}
