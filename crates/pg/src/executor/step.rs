//! The step that runs in place of a call of a pattern function.
//!
//! It calls the server directly, from frames that have nothing to drop, and so an error passes as it would in stock. Only
//! the [`Decider`] runs under a guard.

use super::toast::{Expansions, is_toasted};
use super::{Decider, MatchResult};
use crate::guard::{catch_bug, entry, verbatim};
use estimators::hardware::prefetch_address;
use estimators::matching::{Haystack, PADDING, Pace, Turn};
use pgrx::pg_sys::{Datum, ExprContext, ExprEvalStep, ExprState, NullableDatum, varlena};
use pgrx::varlena_to_byte_slice;
use std::time::Instant;

/// No system has smaller pages of memory.
const LEAST_PAGE_BYTES: usize = 4096;
const NULL: NullableDatum = NullableDatum { value: Datum::null(), isnull: true };

unsafe extern "C-unwind" {
    fn ExecEvalScalarArrayOp(expression: *mut ExprState, step: *mut ExprEvalStep);
    fn detoast_attr(value: *mut varlena) -> *mut varlena;
}

/// The steps that stock runs for one call.
#[derive(Clone, Copy)]
pub struct StockCall {
    pub folding: Option<ExprEvalStep>,
    pub step: ExprEvalStep,
    /// Whether it is `ANY` or `ALL`. The array is then where the result will be.
    pub is_on_array: bool,
}

/// Where a call's pattern, or its array of them, comes from.
pub enum ValueSource {
    /// The steps before ours have put it in its place.
    InPlace,
    Constant(NullableDatum),
    /// Those steps are skipped, and this gives it when it is needed. It is the same for each row.
    Fixed(*mut ExprState),
    /// Those steps are skipped. `whole` gives it when it is needed, from nothing but what `input` gives.
    Computed {
        input: *mut ExprState,
        whole: *mut ExprState,
    },
}

/// What a call gives.
#[derive(Clone, Copy, PartialEq)]
pub enum Output {
    Boolean {
        negated: bool,
    },
    /// A position, of which the query asks only whether it is 0.
    Presence,
    Position,
}

pub struct Site {
    /// More than one are the arms of an OR, or the negated ones of an AND. They have constant patterns.
    pub calls: Vec<StockCall>,
    /// The key of such arms, or of a fixed pattern.
    pub fixed_key: Option<Vec<u8>>,
    /// Where the steps before ours have put the value.
    pub value: *mut NullableDatum,
    pub source: ValueSource,
    pub output: Output,
    pub expansions: *mut Expansions,
    pub pace: Pace,
    /// `None` once it has failed.
    pub decider: Option<Box<dyn Decider>>,
}

/// # Safety
/// `step` calls a function that has an argument with this number.
pub unsafe fn argument(step: &ExprEvalStep, number: usize) -> *mut NullableDatum {
    // SAFETY: as the caller promises.
    unsafe { (*step.d.func.fcinfo_data).args.as_mut_ptr().add(number) }
}

/// # Safety
/// `step` calls a strict function, whose arguments are in their places.
unsafe fn call_function(step: &ExprEvalStep) -> NullableDatum {
    // SAFETY: as the caller promises; the interpreter does the same.
    unsafe {
        let call = step.d.func;
        let has_null = (0..call.nargs as usize).any(|number| (*argument(step, number)).isnull);
        if has_null {
            return NULL;
        }
        let Some(function) = call.fn_addr else { return NULL };
        (*call.fcinfo_data).isnull = false;
        NullableDatum { value: function(call.fcinfo_data), isnull: (*call.fcinfo_data).isnull }
    }
}

impl StockCall {
    /// # Safety
    /// The steps are alive.
    pub unsafe fn value_place(&self) -> *mut NullableDatum {
        // SAFETY: as the caller promises. Both kinds of call have the value as their first argument.
        unsafe {
            let call =
                if self.is_on_array { self.step.d.scalararrayop.fcinfo_data } else { self.step.d.func.fcinfo_data };
            (*call).args.as_mut_ptr()
        }
    }

    /// # Safety
    /// The steps are alive.
    #[inline(always)]
    pub unsafe fn pattern(&self) -> NullableDatum {
        // SAFETY: as the caller promises.
        unsafe {
            if self.is_on_array {
                NullableDatum { value: *self.step.resvalue, isnull: *self.step.resnull }
            } else {
                *argument(&self.step, 1)
            }
        }
    }

