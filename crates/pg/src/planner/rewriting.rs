//! Copies of a level's expressions, with some parts changed.

use super::PlannerInfo;
use crate::compat;
use crate::node::{Form, Node, cells, nodes};
use pgrx::pg_sys::{self, ParamKind};
use std::ffi::c_void;

/// Gives what is to stand in the place of a node, if anything is.
type Replacer<'r, 'p> = &'r dyn Fn(Node<'p>) -> Option<Node<'p>>;

#[pgrx::pg_guard]
unsafe extern "C-unwind" fn replace_in(node: *mut pg_sys::Node, replacer: *mut c_void) -> *mut pg_sys::Node {
    // SAFETY: the mutator passes null or a node, and the replacer that it was given.
    unsafe {
        match Node::new(node).and_then(*replacer.cast::<Replacer>()) {
            Some(replacement) => replacement.pointer(),
            None => compat::mutate_children(node, replace_in, replacer),
        }
    }
}

impl<'p> PlannerInfo<'p> {
    /// A copy of an expression, in which each column belongs to the relation with the `new` number.
    pub fn renumbered(self, node: Node<'p>, new: impl Fn(i32) -> i32) -> Node<'p> {
        // SAFETY: only the copy is changed, which is in the planner's memory.
        self.in_own_memory(|| unsafe {
            let copy = Node::new(pg_sys::copyObjectImpl(node.pointer())).expect("it is not null");
            for part in copy.descendants() {
                if let Some((number, _)) = part.column() {
                    compat::move_column(&mut *part.pointer(), new(number));
                }
            }
            copy
        })
    }

    /// A copy of an expression, in which some nodes are replaced. It recurses.
    fn replaced(self, node: Node<'p>, mut replacer: Replacer<'_, 'p>) -> Node<'p> {
        // SAFETY: the mutator starts below the node that it is given, so that is a list. The result is in the planner's memory.
        self.in_own_memory(|| unsafe {
            let list = super::list_of([node.pointer::<pg_sys::Node>()]);
            nodes(compat::mutate_children(list.cast(), replace_in, (&raw mut replacer).cast()).cast())[0]
        })
    }

    /// The same, with NULL for each column.
    pub fn with_null_columns(self, node: Node<'p>) -> Node<'p> {
        self.replaced(node, &|part| {
            let Form::Var(column) = part.form() else { return None };
            // SAFETY: it only makes a node.
            unsafe { Node::new(pg_sys::makeNullConst(column.vartype, column.vartypmod, column.varcollid)) }
        })
    }

    /// The same, with the parameters that have these `ids` replaced by their `values`.
    ///
    /// # Safety
    /// `ids` is a list of integers.
    pub(super) unsafe fn with_values(self, node: Node<'p>, ids: *mut pg_sys::List, values: Vec<Node<'p>>) -> Node<'p> {
        // SAFETY: as the caller promises.
        let ids: Vec<_> = unsafe { cells(ids).iter().map(|cell| cell.int_value) }.collect();
        self.replaced(node, &|part| match part.form() {
            Form::Parameter(parameter) if parameter.paramkind == ParamKind::PARAM_EXEC => {
                values.get(ids.iter().position(|&id| id == parameter.paramid)?).copied()
            }
            _ => None,
        })
    }
}
