//! Reading expression trees.

use pgrx::pg_sys::{self, NodeTag, Oid};
use pgrx::{PgMemoryContexts, pg_guard};
use std::ffi::c_void;
use std::ptr::NonNull;

/// A node in a memory context that outlasts this value.
#[derive(Clone, Copy)]
pub struct Node(NonNull<pg_sys::Node>);

pub enum Kind<'a> {
    Var(&'a pg_sys::Var),
    Const(&'a pg_sys::Const),
    Operator(&'a pg_sys::OpExpr, Vec<Node>),
    Array(&'a pg_sys::ScalarArrayOpExpr, Vec<Node>),
    Function(&'a pg_sys::FuncExpr, Vec<Node>),
    Bool(pg_sys::BoolExprType::Type, Vec<Node>),
    NullTest(pg_sys::NullTestType::Type, Node),
    /// `ARRAY[...]` of one dimension.
    List(Vec<Node>),
    Other,
}

/// # Safety
/// `list` is null or a list that outlives the result.
pub unsafe fn cells<'a>(list: *mut pg_sys::List) -> &'a [pg_sys::ListCell] {
    // SAFETY: as the caller promises.
    unsafe { list.as_ref().map_or(&[], |list| std::slice::from_raw_parts(list.elements, list.length as usize)) }
}

/// # Safety
/// `list` is null or a list of nodes.
pub unsafe fn nodes(list: *mut pg_sys::List) -> Vec<Node> {
    // SAFETY: as the caller promises.
    unsafe { cells(list).iter().filter_map(|cell| Node::new(cell.ptr_value)).collect() }
}

impl Node {
    /// # Safety
    /// `pointer` is null or a node that outlasts the result.
    pub unsafe fn new<T>(pointer: *mut T) -> Option<Self> {
        NonNull::new(pointer.cast()).map(Self)
    }

    pub fn pointer<T>(self) -> *mut T {
        self.0.as_ptr().cast()
    }

    pub fn tag(self) -> NodeTag {
        // SAFETY: every node starts with its tag.
        unsafe { self.0.as_ref().type_ }
    }

    pub fn kind(&self) -> Kind<'_> {
        // SAFETY: the tag says which structure it is, and those lists hold nodes.
        unsafe {
            match self.tag() {
                NodeTag::T_Var => Kind::Var(&*self.pointer()),
                NodeTag::T_Const => Kind::Const(&*self.pointer()),
                NodeTag::T_OpExpr => Kind::Operator(&*self.pointer(), nodes((*self.pointer::<pg_sys::OpExpr>()).args)),
                NodeTag::T_ScalarArrayOpExpr => {
                    Kind::Array(&*self.pointer(), nodes((*self.pointer::<pg_sys::ScalarArrayOpExpr>()).args))
                }
                NodeTag::T_FuncExpr => {
                    Kind::Function(&*self.pointer(), nodes((*self.pointer::<pg_sys::FuncExpr>()).args))
                }
                NodeTag::T_BoolExpr => {
                    let expression = &*self.pointer::<pg_sys::BoolExpr>();
                    Kind::Bool(expression.boolop, nodes(expression.args))
                }
                NodeTag::T_NullTest => {
                    let test = &*self.pointer::<pg_sys::NullTest>();
                    Node::new(test.arg).map_or(Kind::Other, |argument| Kind::NullTest(test.nulltesttype, argument))
                }
                NodeTag::T_ArrayExpr if !(*self.pointer::<pg_sys::ArrayExpr>()).multidims => {
                    Kind::List(nodes((*self.pointer::<pg_sys::ArrayExpr>()).elements))
                }
                _ => Kind::Other,
            }
        }
    }

    /// Without the casts around it that change no byte.
    pub fn bare(mut self) -> Self {
        while self.tag() == NodeTag::T_RelabelType {
            // SAFETY: the tag says so, and a cast has an argument.
            self = unsafe { Self(NonNull::new_unchecked((*self.pointer::<pg_sys::RelabelType>()).arg.cast())) };
        }
        self
    }

    pub fn result_type(self) -> Oid {
        // SAFETY: it is an expression.
        unsafe { pg_sys::exprType(self.pointer()) }
    }

    pub fn collation(self) -> Oid {
        // SAFETY: it is an expression.
        unsafe { pg_sys::exprCollation(self.pointer()) }
    }

    pub fn equals(self, other: Self) -> bool {
        // SAFETY: both are nodes.
        unsafe { pg_sys::equal(self.pointer(), other.pointer()) }
    }

    /// A copy, in the current memory context, that refers to range table entry `to` and not `from`.
    pub fn renumbered(self, from: i32, to: i32) -> Self {
        // SAFETY: only the copy is changed.
        unsafe {
            let copy = pg_sys::copyObjectImpl(self.pointer()).cast();
            pg_sys::ChangeVarNodes(copy, from, to, 0);
            Self(NonNull::new_unchecked(copy))
        }
    }

    /// The node and all below it. The tree must hold no subquery that was not planned.
    pub fn descendants(self) -> Vec<Self> {
        #[pg_guard]
        unsafe extern "C-unwind" fn collect(node: *mut pg_sys::Node, found: *mut c_void) -> bool {
            // SAFETY: the walker passes nodes, and `found` is the vector below.
            unsafe {
                let Some(own) = Node::new(node) else { return false };
                if own.tag() != NodeTag::T_List {
                    (*found.cast::<Vec<Node>>()).push(own);
                }
                pg_sys::expression_tree_walker(node, Some(collect), found)
            }
        }
        let mut found = Vec::new();
        // SAFETY: see above.
        unsafe { collect(self.pointer(), (&raw mut found).cast()) };
        found
    }

    /// The functions that this node itself calls.
    pub fn functions(self) -> Vec<Oid> {
        unsafe extern "C-unwind" fn collect(function: Oid, found: *mut c_void) -> bool {
            // SAFETY: `found` is the vector below.
            unsafe { (*found.cast::<Vec<Oid>>()).push(function) };
            false
        }
        let mut found = Vec::new();
        // SAFETY: it is a node.
        unsafe { pg_sys::check_functions_in_node(self.pointer(), Some(collect), (&raw mut found).cast()) };
        found
    }
}

/// A tree in a memory context of its own, which outlasts transactions.
pub struct OwnedNode {
    pub node: Node,
    context: pg_sys::MemoryContext,
}

impl OwnedNode {
    pub fn new(node: Node) -> Self {
        // SAFETY: the context belongs to the transaction until the copy has succeeded.
        unsafe {
            let (least, most) = (pg_sys::ALLOCSET_SMALL_INITSIZE as usize, pg_sys::ALLOCSET_SMALL_MAXSIZE as usize);
            let context = pg_sys::AllocSetContextCreateInternal(
                pg_sys::CurrentMemoryContext,
                c"pg_like_stats expression".as_ptr(),
                0,
                least,
                most,
            );
            let node = PgMemoryContexts::For(context).switch_to(|_| node.renumbered(1, 1));
            pg_sys::MemoryContextSetParent(context, pg_sys::TopMemoryContext);
            Self { node, context }
        }
    }
}

impl Drop for OwnedNode {
    fn drop(&mut self) {
        // SAFETY: nothing else owns the context.
        unsafe { pg_sys::MemoryContextDelete(self.context) }
    }
}