    /// # Safety
    /// The steps are those of `expression`. An error jumps over the caller.
    unsafe fn run(
        &mut self,
        expression: *mut ExprState,
        mut value: NullableDatum,
        pattern: NullableDatum,
    ) -> NullableDatum {
        // SAFETY: as the caller promises. Each argument is put where the skipped steps would have put it.
        unsafe {
            if let Some(folding) = &self.folding {
                *argument(folding, 0) = value;
                value = call_function(folding);
            }
            *self.value_place() = value;
            if !self.is_on_array {
                *argument(&self.step, 1) = pattern;
                return call_function(&self.step);
            }
            (*self.step.resvalue, *self.step.resnull) = (pattern.value, pattern.isnull);
            ExecEvalScalarArrayOp(expression, &mut self.step);
            self.pattern()
        }
    }
}

/// # Safety
/// `expression` can be run in `context`. An error jumps over the caller.
unsafe fn evaluate(expression: *mut ExprState, context: *mut ExprContext) -> NullableDatum {
    let mut result = NULL;
    // SAFETY: as the caller promises; this is `ExecEvalExpr`.
    unsafe {
        if let Some(function) = (*expression).evalfunc {
            result.value = function(expression, context, &mut result.isnull);
        }
    }
    result
}

/// The bytes of a value, padded with those that follow it in the same page of memory.
///
/// # Safety
/// `value` is a varlena that is not toasted, and outlasts the result.
#[inline(always)]
unsafe fn text_of<'a>(value: Datum) -> Haystack<'a> {
    // SAFETY: as the caller promises. A page can be read as a whole or not at all. The matcher loads the further bytes
    // and masks them out, as `strlen` does, so it does not matter whose they are or whether they change.
    unsafe {
        let bytes = varlena_to_byte_slice(value.cast_mut_ptr());
        let padding = (bytes.as_ptr_range().end.addr().wrapping_neg() % LEAST_PAGE_BYTES).min(PADDING);
        Haystack::padded(std::slice::from_raw_parts(bytes.as_ptr(), bytes.len() + padding), bytes.len())
    }
}

impl Site {
    /// The pattern, or what it is computed from. For a fixed one it is any value but NULL.
    ///
    /// # Safety
    /// As for [`run`].
    #[inline(always)]
    unsafe fn key(&self, context: *mut ExprContext) -> NullableDatum {
        // SAFETY: as the caller promises.
        unsafe {
            match self.source {
                ValueSource::Constant(pattern) => pattern,
                ValueSource::InPlace => self.calls[0].pattern(),
                ValueSource::Computed { input, .. } => evaluate(input, context),
                ValueSource::Fixed(_) => NullableDatum { isnull: false, ..NULL },
            }
        }
    }

    /// # Safety
    /// As for [`run`]; and neither `key` nor `value` is NULL or toasted.
    #[inline(always)]
    unsafe fn decide(
        &mut self,
        key: NullableDatum,
        value: Datum,
        context: *mut ExprContext,
        stock_time: usize,
    ) -> MatchResult {
        let Self { calls, fixed_key, source, decider, .. } = self;
        // SAFETY: as the caller promises. The patterns are copied at once.
        unsafe {
            let read_patterns = || {
                let pattern = match *source {
                    ValueSource::Computed { whole, .. } | ValueSource::Fixed(whole) => {
                        verbatim(|| evaluate(whole, context))
                    }
                    _ => key,
                };
                let patterns = match &calls[..] {
                    _ if pattern.isnull => return None,
                    [only] if only.is_on_array => crate::node::array_elements(pattern.value),
                    [_] => vec![Some(pattern.value)],
                    arms => arms.iter().map(|arm| Some(arm.pattern().value)).collect(),
                };
                patterns.into_iter().map(|pattern| Some(crate::bytes(pattern?).to_vec())).collect()
            };
            let key = fixed_key.as_deref().unwrap_or_else(|| varlena_to_byte_slice(key.value.cast_mut_ptr()));
            entry(|| {
                let Some(working) = decider else { return MatchResult::Unsure };
                catch_bug(|| working.decide(key, &text_of(value), &read_patterns, stock_time)).unwrap_or_else(|| {
                    *decider = None;
                    MatchResult::Unsure
                })
            })
        }
    }

