//! Finds the expressions of a query that run for each row.

use crate::node::{Node, cells};
use crate::patterns::Matching;
use crate::plan::all_nodes;
use pgrx::pg_sys::{self, ExprState, NodeTag, PlanState};
use std::slice::from_raw_parts;

/// Whether a condition or a result of any node of a plan calls a pattern function.
///
/// # Safety
/// `statement` is a finished plan.
pub unsafe fn has_pattern(statement: *mut pg_sys::PlannedStmt) -> bool {
    // SAFETY: as the caller promises. The tag says which structure a node is, and those lists hold expressions.
    unsafe {
        all_nodes(statement).into_iter().any(|plan| {
            let own = match (*plan).type_ {
                NodeTag::T_NestLoop | NodeTag::T_MergeJoin | NodeTag::T_HashJoin => {
                    (*plan.cast::<pg_sys::Join>()).joinqual
                }
                NodeTag::T_BitmapHeapScan => (*plan.cast::<pg_sys::BitmapHeapScan>()).bitmapqualorig,
                NodeTag::T_IndexScan => (*plan.cast::<pg_sys::IndexScan>()).indexqualorig,
                _ => std::ptr::null_mut(),
            };
            let nodes = [(*plan).qual, (*plan).targetlist, own].into_iter().filter_map(|list| Node::new(list));
            let mut functions = nodes.flat_map(Node::descendants).flat_map(Node::functions);
            functions.any(|function| Matching::of_function(function).is_some())
        })
    }
}

/// # Safety
/// `start` has `count` items, if that is not 0.
unsafe fn items<'a, T>(start: *mut T, count: i32) -> &'a [T] {
    // SAFETY: as the caller promises.
    if count > 0 { unsafe { from_raw_parts(start, count as usize) } } else { &[] }
}

/// # Safety
/// `list` is null or a list of started nodes.
unsafe fn states<'a>(list: *mut pg_sys::List) -> impl Iterator<Item = *mut PlanState> + 'a {
    // SAFETY: as the caller promises.
    unsafe { cells(list).iter().map(|cell| cell.ptr_value.cast()) }
}

/// Adds the nodes that give a node its rows. Subplans and the parts of a bitmap's AND or OR are not among them.
///
/// # Safety
/// `node` has been started.
pub(super) unsafe fn children(node: *mut PlanState, found: &mut Vec<*mut PlanState>) {
    // SAFETY: as the caller promises. The tag says which structure it is.
    unsafe {
        found.extend([(*node).lefttree, (*node).righttree].into_iter().filter(|child| !child.is_null()));
        match (*node).type_ {
            NodeTag::T_AppendState => {
                let append = &*node.cast::<pg_sys::AppendState>();
                found.extend(items(append.appendplans, append.as_nplans));
            }
            NodeTag::T_MergeAppendState => {
                let merge = &*node.cast::<pg_sys::MergeAppendState>();
                found.extend(items(merge.mergeplans, merge.ms_nplans));
            }
            NodeTag::T_SubqueryScanState => found.push((*node.cast::<pg_sys::SubqueryScanState>()).subplan),
            NodeTag::T_CustomScanState => found.extend(states((*node.cast::<pg_sys::CustomScanState>()).custom_ps)),
            _ => {}
        }
    }
}

/// # Safety
/// `query` has been started.
pub unsafe fn of_query(query: *mut pg_sys::QueryDesc) -> Vec<*mut ExprState> {
    // SAFETY: as the caller promises. The tag says which structure a node is, and those lists hold nodes.
    unsafe {
        let (mut found, mut pending) = (Vec::with_capacity(32), Vec::with_capacity(16));
        pending.push((*query).planstate);
        pending.extend((*query).estate.as_ref().into_iter().flat_map(|estate| states(estate.es_subplanstates)));
        while let Some(node) = pending.pop() {
            let Some(state) = node.as_mut() else { continue };
            children(node, &mut pending);
            found.push(state.qual);
            found.extend(state.ps_ProjInfo.as_mut().map(|projection| &raw mut projection.pi_state));
            match state.type_ {
                NodeTag::T_NestLoopState | NodeTag::T_MergeJoinState => {
                    found.push((*node.cast::<pg_sys::JoinState>()).joinqual)
                }
                NodeTag::T_HashJoinState => {
                    let join = &*node.cast::<pg_sys::HashJoinState>();
                    found.extend([join.js.joinqual, join.hashclauses]);
                }
                NodeTag::T_BitmapHeapScanState => {
                    found.push((*node.cast::<pg_sys::BitmapHeapScanState>()).bitmapqualorig)
                }
                NodeTag::T_IndexScanState => found.push((*node.cast::<pg_sys::IndexScanState>()).indexqualorig),
                NodeTag::T_IndexOnlyScanState => found.push((*node.cast::<pg_sys::IndexOnlyScanState>()).recheckqual),
                NodeTag::T_AggState => {
                    let aggregate = &*node.cast::<pg_sys::AggState>();
                    found.extend(items(aggregate.phases, aggregate.numphases).iter().map(|phase| phase.evaltrans));
                }
                _ => {}
            }
        }
        // Any other has been compiled by JIT, or is another extension's.
        let is_interpreted = |state: &ExprState| state.flags & pg_sys::EEO_FLAG_INTERPRETER_INITIALIZED as u8 != 0;
        found.retain(|state| state.as_ref().is_some_and(is_interpreted));
        found
    }
}
