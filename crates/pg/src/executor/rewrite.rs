//! Finds the calls of pattern functions among an expression's steps, and puts [our step](super::step) in their place.
//!
//! A call's steps are those of its value, those of its pattern, and the call itself. No step is added or moved, so every
//! jump keeps its target. Those that our step makes needless are jumped over.
//!
//! | steps | what becomes of them |
//! |---|---|
//! | `lower`, `upper` or `casefold` around the value | They run only if the server's function must decide. |
//! | an immutable expression for the pattern | It runs only for an input that our step has no answer for. |
//! | further arms of an OR that match the same column | Our step tries them all in one pass. |

use super::step::{self, Output, Site, StockCall, ValueSource, argument};
use super::toast::{Expansions, is_toasted};
use super::{MatchCall, NewDecider, PatternArgument, PatternKey};
use crate::guard::keep_in;
use crate::node::{Form, Node};
use crate::patterns::{Folding, Matching, Syntax};
use crate::{compat, settings};
use estimators::matching::Pace;
use pgrx::pg_sys::{self, ExprEvalOp, ExprEvalOp::*, ExprEvalStep, ExprState, NodeTag, PGFunction};
use std::sync::LazyLock;

unsafe extern "C-unwind" {
    safe fn ExecEvalStepOp(expression: *mut ExprState, step: *mut ExprEvalStep) -> ExprEvalOp::Type;
}

/// The pattern functions by their addresses, which any other function with the same C symbol has too.
static FUNCTIONS: LazyLock<Vec<(usize, Matching)>> = LazyLock::new(|| {
    let with_address = |(function, matching)| {
        let mut info = pg_sys::FmgrInfo::default();
        // SAFETY: for a built-in function it only fills the structure.
        unsafe { pg_sys::fmgr_info(function, &mut info) };
        (address(info.fn_addr), matching)
    };
    Matching::built_in().map(with_address).collect()
});

fn address(function: PGFunction) -> usize {
    function.map_or(0, |function| function as usize)
}

fn matching_at(function: PGFunction) -> Option<Matching> {
    FUNCTIONS.iter().find(|known| known.0 == address(function)).map(|known| known.1)
}

/// # Safety
/// `expression` is compiled, and outlasts the result.
unsafe fn steps_of<'a>(expression: *mut ExprState) -> &'a mut [ExprEvalStep] {
    // SAFETY: as the caller promises.
    unsafe { std::slice::from_raw_parts_mut((*expression).steps, (*expression).steps_len as usize) }
}

/// A quick look, which does not find out what kind each step is.
///
/// # Safety
/// `expression` is compiled.
pub unsafe fn may_have_call(expression: *mut ExprState) -> bool {
    // SAFETY: as the caller promises. In a step of another kind those fields hold some other bits, which are not used.
    unsafe {
        let functions = |step: &ExprEvalStep| [step.d.func.fn_addr, step.d.scalararrayop.fn_addr];
        steps_of(expression)
            .iter()
            .flat_map(functions)
            .any(|function| function.is_some() && matching_at(function).is_some())
    }
}

/// A call that has been found.
#[derive(Clone, Copy)]
struct FoundCall<'a> {
    /// The places of the value's last step, and of the call.
    value_end: usize,
    place: usize,
    call: MatchCall,
    stock: StockCall,
    pattern: Node<'a>,
    output: Output,
}

impl FoundCall<'_> {
    fn is_plain_prefix(&self) -> bool {
        let MatchCall { matching, folding, patterns, .. } = self.call;
        folding.is_none()
            && patterns == PatternArgument::One
            && self.pattern.constant_bytes().flatten().is_some_and(|pattern| matching.is_plain_prefix(&pattern))
    }
}

/// An expression's steps, with their kinds.
struct Program<'a> {
    steps: &'a mut [ExprEvalStep],
    kinds: Vec<ExprEvalOp::Type>,
}

fn arguments_of(call: Node<'_>) -> &[Node<'_>] {
    match call.form() {
        Form::Operator(_, arguments) | Form::Function(_, arguments) | Form::Array(_, arguments) => arguments,
        _ => &[],
    }
}

