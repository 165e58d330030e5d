//! Charges a pattern match by the width of its column, where stock PostgreSQL charges one operator.
//!
//! The charge goes on the clause's cached cost while the table's paths are costed, and comes off
//! again afterwards. That cost also decides the order in which a scan tests its conditions, and
//! queries rely on that order, as in `c ~ '^[0-9]+$' AND c::int > 5`.

use super::clause::{Atom, Relation, Syntax};
use super::memo;
use crate::pg::node::Node;
use estimators::Fold;
use pgrx::pg_sys;
use std::cell::Cell;

/// In units of `cpu_operator_cost`: the fixed cost of each kind of work, and its cost for a byte.
/// They are rough estimates, judged by their effect on plans and not timed one by one.
/// A search of up to 64 bytes keeps its stock cost: charging it measured worse on joins.
const SEARCH: (f64, f64) = (-6.4, 0.1);
const FOLD: (f64, f64) = (8.0, 0.6);
const REGEX: (f64, f64) = (15.0, 0.3);

/// A clause whose cost has been raised.
pub struct Charge(*mut pg_sys::RestrictInfo);

thread_local! {
    /// `Some` while the hook is installed.
    static PREVIOUS_HOOK: Cell<Option<pg_sys::set_rel_pathlist_hook_type>> = const { Cell::new(None) };
}

fn operators(atom: &Atom, width: f64) -> f64 {
    let cost = |(fixed, per_byte): (f64, f64), applies: bool| {
        if applies { f64::max(fixed + per_byte * width, 0.0) } else { 0.0 }
    };
    let (syntax, text) = (atom.operator.syntax, atom.bytes());
    // A pattern that is anchored at the start mostly fails at its first bytes.
    let searches = syntax == Syntax::Like && text.first() == Some(&b'%');
    let folds = atom.side.fold != Fold::None || (syntax == Syntax::Like && atom.operator.ignores_case);
    cost(SEARCH, searches) + cost(FOLD, folds) + cost(REGEX, syntax == Syntax::Regex)
}

/// Charges `clause` for the patterns in it whose summaries `may_use` allows.
///
/// # Safety
/// `clause` is one of the relation's restrictions, whose paths are yet to be made.
pub unsafe fn charge(
    relation: &Relation,
    clause: *mut pg_sys::RestrictInfo,
    mut may_use: impl FnMut(usize) -> bool,
) -> Option<Charge> {
    // SAFETY: as the caller promises.
    let tree = relation.understand(unsafe { Node::new((*clause).clause) }?).filter(|tree| may_use(tree.entry()))?;
    let width = relation.usable(tree.entry()).loaded.parts().0.width();
    let mut atoms = Vec::new();
    tree.atoms(&mut atoms);
    // Like the planner, suppose that half of an array is tried.
    let share = |atom: &Atom| if atom.arguments.is_null() { 0.5 } else { 1.0 };
    let operators: f64 = atoms.iter().map(|atom| share(atom) * operators(atom, width)).sum();
    // SAFETY: the call fills in the clause's cached cost.
    unsafe {
        pg_sys::cost_qual_eval_node(&mut pg_sys::QualCost::default(), clause.cast(), relation.root);
        (*clause).eval_cost.per_tuple += operators * pg_sys::cpu_operator_cost;
    }
    Some(Charge(clause))
}

/// Takes the charges off a table whose paths have been made.
unsafe extern "C-unwind" fn paths_made(
    root: *mut pg_sys::PlannerInfo,
    relation: *mut pg_sys::RelOptInfo,
    varno: pg_sys::Index,
    entry: *mut pg_sys::RangeTblEntry,
) {
    // SAFETY: the hook's arguments are passed on, from a frame that an error may jump over. A charged
    // clause belongs to this planning; a negative startup cost makes the planner work its cost out
    // again, to the bit. Hooks are set and called on the main thread alone.
    unsafe {
        if let Some(previous) = PREVIOUS_HOOK.get().flatten() {
            previous(root, relation, varno, entry);
        }
        for Charge(clause) in memo::take_charges(root, varno as i32) {
            (*clause).eval_cost.startup = -1.0;
        }
        // If another library has since put its hook in front of this one, this one must stay.
        let is_first =
            { pg_sys::set_rel_pathlist_hook }.is_some_and(|hook| hook as *const () == paths_made as *const ());
        if is_first
            && !memo::has_charges()
            && let Some(previous) = PREVIOUS_HOOK.take()
        {
            pg_sys::set_rel_pathlist_hook = previous;
        }
    }
}

/// The hook is there only while a charge is, so that other queries pay nothing for it.
pub fn install_hook() {
    if PREVIOUS_HOOK.get().is_none() {
        // SAFETY: hooks are set and called on the main thread alone.
        PREVIOUS_HOOK.set(Some(unsafe { std::ptr::replace(&raw mut pg_sys::set_rel_pathlist_hook, Some(paths_made)) }));
    }
}
