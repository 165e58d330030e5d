//! Recognises pattern conditions on summarized columns in the planner's expression trees.

use crate::cache::entry::{Entry, Subject, Usable};
use crate::pg;
use crate::pg::errors::{attempt, can_attempt};
use crate::pg::node::{Kind, Node};
use crate::target::VARNO;
use crate::text::{collation, encoding};
use estimators::{Fold, MAX_PATTERN_BYTES, Pattern, Predicate};
use pgrx::pg_sys::{self, Datum, Oid};

#[derive(Clone, Copy, PartialEq)]
pub enum Syntax {
    Like,
    Regex,
    Prefix,
}

#[derive(Clone, Copy)]
pub struct Operator {
    pub oid: Oid,
    pub collation: Oid,
    pub syntax: Syntax,
    pub ignores_case: bool,
    pub negated: bool,
}

impl Operator {
    /// Goes by the C function behind the operator, which citext shares with the built-in ones.
    pub fn of(oid: Oid, collation: Oid) -> Option<Self> {
        // SAFETY: a catalog lookup.
        let (syntax, ignores_case, negated) = match pg::function(unsafe { pg_sys::get_opcode(oid) })?.symbol.as_str() {
            "textlike" => (Syntax::Like, false, false),
            "textnlike" => (Syntax::Like, false, true),
            "texticlike" => (Syntax::Like, true, false),
            "texticnlike" => (Syntax::Like, true, true),
            "textregexeq" => (Syntax::Regex, false, false),
            "textregexne" => (Syntax::Regex, false, true),
            "texticregexeq" => (Syntax::Regex, true, false),
            "texticregexne" => (Syntax::Regex, true, true),
            "text_starts_with" => (Syntax::Prefix, false, false),
            _ => return None,
        };
        Some(Self { oid, collation, syntax, ignores_case, negated })
    }

    /// Whether the planner will ask this extension about it.
    pub fn is_attached(&self) -> bool {
        // SAFETY: a catalog lookup.
        pg::function(unsafe { pg_sys::get_oprrest(self.oid) })
            .is_some_and(|function| function.symbol.starts_with("like_stats_"))
    }
}

/// The left side of a condition: a summary's subject, perhaps folded.
#[derive(Clone, Copy, PartialEq)]
pub struct Side {
    /// Which of the table's entries.
    pub entry: usize,
    pub fold: Fold,
    /// Whether the padding of a `char(n)` is taken off.
    trimmed: bool,
}

/// A table in the query, and its summaries.
pub struct Relation<'a> {
    pub root: *mut pg_sys::PlannerInfo,
    pub varno: i32,
    pub entries: &'a [Entry],
}

/// One pattern. Its text is in the planner's memory.
#[derive(Clone, Copy)]
pub struct Atom {
    pub side: Side,
    pub operator: Operator,
    pub text: Datum,
    /// The operator's arguments, unless the pattern is an element of an array.
    pub arguments: *mut pg_sys::List,
}

pub enum Tree {
    Atom(Atom),
    Not(Box<Tree>),
    And(Vec<Tree>),
    Or(Vec<Tree>),
}

impl Tree {
    pub fn atoms<'a>(&'a self, found: &mut Vec<&'a Atom>) {
        match self {
            Self::Atom(atom) => found.push(atom),
            Self::Not(inner) => inner.atoms(found),
            Self::And(parts) | Self::Or(parts) => parts.iter().for_each(|part| part.atoms(found)),
        }
    }

    /// The entry that all its atoms are about.
    pub fn entry(&self) -> usize {
        match self {
            Self::Atom(atom) => atom.side.entry,
            Self::Not(inner) => inner.entry(),
            Self::And(parts) | Self::Or(parts) => parts[0].entry(),
        }
    }
}

impl Atom {
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: the right side of every pattern operator is a varlena.
        unsafe { pg::bytes(self.text) }
    }

    /// `None` if the pattern is too long, invalid, or of doubtful meaning.
    pub fn predicate(&self, usable: &Usable) -> Option<Predicate> {
        let Operator { collation, syntax, ignores_case, negated, .. } = self.operator;
        let depends_on_collation = ignores_case || syntax == Syntax::Regex;
        if !collation::is_deterministic(collation) || (depends_on_collation && collation != usable.collation) {
            return None;
        }
        let text = encoding::decode(Some(self.bytes()).filter(|bytes| bytes.len() <= MAX_PATTERN_BYTES)?);
        let (pattern, fold) = match (syntax, ignores_case, self.side.fold) {
            (Syntax::Like, true, Fold::Upper) => return None,
            (Syntax::Like, true, _) => (Pattern::like(&collation::fold(&text, Fold::Lower, collation))?, Fold::Lower),
            (Syntax::Like, false, fold) => (Pattern::like(&text)?, fold),
            (Syntax::Prefix, _, fold) => (Pattern::prefix(&text)?, fold),
            (Syntax::Regex, _, fold) => {
                (Pattern::regex(&text, ignores_case, &|c| collation::case_variants(c, collation))?, fold)
            }
        };
        let matches = Predicate::Match(if self.side.trimmed { pattern.for_padded()? } else { pattern }, fold);
        Some(if negated { Predicate::Not(Box::new(matches)) } else { matches })
    }
}