impl<'a> Program<'a> {
    /// The node that a step was compiled from, if the step calls a strict function and no statistics are kept of that.
    fn called_node(&self, place: usize) -> Option<Node<'a>> {
        if !compat::STRICT_CALLS.contains(self.kinds.get(place)?) {
            return None;
        }
        // SAFETY: the kind says which field holds.
        unsafe { Node::new((*self.steps[place].d.func.finfo).fn_expr) }
    }

    /// Whether the position that the step at `place` gives is only compared, as in `> 0` or `>= 1`.
    fn is_only_tested(&self, place: usize) -> bool {
        let Some(Form::Operator(comparison, &[left, right])) = self.called_node(place + 1).map(Node::form) else {
            return false;
        };
        // SAFETY: the step calls a function.
        let node = unsafe { (*self.steps[place].d.func.finfo).fn_expr };
        match (comparison.opfuncid.to_u32(), right.constant_integer()) {
            (pg_sys::F_INT4GT | pg_sys::F_INT4NE | pg_sys::F_INT4EQ | pg_sys::F_INT4LE, Some(0))
            | (pg_sys::F_INT4GE | pg_sys::F_INT4LT, Some(1)) => left.pointer() == node,
            _ => false,
        }
    }

    fn call_at(&self, place: usize) -> Option<FoundCall<'a>> {
        let (step, is_on_array) = (self.steps[place], self.kinds[place] == EEOP_SCALARARRAYOP);
        // SAFETY: the kind says which field holds.
        let (node, function, collation) = unsafe {
            let (array, call) = (step.d.scalararrayop, step.d.func);
            match is_on_array {
                true if !(*array.finfo).fn_strict => return None,
                true => (Node::new((*array.finfo).fn_expr)?, array.fn_addr, (*array.fcinfo_data).fncollation),
                false => (self.called_node(place)?, call.fn_addr, (*call.fcinfo_data).fncollation),
            }
        };
        let (&[value, pattern], flags) = arguments_of(node).split_first_chunk()?;
        let mut matching = matching_at(function)?;
        if let Some(flags) = flags.first() {
            matching = matching.with_flags(&flags.constant_bytes()??)?;
        }
        let mut stock = StockCall { folding: None, step, is_on_array };
        // SAFETY: the step is one of these. A constant has no step, and then there is nothing to gain.
        let value_end = self.steps[..place]
            .iter()
            .rposition(|earlier| earlier.resvalue == unsafe { &raw mut (*stock.value_place()).value })?;
        let folding = match value.bare().form() {
            Form::Function(call, [inner])
                if inner.tag() != NodeTag::T_Const && self.called_node(value_end).is_some() =>
            {
                Folding::of(call)
            }
            _ => None,
        };
        stock.folding = folding.map(|_| self.steps[value_end]);
        // The server tests a prefix without expanding all of the value.
        if matching.syntax == Syntax::Prefix && folding.is_none() {
            return None;
        }
        let patterns = match node.form() {
            Form::Array(array, _) if array.useOr == matching.negated => PatternArgument::All,
            Form::Array(..) => PatternArgument::Any,
            _ => PatternArgument::One,
        };
        let output = match matching.syntax {
            Syntax::Substring if self.is_only_tested(place) => Output::Presence,
            Syntax::Substring => Output::Position,
            _ => Output::Boolean { negated: matching.negated },
        };
        let call = MatchCall { matching, collation, folding, patterns, key: PatternKey::Constant };
        Some(FoundCall { value_end, place, call, stock, pattern, output })
    }

    /// What tells the OR or the AND that the step at `place` is of, if that ends once a pattern with such an `output` is
    /// found. The conditions of a node are an AND.
    fn ended_by(&self, place: usize, output: Output) -> Option<*mut bool> {
        let Output::Boolean { negated } = output else { return None };
        match (*self.kinds.get(place)?, negated) {
            (EEOP_BOOL_OR_STEP_FIRST | EEOP_BOOL_OR_STEP | EEOP_BOOL_OR_STEP_LAST, false)
            // SAFETY: the kind says which field holds.
            | (EEOP_BOOL_AND_STEP_FIRST | EEOP_BOOL_AND_STEP | EEOP_BOOL_AND_STEP_LAST, true) => Some(unsafe { self.steps[place].d.boolexpr.anynull }),
            (EEOP_QUAL, true) => Some(std::ptr::null_mut()),
            _ => None,
        }
    }

    /// For a call on a column with a constant pattern that is a whole arm of such an OR or AND: the first of its steps. The
    /// first arm does not count, for its steps might be only the last branch of a CASE.
    fn start_of_arm(&self, found: &FoundCall) -> Option<usize> {
        let start = found.value_end.checked_sub(usize::from(found.call.folding.is_some()))?;
        let is_plain = found.call.patterns == PatternArgument::One
            && found.value_end + 1 == found.place
            && [EEOP_SCAN_VAR, EEOP_INNER_VAR, EEOP_OUTER_VAR].contains(&self.kinds[start])
            && found.pattern.constant_bytes()?.is_some();
        let before = self.ended_by(start.checked_sub(1)?, found.output)?;
        (is_plain && Some(before) == self.ended_by(found.place + 1, found.output)).then_some(start)
    }

    /// Whether two calls are neighbouring arms that differ only in their patterns.
    fn are_alike_arms(&self, first: &FoundCall, second: &FoundCall) -> bool {
        let Some((one, other)) = self.start_of_arm(first).zip(self.start_of_arm(second)) else { return false };
        // SAFETY: both steps read a column.
        let column = |place: usize| (self.kinds[place], unsafe { self.steps[place].d.var.attnum });
        other == first.place + 2 && column(one) == column(other) && first.call == second.call
    }

    fn jump(&mut self, from: usize, to: usize) {
        self.kinds[from] = EEOP_JUMP;
        self.steps[from].d.jump.jumpdone = to as _;
    }
}

