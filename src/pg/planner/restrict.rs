//! The restrict functions that stand on the pattern operators, one for each stock function.

use super::{Id, Level, hooks};
use crate::pg::guard::{optional_entry, verbatim};
use crate::pg::node::{Node, arguments};
use pgrx::pg_sys::{self, Datum, FunctionCallInfo, Oid};
use pgrx::{FromDatum, IntoDatum};

type Estimator = unsafe extern "C-unwind" fn(FunctionCallInfo) -> Datum;

/// The planner's question: what share of a table's rows passes `left OPERATOR right`?
pub struct Question<'p> {
    pub level: Level<'p>,
    pub operator: Oid,
    pub collation: Oid,
    pub left: Node,
    pub right: Node,
    /// The id of the operator's list of arguments.
    pub id: Id,
    /// If given, the columns of all relations but the one with this number count as constants.
    pub only_relation: Option<i32>,
    call: FunctionCallInfo,
    stock: Estimator,
}

pub enum Reply {
    Selectivity(f64),
    /// The stock function answers.
    Stock,
}

/// What came of evaluating a pattern.
#[derive(Clone, Copy)]
pub enum Evaluated<'a> {
    Text(&'a [u8]),
    Null,
    NotConstant,
}

impl Question<'_> {
    /// # Safety
    /// `call` holds the arguments of a restrict function, and outlasts the result.
    unsafe fn new(call: FunctionCallInfo, stock: Estimator) -> Option<Self> {
        // SAFETY: as the caller promises.
        unsafe {
            let argument = |number| pgrx::pg_getarg_datum_raw(call, number);
            let list = argument(2).cast_mut_ptr();
            let &[left, right] = arguments(list) else { return None };
            Some(Self {
                level: Level::new(argument(0).cast_mut_ptr())?,
                operator: (argument(1).value() as u32).into(),
                collation: (*call).fncollation,
                left,
                right,
                id: Id::of(list),
                only_relation: Some(argument(3).value() as i32).filter(|&number| number != 0),
                call,
                stock,
            })
        }
    }

    /// Gives the stock function the value of the pattern, so that it runs no function a second time.
    pub fn pass_on(&self, pattern: Evaluated) {
        let (kind, collation) = (self.right.result_type(), self.right.collation());
        // SAFETY: the nodes are made in the planner's memory. The call's arguments are its own copy.
        unsafe {
            let constant = |value: Option<Datum>| {
                pg_sys::makeConst(kind, -1, collation, -1, value.unwrap_or(Datum::null()), value.is_none(), false)
                    .cast()
            };
            let right = match pattern {
                Evaluated::Text(bytes) => constant(bytes.into_datum()),
                Evaluated::Null => constant(None),
                // The planner uses the same placeholder for an element of an array that it does not know.
                Evaluated::NotConstant => {
                    let node = pg_sys::palloc(size_of::<pg_sys::CaseTestExpr>()).cast::<pg_sys::CaseTestExpr>();
                    let xpr = pg_sys::Expr { type_: pg_sys::NodeTag::T_CaseTestExpr };
                    node.write(pg_sys::CaseTestExpr { xpr, typeId: kind, typeMod: -1, collation });
                    node.cast()
                }
            };
            let list = pg_sys::lappend(pg_sys::lappend(std::ptr::null_mut(), self.left.pointer()), right);
            (*(*self.call).args.as_mut_ptr().add(2)).value = list.into();
        }
    }

    /// The stock function's answer.
    pub fn stock(&self) -> f64 {
        let (stock, call) = (self.stock, self.call);
        // SAFETY: it takes the same arguments as we do, and returns a float.
        unsafe { f64::from_datum(verbatim(|| stock(call)), false) }.unwrap_or_default()
    }
}

/// # Safety
/// `call` holds the arguments of a restrict function.
unsafe fn restrict(call: FunctionCallInfo, stock: Estimator) -> Datum {
    // SAFETY: as the caller promises. By the last line this frame has nothing to drop, and an error
    // may jump over it.
    unsafe {
        let ours = optional_entry(|| match (hooks::stages()?.selectivity)(&Question::new(call, stock)?) {
            Reply::Selectivity(selectivity) => selectivity.into_datum(),
            Reply::Stock => None,
        });
        ours.unwrap_or_else(|| stock(call))
    }
}

macro_rules! restrict_functions {
    ($($name:ident $info:ident => $stock:ident,)*) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $info() -> &'static pg_sys::Pg_finfo_record {
            &pg_sys::Pg_finfo_record { api_version: 1 }
        }

        #[unsafe(no_mangle)]
        unsafe extern "C-unwind" fn $name(call: FunctionCallInfo) -> Datum {
            unsafe extern "C-unwind" {
                fn $stock(call: FunctionCallInfo) -> Datum;
            }
            // SAFETY: its arguments are of type `internal`, so only the planner can call it.
            unsafe { restrict(call, $stock) }
        }
    )*};
}

restrict_functions! {
    like_stats_likesel pg_finfo_like_stats_likesel => likesel,
    like_stats_nlikesel pg_finfo_like_stats_nlikesel => nlikesel,
    like_stats_iclikesel pg_finfo_like_stats_iclikesel => iclikesel,
    like_stats_icnlikesel pg_finfo_like_stats_icnlikesel => icnlikesel,
    like_stats_regexeqsel pg_finfo_like_stats_regexeqsel => regexeqsel,
    like_stats_regexnesel pg_finfo_like_stats_regexnesel => regexnesel,
    like_stats_icregexeqsel pg_finfo_like_stats_icregexeqsel => icregexeqsel,
    like_stats_icregexnesel pg_finfo_like_stats_icregexnesel => icregexnesel,
    like_stats_prefixsel pg_finfo_like_stats_prefixsel => prefixsel,
}
