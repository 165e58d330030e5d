//! Reading expression trees.

use super::id::Id;
use pgrx::pg_sys::{self, NodeTag, Oid};
use std::ffi::c_void;
use std::marker::PhantomData;
use std::ptr::NonNull;

/// A node of a tree that lasts for `'a`.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Node<'a>(NonNull<pg_sys::Node>, PhantomData<&'a pg_sys::Node>);

/// What a node is, with the parts that we read.
pub enum Form<'a> {
    Var(&'a pg_sys::Var),
    Const(&'a pg_sys::Const),
    Parameter(&'a pg_sys::Param),
    Operator(&'a pg_sys::OpExpr, &'a [Node<'a>]),
    /// `IS DISTINCT FROM`, with the operator for equality.
    Distinct(&'a pg_sys::OpExpr, &'a [Node<'a>]),
    Array(&'a pg_sys::ScalarArrayOpExpr, &'a [Node<'a>]),
    /// `(a, ...) < (b, ...)` and its kin, with the operator and the collation for its first pair, and that pair.
    RowComparison(Oid, Oid, [Node<'a>; 2]),
    Function(&'a pg_sys::FuncExpr, &'a [Node<'a>]),
    Bool(pg_sys::BoolExprType::Type, &'a [Node<'a>]),
    NullTest(pg_sys::NullTestType::Type, Node<'a>),
    /// `IS TRUE` and its kin.
    BooleanTest(pg_sys::BoolTestType::Type, Node<'a>),
    Coalesce(&'a [Node<'a>]),
    /// `ARRAY[...]` of one dimension.
    List(&'a [Node<'a>]),
    Other,
}

/// # Safety
/// `list` is null or a list that outlives the result.
pub(super) unsafe fn cells<'a>(list: *mut pg_sys::List) -> &'a [pg_sys::ListCell] {
    // SAFETY: as the caller promises.
    unsafe { list.as_ref().map_or(&[], |list| std::slice::from_raw_parts(list.elements, list.length as usize)) }
}

/// # Safety
/// `list` is null or a list of nodes.
pub(super) unsafe fn nodes<'a>(list: *mut pg_sys::List) -> Vec<Node<'a>> {
    // SAFETY: as the caller promises.
    unsafe { cells(list).iter().filter_map(|cell| Node::new(cell.ptr_value)).collect() }
}

/// The same without a copy.
///
/// # Safety
/// `list` is null or a list of nodes with no null among them, and outlives the result.
pub(super) unsafe fn arguments<'a>(list: *mut pg_sys::List) -> &'a [Node<'a>] {
    const { assert!(size_of::<pg_sys::ListCell>() == size_of::<Node>()) };
    // SAFETY: as the caller promises; a cell of such a list is one pointer, and so is a `Node`.
    unsafe { std::slice::from_raw_parts(cells(list).as_ptr().cast(), cells(list).len()) }
}

/// The elements of an array. They last as long as it and the current memory context.
///
/// # Safety
/// `array` is one, and is not NULL.
pub(super) unsafe fn array_elements(array: pg_sys::Datum) -> Vec<Option<pg_sys::Datum>> {
    let (mut length, mut by_value, mut align) = (0, false, 0);
    let (mut values, mut nulls, mut count) = (std::ptr::null_mut(), std::ptr::null_mut(), 0);
    // SAFETY: as the caller promises; the call gives `count` elements.
    unsafe {
        let array = pg_sys::pg_detoast_datum(array.cast_mut_ptr()).cast::<pg_sys::ArrayType>();
        let element = (*array).elemtype;
        pg_sys::get_typlenbyvalalign(element, &mut length, &mut by_value, &mut align);
        pg_sys::deconstruct_array(array, element, length.into(), by_value, align, &mut values, &mut nulls, &mut count);
        (0..count as usize).map(|at| (!*nulls.add(at)).then(|| *values.add(at))).collect()
    }
}

/// The same for a constant, if it is an array and not NULL.
pub(super) fn elements(constant: &pg_sys::Const) -> Option<Vec<Option<pg_sys::Datum>>> {
    // SAFETY: a catalog lookup, by which the constant is seen to be an array.
    unsafe {
        let is_array = pg_sys::get_base_element_type(constant.consttype) != Oid::INVALID;
        (is_array && !constant.constisnull).then(|| array_elements(constant.constvalue))
    }
}

impl<'a> Node<'a> {
    /// # Safety
    /// `pointer` is null or a node that outlasts the result.
    pub(super) unsafe fn new<T>(pointer: *mut T) -> Option<Self> {
        NonNull::new(pointer.cast()).map(|node| Self(node, PhantomData))
    }

    pub(super) fn pointer<T>(self) -> *mut T {
        self.0.as_ptr().cast()
    }

    pub fn tag(self) -> NodeTag {
        // SAFETY: every node starts with its tag.
        unsafe { self.0.as_ref().type_ }
    }

    pub fn form(self) -> Form<'a> {
        // SAFETY: the tag says which structure it is, and those lists hold nodes.
        unsafe {
            match self.tag() {
                NodeTag::T_Var => Form::Var(&*self.pointer()),
                NodeTag::T_Const => Form::Const(&*self.pointer()),
                NodeTag::T_Param => Form::Parameter(&*self.pointer()),
                NodeTag::T_OpExpr => {
                    Form::Operator(&*self.pointer(), arguments((*self.pointer::<pg_sys::OpExpr>()).args))
                }
                NodeTag::T_DistinctExpr => {
                    Form::Distinct(&*self.pointer(), arguments((*self.pointer::<pg_sys::OpExpr>()).args))
                }
                NodeTag::T_ScalarArrayOpExpr => {
                    Form::Array(&*self.pointer(), arguments((*self.pointer::<pg_sys::ScalarArrayOpExpr>()).args))
                }
                NodeTag::T_RowCompareExpr => {
                    let rows = &*self.pointer::<pg_sys::RowCompareExpr>();
                    match (cells(rows.opnos), cells(rows.inputcollids), arguments(rows.largs), arguments(rows.rargs)) {
                        ([operator, ..], [collation, ..], &[left, ..], &[right, ..]) => {
                            Form::RowComparison(operator.oid_value, collation.oid_value, [left, right])
                        }
                        _ => Form::Other,
                    }
                }
                NodeTag::T_FuncExpr => {
                    Form::Function(&*self.pointer(), arguments((*self.pointer::<pg_sys::FuncExpr>()).args))
                }
                NodeTag::T_BoolExpr => {
                    let expression = &*self.pointer::<pg_sys::BoolExpr>();
                    Form::Bool(expression.boolop, arguments(expression.args))
                }
                NodeTag::T_NullTest => {
                    let test = &*self.pointer::<pg_sys::NullTest>();
                    Node::new(test.arg).map_or(Form::Other, |argument| Form::NullTest(test.nulltesttype, argument))
                }
                NodeTag::T_BooleanTest => {
                    let test = &*self.pointer::<pg_sys::BooleanTest>();
                    Node::new(test.arg).map_or(Form::Other, |argument| Form::BooleanTest(test.booltesttype, argument))
                }
                NodeTag::T_CoalesceExpr => Form::Coalesce(arguments((*self.pointer::<pg_sys::CoalesceExpr>()).args)),
                NodeTag::T_ArrayExpr if !(*self.pointer::<pg_sys::ArrayExpr>()).multidims => {
                    Form::List(arguments((*self.pointer::<pg_sys::ArrayExpr>()).elements))
                }
                _ => Form::Other,
            }
        }
    }

    pub fn id(self) -> Id {
        Id::of(self.0.as_ptr())
    }

    /// For a constant of an integer type that is not NULL.
    pub fn constant_integer(self) -> Option<i64> {
        let Form::Const(constant) = self.form() else { return None };
        if constant.constisnull {
            return None;
        }
        let bits = constant.constvalue.value();
        match constant.consttype {
            pg_sys::INT2OID => Some((bits as i16).into()),
            pg_sys::INT4OID => Some((bits as i32).into()),
            pg_sys::INT8OID => Some(bits as i64),
            _ => None,
        }
    }

    /// Whether the planner estimates it as it does `=` or `IN`.
    pub fn is_equality_or_list(self) -> bool {
        let operator = match self.form() {
            Form::Operator(call, _) => call.opno,
            Form::Array(call, _) => call.opno,
            _ => return false,
        };
        crate::operator_estimator(operator).to_u32() == pg_sys::F_EQSEL
    }

    /// The parts of an AND, or of a list that stands for one. Any other condition is its only part.
    pub fn conjuncts(self) -> Vec<Self> {
        match self.form() {
            Form::Bool(pg_sys::BoolExprType::AND_EXPR, parts) => parts.to_vec(),
            _ if self.tag() == NodeTag::T_List => self.children(),
            _ => vec![self],
        }
    }

    /// The parts of an OR; none for any other node.
    pub fn arms(self) -> &'a [Self] {
        if let Form::Bool(pg_sys::BoolExprType::OR_EXPR, arms) = self.form() { arms } else { &[] }
    }

    /// The numbers of the relations for which a condition cannot be true if all their columns are NULL.
    pub fn nonnullable_relids(self) -> Vec<i32> {
        // SAFETY: it is an expression, and the result is a set.
        unsafe { crate::planner::relids(pg_sys::find_nonnullable_rels(self.pointer())) }.collect()
    }

    pub fn has_mutable_function(self) -> bool {
        // SAFETY: it is an expression.
        unsafe { pg_sys::contain_mutable_functions(self.pointer()) }
    }

    /// For an operator, the id of its list of arguments, which is all that an estimator is given.
    pub fn arguments_id(self) -> Option<Id> {
        if let Form::Operator(call, _) = self.form() { Some(Id::of(call.args)) } else { None }
    }

    /// For a constant of a type of variable length: its bytes, or `None` inside for NULL.
    pub fn constant_bytes(self) -> Option<Option<Vec<u8>>> {
        match self.form() {
            Form::Const(constant) if constant.constisnull => Some(None),
            Form::Const(constant) if constant.constlen == -1 => {
                // SAFETY: a constant of this length is a varlena, and lasts as long as its node.
                Some(Some(unsafe { super::bytes(constant.constvalue) }.to_vec()))
            }
            _ => None,
        }
    }

    /// For a constant array of a type of variable length: the bytes of each element that is not NULL.
    pub fn constant_elements(self) -> Option<Vec<Option<Vec<u8>>>> {
        let Form::Const(constant) = self.form() else { return None };
        // SAFETY: a catalog lookup; and the elements are seen to be varlenas.
        unsafe {
            if pg_sys::get_typlen(pg_sys::get_base_element_type(constant.consttype)) != -1 {
                return None;
            }
            Some(elements(constant)?.into_iter().map(|value| Some(super::bytes(value?).to_vec())).collect())
        }
    }

    /// Whether it runs a subquery for each row.
    pub fn is_subplan(self) -> bool {
        matches!(self.tag(), NodeTag::T_SubPlan | NodeTag::T_AlternativeSubPlan)
    }

    /// Whether it has a column or runs a subquery. Otherwise any node of its level's plan can evaluate it.
    pub fn depends_on_row(self) -> bool {
        use NodeTag::{T_AlternativeSubPlan, T_PlaceHolderVar, T_SubPlan, T_Var};
        self.descendants()
            .iter()
            .any(|node| matches!(node.tag(), T_Var | T_PlaceHolderVar | T_SubPlan | T_AlternativeSubPlan))
    }

    /// Whether it takes a value from an outer query or a subquery.
    pub fn has_outer_value(self) -> bool {
        let is_outer =
            |node: Self| matches!(node.form(), Form::Parameter(own) if own.paramkind == pg_sys::ParamKind::PARAM_EXEC);
        self.descendants().into_iter().any(is_outer)
    }

    pub fn has_volatile_function(self) -> bool {
        // SAFETY: it is an expression.
        unsafe { pg_sys::contain_volatile_functions(self.pointer()) }
    }

    /// For a column of this query level: its relation's number in the range table, and its own number.
    pub fn column(self) -> Option<(i32, i16)> {
        let Form::Var(var) = self.form() else { return None };
        (var.varlevelsup == 0).then_some((var.varno as _, var.varattno))
    }

    /// Whether each column that it reads has the type that `type_of` gives for its number.
    pub(super) fn has_columns_of(self, type_of: impl Fn(i16) -> Option<Oid>) -> bool {
        let fits = |node: Node| node.column().is_none_or(|(_, number)| type_of(number) == Some(node.result_type()));
        self.descendants().into_iter().all(fits)
    }

    /// Without the casts around it that change no byte.
    pub fn bare(mut self) -> Self {
        while self.tag() == NodeTag::T_RelabelType {
            // SAFETY: the tag says so, and a cast has an argument.
            self = unsafe {
                Self(NonNull::new_unchecked((*self.pointer::<pg_sys::RelabelType>()).arg.cast()), PhantomData)
            };
        }
        self
    }

    /// For COLLATE, and for a cast that calls no function of its own: what is inside.
    pub fn cast_argument(self) -> Option<Self> {
        // SAFETY: the tag says which structure it is.
        unsafe {
            match self.tag() {
                NodeTag::T_RelabelType => Self::new((*self.pointer::<pg_sys::RelabelType>()).arg),
                NodeTag::T_CollateExpr => Self::new((*self.pointer::<pg_sys::CollateExpr>()).arg),
                NodeTag::T_CoerceViaIO => Self::new((*self.pointer::<pg_sys::CoerceViaIO>()).arg),
                _ => None,
            }
        }
    }

    /// An array without the casts around it that change no element's bytes.
    pub fn bare_array(self) -> Self {
        let node = self.bare();
        if node.tag() != NodeTag::T_ArrayCoerceExpr {
            return node;
        }
        // SAFETY: the tag says so, and both fields are expressions.
        let (array, element) = unsafe {
            let cast = &*node.pointer::<pg_sys::ArrayCoerceExpr>();
            (Self::new(cast.arg), Self::new(cast.elemexpr))
        };
        let keeps_bytes = element.is_some_and(|element| element.bare().tag() == NodeTag::T_CaseTestExpr);
        if keeps_bytes { array.map_or(node, Self::bare) } else { node }
    }

    pub fn result_type(self) -> Oid {
        // SAFETY: it is an expression.
        unsafe { pg_sys::exprType(self.pointer()) }
    }

    pub fn collation(self) -> Oid {
        // SAFETY: it is an expression.
        unsafe { pg_sys::exprCollation(self.pointer()) }
    }

    /// The collation under which it calls its function, if it has one.
    pub fn input_collation(self) -> Oid {
        // SAFETY: it is an expression.
        unsafe { pg_sys::exprInputCollation(self.pointer()) }
    }

    /// Adds the nodes just below it. A list of them may come as one node.
    fn add_children(self, found: &mut Vec<Self>) {
        // It neither calls the server nor recurses, so no deep tree can harm it.
        #[pgrx::pg_guard]
        unsafe extern "C-unwind" fn push(node: *mut pg_sys::Node, found: *mut c_void) -> bool {
            // SAFETY: the walker passes nodes, and `found` is the vector below.
            unsafe { (*found.cast::<Vec<Node>>()).extend(Node::new(node)) };
            false
        }
        if !matches!(self.tag(), NodeTag::T_Var | NodeTag::T_Const | NodeTag::T_Param) {
            // SAFETY: it is an expression, or a list of them.
            unsafe { pg_sys::expression_tree_walker(self.pointer(), Some(push), std::ptr::from_mut(found).cast()) };
        }
    }

    /// The nodes just below it.
    pub fn children(self) -> Vec<Self> {
        let mut found = Vec::new();
        self.add_children(&mut found);
        let unlisted = |node: Self| if node.tag() == NodeTag::T_List { node.children() } else { vec![node] };
        found.into_iter().flat_map(unlisted).collect()
    }

    /// The node and all below it, each before its own descendants. It does not look into subqueries.
    pub fn descendants(self) -> Vec<Self> {
        let (mut found, mut pending) = (Vec::new(), vec![self]);
        while let Some(node) = pending.pop() {
            if node.tag() != NodeTag::T_List {
                found.push(node);
            }
            let earlier = pending.len();
            node.add_children(&mut pending);
            pending[earlier..].reverse();
        }
        found
    }

    /// The functions that this node itself calls.
    pub fn functions(self) -> Vec<Oid> {
        #[pgrx::pg_guard]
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