/// The values that may differ from row to row in an expression, if it gives the same result for the same values. A
/// parameter of the statement does not differ.
fn inputs_of(expression: Node) -> Option<Vec<Node>> {
    use NodeTag::*;
    let mut inputs = Vec::new();
    for node in expression.descendants() {
        match (node.tag(), node.form()) {
            (_, Form::Parameter(parameter)) if parameter.paramkind == pg_sys::ParamKind::PARAM_EXTERN => {}
            (T_Var | T_Param, _) => inputs.push(node),
            (T_Const | T_FuncExpr | T_OpExpr | T_RelabelType | T_ArrayExpr, _) => {}
            _ => return None,
        }
    }
    (!expression.has_mutable_function()).then_some(inputs)
}

pub struct Rewriter {
    memory: pg_sys::MemoryContext,
    new_decider: NewDecider,
    expansions: *mut Expansions,
    sites: usize,
}

impl Rewriter {
    /// # Safety
    /// `memory` is the query's context, and is the current one while this lives.
    pub unsafe fn new(memory: pg_sys::MemoryContext, new_decider: NewDecider) -> Self {
        // SAFETY: as the caller promises.
        Self { memory, new_decider, expansions: unsafe { keep_in(memory, Expansions::new(memory)) }, sites: 0 }
    }

    /// # Safety
    /// `found` is a call of `expression`.
    unsafe fn source_of(&self, found: &FoundCall, expression: *mut ExprState) -> (ValueSource, PatternKey) {
        // SAFETY: as the caller promises. It is compiled for the same node of the plan, as the whole was.
        let compile = |node: Node| unsafe { pg_sys::ExecInitExpr(node.pointer(), (*expression).parent) };
        let is_text = |node: &Node| [pg_sys::TEXTOID, pg_sys::VARCHAROID].contains(&node.result_type());
        if let Form::Const(constant) = found.pattern.form()
            // SAFETY: a pattern is a text or an array.
            && (constant.constisnull || !unsafe { is_toasted(constant.constvalue.cast_mut_ptr()) })
        {
            let pattern = pg_sys::NullableDatum { value: constant.constvalue, isnull: constant.constisnull };
            return (ValueSource::Constant(pattern), PatternKey::Constant);
        }
        match inputs_of(found.pattern).as_deref() {
            Some([]) => (ValueSource::Fixed(compile(found.pattern)), PatternKey::Fixed(self.sites)),
            Some([input]) if is_text(input) && input.id() != found.pattern.bare().id() => (
                ValueSource::Computed { input: compile(*input), whole: compile(found.pattern) },
                PatternKey::Input(self.sites),
            ),
            _ => (ValueSource::InPlace, PatternKey::Varying),
        }
    }