impl Relation<'_> {
    pub fn usable(&self, entry: usize) -> &Usable {
        self.entries[entry].usable.as_ref().ok().expect("a side names a usable entry")
    }

    fn entry_for(&self, node: Node) -> Option<usize> {
        let is_subject = |usable: &Usable| match (&usable.subject, node.kind()) {
            (&Subject::Column(number), Kind::Var(var)) => {
                (i64::from(var.varno), var.varattno, var.varlevelsup) == (self.varno.into(), number, 0)
            }
            (Subject::Expression(own), _) => {
                own.node.tag() == node.tag() && own.node.renumbered(VARNO, self.varno).equals(node)
            }
            _ => false,
        };
        self.entries.iter().position(|entry| entry.usable.as_ref().is_ok_and(is_subject))
    }

    pub fn side(&self, node: Node) -> Option<Side> {
        let node = node.bare();
        if let Some(entry) = self.entry_for(node) {
            return Some(Side { entry, fold: Fold::None, trimmed: false });
        }
        let Kind::Function(call, arguments) = node.kind() else { return None };
        let &[argument] = &arguments[..] else { return None };
        let fold = match call.funcid.to_u32() {
            pg_sys::F_LOWER_TEXT => Fold::Lower,
            pg_sys::F_UPPER_TEXT => Fold::Upper,
            pg_sys::F_TEXT_BPCHAR => {
                return self
                    .side(argument)
                    .filter(|side| self.usable(side.entry).is_padded)
                    .map(|side| Side { trimmed: true, ..side });
            }
            _ => return None,
        };
        let inner = self
            .side(argument)
            .filter(|side| side.fold == Fold::None && self.usable(side.entry).collation == call.inputcollid)?;
        collation::is_deterministic(call.inputcollid).then_some(Side { fold, ..inner })
    }

    /// `node` with parameters and stable functions worked out, as the stock estimators have it. If
    /// that fails, the stock estimator will meet the error too, and raise it.
    fn reduced(&self, node: Node) -> Option<Node> {
        if node.bare().tag() == pg_sys::NodeTag::T_Const {
            return Some(node.bare());
        }
        // SAFETY: both belong to the planning under way.
        let reduce = || unsafe { Node::new(pg_sys::estimate_expression_value(self.root, node.pointer())) };
        can_attempt().then(|| attempt(reduce).ok())??.map(Node::bare)
    }

    pub fn constant(&self, node: Node) -> Option<Datum> {
        match self.reduced(node)?.kind() {
            Kind::Const(constant) if !constant.constisnull => Some(constant.constvalue),
            _ => None,
        }
    }

    /// `None` if any element is NULL or unknown.
    fn elements(&self, node: Node) -> Option<Vec<Datum>> {
        let node = self.reduced(node)?;
        match node.kind() {
            Kind::List(elements) => elements.into_iter().map(|element| self.constant(element)).collect(),
            // SAFETY: the constant is an array of varlenas, and the call gives `count` of them.
            Kind::Const(constant) if !constant.constisnull => unsafe {
                let array = pg_sys::pg_detoast_datum(constant.constvalue.cast_mut_ptr()).cast::<pg_sys::ArrayType>();
                let (mut values, mut nulls, mut count) = (std::ptr::null_mut(), std::ptr::null_mut(), 0);
                pg_sys::deconstruct_array(
                    array,
                    (*array).elemtype,
                    -1,
                    false,
                    pg_sys::TYPALIGN_INT as _,
                    &mut values,
                    &mut nulls,
                    &mut count,
                );
                (0..count as usize).map(|at| (!*nulls.add(at)).then(|| *values.add(at))).collect()
            },
            _ => None,
        }
    }

    /// The condition, if it is made of nothing but patterns on one summary.
    pub fn understand(&self, node: Node) -> Option<Tree> {
        let sides = |arguments: &[Node], operator, collation| {
            let &[left, right] = arguments else { return None };
            Some((self.side(left)?, Operator::of(operator, collation)?, right))
        };
        match node.kind() {
            Kind::Operator(call, arguments) => {
                let (side, operator, right) = sides(&arguments, call.opno, call.inputcollid)?;
                Some(Tree::Atom(Atom { side, operator, text: self.constant(right)?, arguments: call.args }))
            }
            Kind::Array(call, arguments) => {
                let (side, operator, right) = sides(&arguments, call.opno, call.inputcollid)?;
                let atoms: Vec<_> = self
                    .elements(right)?
                    .into_iter()
                    .map(|text| Tree::Atom(Atom { side, operator, text, arguments: std::ptr::null_mut() }))
                    .collect();
                (!atoms.is_empty()).then_some(if call.useOr { Tree::Or(atoms) } else { Tree::And(atoms) })
            }
            Kind::Bool(kind, arguments) => {
                // SAFETY: it raises an error if the stack is too deep.
                unsafe { pg_sys::check_stack_depth() };
                let mut parts: Vec<_> =
                    arguments.into_iter().map(|argument| self.understand(argument)).collect::<Option<_>>()?;
                let entry = parts.first()?.entry();
                match kind {
                    _ if parts.iter().any(|part| part.entry() != entry) => None,
                    pg_sys::BoolExprType::AND_EXPR => Some(Tree::And(parts)),
                    pg_sys::BoolExprType::OR_EXPR => Some(Tree::Or(parts)),
                    _ => Some(Tree::Not(Box::new(parts.pop()?))),
                }
            }
            _ => None,
        }
    }
}
