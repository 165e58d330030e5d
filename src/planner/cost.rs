//! Charges a pattern match by the width of its column, where stock PostgreSQL charges one operator.
//!
//! The charge goes on the clause's cached cost while the table's paths are costed, and comes off
//! again afterwards. That cost also decides the order in which a scan tests its conditions, and
//! queries rely on that order, as in `c ~ '^[0-9]+$' AND c::int > 5`.

use super::clause::{Atom, Relation, Syntax};
use crate::pg::node::Node;
use estimators::Fold;
use pgrx::pg_sys;
use std::sync::OnceLock;

/// In units of `cpu_operator_cost`: the fixed cost of each kind of work, and its cost for a byte.
/// They are rounded from timings against an integer comparison.
/// A search of up to 64 bytes keeps its stock cost: charging it measured worse on joins.
const SEARCH: (f64, f64) = (-6.4, 0.1);
const FOLD: (f64, f64) = (8.0, 0.6);
const REGEX: (f64, f64) = (15.0, 0.3);

/// A clause whose cost has been raised.
pub struct Charge(*mut pg_sys::RestrictInfo);

static PREVIOUS_HOOK: OnceLock<pg_sys::set_rel_pathlist_hook_type> = OnceLock::new();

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
    install_hook();
    // SAFETY: the call fills in the clause's cached cost.
    unsafe {
        pg_sys::cost_qual_eval_node(&mut pg_sys::QualCost::default(), clause.cast(), relation.root);
        (*clause).eval_cost.per_tuple += operators * pg_sys::cpu_operator_cost;
    }
    Some(Charge(clause))
}

/// Only once there is a charge to take off, so that other connections pay nothing for the hook.
fn install_hook() {
    unsafe extern "C-unwind" fn paths_made(
        root: *mut pg_sys::PlannerInfo,
        relation: *mut pg_sys::RelOptInfo,
        varno: pg_sys::Index,
        entry: *mut pg_sys::RangeTblEntry,
    ) {
        // SAFETY: the hook's arguments are passed on, from a frame that an error may jump over. A
        // charged clause belongs to this planning; a negative startup cost makes the planner work
        // its cost out again, to the bit.
        unsafe {
            if let Some(Some(previous)) = PREVIOUS_HOOK.get() {
                previous(root, relation, varno, entry);
            }
            for Charge(clause) in super::memo::take_charges(root, varno as i32) {
                (*clause).eval_cost.startup = -1.0;
            }
        }
    }
    PREVIOUS_HOOK.get_or_init(|| {
        // SAFETY: hooks are set and called on the main thread alone.
        unsafe { std::ptr::replace(&raw mut pg_sys::set_rel_pathlist_hook, Some(paths_made)) }
    });
}
