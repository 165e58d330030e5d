//! What is known about one summarized table in one statement.

use super::answer::Answer;
use super::matches::{Key, Match};
use super::price::Column;
use super::reason::Reason;
use crate::kinds::profile::TableProfile;
use crate::kinds::summary::Summaries;
use crate::pg::node::Node;
use crate::pg::planner::{Id, Relation, Restriction};
use crate::store::cache::{Entries, entry::Usable};
use crate::store::freshness::gauge::Depth;
use estimators::{Effort, change::Change, condition::Condition, profile::Finding, profile::Ground};
use pgrx::pg_sys::Oid;
use std::cell::{Cell, OnceCell};
use std::collections::HashMap;
use std::rc::Rc;

/// The effort for one table in one query, about three milliseconds, to which each pattern adds a
/// little. After it, stock answers.
const TABLE_EFFORT: Effort = Effort::new(3_000_000);

/// A restriction that says something of a summarized column.
pub struct Filter {
    pub restriction: Id,
    pub condition: Condition,
}

/// The planner's nodes for a match that has just been read.
#[derive(Clone, Copy)]
pub struct Nodes<'p> {
    /// The match's place in the scan.
    pub place: usize,
    /// The value that an operator searches; or for a call, the whole condition.
    pub subject: Node<'p>,
    /// The pattern, if the planner is yet to ask about it.
    pub unasked: Option<Node<'p>>,
}

/// What a trigram index is searched for, in shares of the table.
#[derive(Clone)]
pub struct CountedLookup {
    /// That of each trigram, and the least of those.
    pub shares: Vec<f64>,
    pub rarest: f64,
    /// The rows that have them all.
    pub given: f64,
}

/// How an entry's table has changed, or why the entry may not be used.
pub type Verdict = Result<Rc<Change>, Reason>;

/// How many partitions or children a table is one of, at most.
pub fn parts(relation: Relation) -> usize {
    relation.parent().map_or(1, |_| relation.level.child_count())
}

/// How closely a table's change is measured.
pub fn depth(relation: Relation) -> Depth {
    Depth::among(parts(relation))
}

pub struct Scan {
    pub table: Oid,
    /// See [`parts`].
    pub parts: usize,
    /// Held so that one planning sees one version of the summaries.
    pub entries: Entries,
    /// For each entry that was wanted.
    verdicts: Vec<OnceCell<Verdict>>,
    /// Whether there has been a call for the table's profile.
    pub wanted_profile: Cell<bool>,
    /// For each entry that has been charged for: what the price of a match depends on.
    pub columns: Vec<Option<Column>>,
    /// How many of the table's own restrictions have been looked at.
    pub restrictions_seen: usize,
    pub filters: Vec<Filter>,
    /// The patterns in the filters. Each is on a summary that may be used.
    pub matches: Vec<Match>,
    /// The place of each in `matches`.
    pub places: HashMap<Key, usize>,
    /// What the summaries have said of single patterns and of groups.
    pub answers: Vec<(Condition, Answer)>,
    /// What the profile's estimate rests on, or why there is none.
    pub together: Option<Result<Ground, Reason>>,
    /// The profile's latest finding about the table's restrictions, and how many of those it leaves out.
    pub finding: Option<Finding>,
    pub left_out: usize,
    /// By the place of a match: the share of the table that has its prefix, and what a trigram index is searched for.
    pub prefix_shares: HashMap<usize, f64>,
    pub lookups: HashMap<usize, Option<Rc<[CountedLookup]>>>,
    pub trigrams_counted: usize,
    pub effort: Effort,
    /// Whether the planner has found more than one way to scan the table.
    pub has_several_paths: bool,
}

impl Scan {
    pub fn new(table: Oid, parts: usize, entries: Entries) -> Self {
        Self {
            table,
            parts,
            verdicts: vec![OnceCell::new(); entries.len()],
            wanted_profile: Cell::new(false),
            columns: vec![None; entries.len()],
            entries,
            restrictions_seen: 0,
            filters: Vec::new(),
            matches: Vec::new(),
            places: HashMap::new(),
            answers: Vec::new(),
            together: None,
            finding: None,
            left_out: 0,
            prefix_shares: HashMap::new(),
            lookups: HashMap::new(),
            trigrams_counted: 0,
            effort: TABLE_EFFORT,
            has_several_paths: false,
        }
    }

    pub fn usable(&self, entry: usize) -> &Usable {
        self.entries[entry].usable().ok().expect("a side names a usable entry")
    }

    pub fn summaries(&self, entry: usize) -> &Summaries {
        self.usable(entry).as_kind().expect("a side names a summary")
    }

    pub fn table_profile(&self, entry: usize) -> &TableProfile {
        self.usable(entry).as_kind().expect("the entry is a profile")
    }

    /// The place of a column in the profile that is this entry, if it has one and the current user may read it.
    pub fn open_column(&self, relation: Relation, entry: usize, number: i16) -> Result<usize, Reason> {
        let mut columns = self.table_profile(entry).columns();
        let (place, _) = columns.find(|(_, column)| column.number == number).ok_or(Reason::NotInProfile)?;
        let named = relation.named_table().ok_or(Reason::NotInProfile)?;
        self.usable(entry).secrets.is_column_open(named, number).then_some(place).ok_or(Reason::NotAllowed)
    }

    /// Decides whether this statement may use an entry. The error says why not.
    pub fn admit(&self, relation: Relation, entry: usize) -> Result<(), Reason> {
        let verdict = self.verdicts[entry].get_or_init(|| {
            relation.level.depend_on_role();
            let usable = self.usable(entry);
            match relation.named_table() {
                Some(named) if usable.secrets.are_open(named) => {
                    usable.change(relation.pages(), depth(relation)).map_err(Reason::Unusable)
                }
                _ => Err(Reason::NotAllowed),
            }
        });
        verdict.as_ref().map(drop).map_err(Reason::clone)
    }

    /// The same for a profile, whose columns are admitted one by one.
    pub fn admit_profile(&self, relation: Relation, entry: usize) -> Verdict {
        let measure = || self.usable(entry).change(relation.pages(), depth(relation)).map_err(Reason::Unusable);
        self.verdicts[entry].get_or_init(measure).clone()
    }

    pub fn verdict(&self, entry: usize) -> Option<&Verdict> {
        self.verdicts[entry].get()
    }

    /// The change since an entry that has been admitted was built.
    pub fn change(&self, entry: usize) -> &Change {
        self.verdict(entry).into_iter().flatten().next().expect("a match is on an entry that was admitted")
    }

    pub fn has_pattern(&self, restriction: Restriction) -> bool {
        self.filter_place(restriction.id()).is_some_and(|place| !self.filters[place].condition.matches().is_empty())
    }

    pub fn filter_place(&self, restriction: Id) -> Option<usize> {
        self.filters.iter().position(|filter| filter.restriction == restriction)
    }
}