    /// `None` if the server's function must give it.
    #[inline(always)]
    fn result_of(&self, answer: MatchResult) -> Option<NullableDatum> {
        let value = match (answer, self.output) {
            (MatchResult::Found(found), Output::Boolean { negated }) => (found != negated).into(),
            (MatchResult::Found(found), Output::Presence) | (MatchResult::Found(found @ false), Output::Position) => {
                i32::from(found).into()
            }
            _ => return None,
        };
        Some(NullableDatum { value, isnull: false })
    }

    /// Times the server and the decider on one row, and gives the server's result.
    ///
    /// # Safety
    /// As for [`Self::decide`].
    #[cold]
    unsafe fn run_trial(
        &mut self,
        expression: *mut ExprState,
        context: *mut ExprContext,
        value: NullableDatum,
        key: NullableDatum,
    ) -> NullableDatum {
        let start = Instant::now();
        // SAFETY: as the caller promises.
        let result = unsafe { self.run_stock(expression, context, value, key) };
        let middle = Instant::now();
        let stock_time = (middle - start).as_nanos() as usize;
        // SAFETY: as the caller promises.
        let answer = unsafe { self.decide(key, value.value, context, stock_time) };
        let our_time = middle.elapsed().as_nanos() as usize;
        // While it waits, its time is the least that it will take.
        let needs_stock = answer != MatchResult::Waiting && self.result_of(answer).is_none();
        self.pace.note(stock_time, if needs_stock { our_time + stock_time } else { our_time });
        result
    }

    /// # Safety
    /// As for [`run`].
    #[inline(never)]
    unsafe fn run_stock(
        &mut self,
        expression: *mut ExprState,
        context: *mut ExprContext,
        value: NullableDatum,
        key: NullableDatum,
    ) -> NullableDatum {
        // SAFETY: as the caller promises.
        unsafe {
            let pattern = match self.source {
                ValueSource::Computed { whole, .. } | ValueSource::Fixed(whole) => evaluate(whole, context),
                _ => key,
            };
            let mut result = self.calls[0].run(expression, value, pattern);
            let if_not_found = Datum::from(self.output == Output::Boolean { negated: true });
            for arm in &mut self.calls[1..] {
                if result.isnull || result.value != if_not_found {
                    break;
                }
                result = arm.run(expression, value, arm.pattern());
            }
            result
        }
    }
}

/// A scan spends most of its time waiting for rows that are not in the processor's cache. It reads each page from the
/// end to the start, so the rows that come next lie a little before this value. For any other value this does no harm.
#[inline(always)]
fn prefetch_later_rows(value: Datum) {
    for bytes_before in [640, 704, 768, 832] {
        prefetch_address(value.cast_mut_ptr::<u8>().wrapping_sub(bytes_before));
    }
}

/// # Safety
/// The executor calls it, for a step whose `paramarg` is a [`Site`] of this expression.
pub unsafe extern "C-unwind" fn run(expression: *mut ExprState, step: *mut ExprEvalStep, context: *mut ExprContext) {
    // SAFETY: as the caller promises. An expression is never entered again while it runs.
    unsafe {
        let site = &mut *(*step).d.cparam.paramarg.cast::<Site>();
        let (mut value, mut key, mut turn) = (*site.value, site.key(context), Turn::Stock);
        if !value.isnull && !key.isnull {
            prefetch_later_rows(value.value);
            if is_toasted(value.value.cast_mut_ptr()) {
                value.value = (*site.expansions).expand(value.value.cast_mut_ptr()).into();
            }
            match site.source {
                // The server may need only a slice of such an input. It would expand a pattern too.
                ValueSource::Computed { .. } if is_toasted(key.value.cast_mut_ptr()) => {}
                ValueSource::InPlace if is_toasted(key.value.cast_mut_ptr()) => {
                    (key.value, turn) = (detoast_attr(key.value.cast_mut_ptr()).into(), site.pace.next_turn());
                }
                _ => turn = site.pace.next_turn(),
            }
        }
        let result = match turn {
            Turn::Ours => {
                let answer = site.decide(key, value.value, context, site.pace.stock_time);
                site.result_of(answer)
            }
            Turn::Trial => Some(site.run_trial(expression, context, value, key)),
            Turn::Stock => None,
        };
        let result = result.unwrap_or_else(|| site.run_stock(expression, context, value, key));
        (*(*step).resvalue, *(*step).resnull) = (result.value, result.isnull);
    }
}
