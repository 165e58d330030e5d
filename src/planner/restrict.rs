//! The restrict functions that stand on the operators, one for each stock function.

use super::Question;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::panic::pgrx_extern_c_guard;
use pgrx::pg_sys::{self, Datum, FunctionCallInfo};
use pgrx::{FromDatum, IntoDatum};

/// # Safety
/// `call` holds the arguments of a restrict function.
unsafe fn restrict(call: FunctionCallInfo, stock: unsafe extern "C-unwind" fn(FunctionCallInfo) -> Datum) -> Datum {
    // SAFETY: as the caller promises; the stock function gets the very same call, and returns a float.
    // Its last call is outside pgrx's guard, so that its errors reach the user untouched; by then
    // this frame has nothing to drop, and an error may jump over it.
    unsafe {
        let ours = pgrx_extern_c_guard(|| {
            let argument = |number| pgrx::pg_getarg_datum_raw(call, number);
            let question = Question {
                root: argument(0).cast_mut_ptr(),
                operator: (argument(1).value() as u32).into(),
                arguments: argument(2).cast_mut_ptr(),
                only_varno: argument(3).value() as i32,
                collation: (*call).fncollation,
            };
            let stock = || f64::from_datum(pg_guard_ffi_boundary(|| stock(call)), false).unwrap_or_default();
            super::selectivity(&question, &stock).and_then(IntoDatum::into_datum)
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
