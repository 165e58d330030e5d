//! The estimators that stand on the pattern operators, one for each stock function.

use super::hooks;
use super::question::{Question, RestrictFunction};
use crate::guard::optional_entry;
use pgrx::IntoDatum;
use pgrx::pg_sys::{self, Datum, FunctionCallInfo};

/// # Safety
/// `call` holds the arguments of a restrict function.
unsafe fn restrict(call: FunctionCallInfo, stock: RestrictFunction) -> Datum {
    // SAFETY: as the caller promises. By the last line this frame has nothing to drop, and an error
    // may jump over it.
    unsafe {
        let ours = optional_entry(|| (hooks::stages()?.selectivity)(&Question::new(call, stock)?)?.into_datum());
        ours.unwrap_or_else(|| stock(call))
    }
}

/// It is there so that a query whose only pattern joins two tables loads the library.
///
/// # Safety
/// `call` holds the arguments of a join estimator.
unsafe fn join(call: FunctionCallInfo, stock: RestrictFunction) -> Datum {
    // SAFETY: as the caller promises.
    unsafe { stock(call) }
}

macro_rules! estimators {
    ($estimate:ident: $($name:ident $info:ident => $stock:ident,)*) => {$(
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
            unsafe { $estimate(call, $stock) }
        }
    )*};
}

estimators! { restrict:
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

estimators! { join:
    like_stats_likejoinsel pg_finfo_like_stats_likejoinsel => likejoinsel,
    like_stats_nlikejoinsel pg_finfo_like_stats_nlikejoinsel => nlikejoinsel,
    like_stats_iclikejoinsel pg_finfo_like_stats_iclikejoinsel => iclikejoinsel,
    like_stats_icnlikejoinsel pg_finfo_like_stats_icnlikejoinsel => icnlikejoinsel,
    like_stats_regexeqjoinsel pg_finfo_like_stats_regexeqjoinsel => regexeqjoinsel,
    like_stats_regexnejoinsel pg_finfo_like_stats_regexnejoinsel => regexnejoinsel,
    like_stats_icregexeqjoinsel pg_finfo_like_stats_icregexeqjoinsel => icregexeqjoinsel,
    like_stats_icregexnejoinsel pg_finfo_like_stats_icregexnejoinsel => icregexnejoinsel,
    like_stats_prefixjoinsel pg_finfo_like_stats_prefixjoinsel => prefixjoinsel,
}