    /// # Safety
    /// The `arms` are calls of `expression`.
    unsafe fn site_of(&mut self, arms: &[FoundCall], expression: *mut ExprState) -> Site {
        let first = &arms[0];
        // SAFETY: as the caller promises.
        let ((source, key), value) = unsafe {
            let value = first.stock.folding.map_or(first.stock.value_place(), |folding| argument(&folding, 0));
            (self.source_of(first, expression), value)
        };
        let mut call = MatchCall { key, ..first.call };
        let mut fixed_key = matches!(source, ValueSource::Fixed(_)).then(Vec::new);
        if arms.len() > 1 {
            call.patterns = PatternArgument::Any;
            let joint_key = fixed_key.insert(Vec::new());
            for pattern in arms.iter().filter_map(|arm| arm.pattern.constant_bytes()?) {
                // An array begins with its dimensions, which are far fewer.
                joint_key.extend((!pattern.len()).to_le_bytes().into_iter().chain(pattern));
            }
        }
        self.sites += 1;
        let (calls, decider) = (arms.iter().map(|arm| arm.stock).collect(), Some((self.new_decider)(call)));
        let pace = if settings::DEBUG_ALWAYS_MATCH.get() { Pace::always_ours() } else { Pace::default() };
        Site { calls, fixed_key, value, source, output: first.output, expansions: self.expansions, pace, decider }
    }

    /// # Safety
    /// `expression` is of the query, is compiled for the interpreter, and is not running.
    pub unsafe fn rewrite(&mut self, expression: *mut ExprState) {
        // SAFETY: as the caller promises. Whatever may fail is done before the first step is changed.
        unsafe {
            let steps = steps_of(expression);
            let mut program =
                Program { kinds: steps.iter_mut().map(|step| ExecEvalStepOp(expression, step)).collect(), steps };
            let found: Vec<_> = (0..program.steps.len()).filter_map(|place| program.call_at(place)).collect();
            // Beside other calls, a prefix may share their pass or their expanded value.
            if matches!(&found[..], [only] if only.is_plain_prefix()) {
                return;
            }
            let groups: Vec<_> = found.chunk_by(|first, second| program.are_alike_arms(first, second)).collect();
            let sites: Vec<_> =
                groups.iter().map(|arms| keep_in(self.memory, self.site_of(arms, expression))).collect();
            for (arms, site) in groups.into_iter().zip(sites) {
                let (FoundCall { value_end, place, .. }, last) = (arms[0], &arms[arms.len() - 1]);
                let after_value = if matches!((*site).source, ValueSource::InPlace) { value_end + 1 } else { place };
                if after_value > value_end + 1 {
                    program.jump(value_end + 1, place);
                }
                if arms[0].call.folding.is_some() {
                    program.jump(value_end, after_value);
                }
                if arms.len() > 1 {
                    program.jump(place + 1, last.place + 1);
                }
                program.kinds[place] = EEOP_PARAM_CALLBACK;
                program.steps[place].d.cparam.paramfunc = Some(step::run);
                program.steps[place].d.cparam.paramarg = site.cast();
            }
            // The interpreter has replaced each step's kind by the address of its code, and does so anew.
            for (step, kind) in program.steps.iter_mut().zip(program.kinds) {
                step.opcode = kind as _;
            }
            (*expression).flags &= !(pg_sys::EEO_FLAG_INTERPRETER_INITIALIZED | pg_sys::EEO_FLAG_DIRECT_THREADED) as u8;
            pg_sys::ExecReadyInterpretedExpr(expression);
        }
    }
}
