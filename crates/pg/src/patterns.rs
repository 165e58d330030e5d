//! The server's functions that match a pattern, and those that fold case.

use super::compat;
use pgrx::pg_sys::{self, Oid};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Syntax {
    Like,
    Regex,
    Prefix,
    /// Text that may stand anywhere, with no wildcards.
    Substring,
}

/// What a function does with a value and a pattern.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Matching {
    pub syntax: Syntax,
    pub ignores_case: bool,
    pub negated: bool,
}

pub const fn matching(syntax: Syntax, ignores_case: bool, negated: bool) -> Matching {
    Matching { syntax, ignores_case, negated }
}

/// Those behind the operators, each with its C symbol. Other types, such as citext, have functions with the same symbols.
const OF_OPERATORS: [(u32, &str, Matching); 9] = [
    (pg_sys::F_TEXTLIKE, "textlike", matching(Syntax::Like, false, false)),
    (pg_sys::F_TEXTNLIKE, "textnlike", matching(Syntax::Like, false, true)),
    (pg_sys::F_TEXTICLIKE, "texticlike", matching(Syntax::Like, true, false)),
    (pg_sys::F_TEXTICNLIKE, "texticnlike", matching(Syntax::Like, true, true)),
    (pg_sys::F_TEXTREGEXEQ, "textregexeq", matching(Syntax::Regex, false, false)),
    (pg_sys::F_TEXTREGEXNE, "textregexne", matching(Syntax::Regex, false, true)),
    (pg_sys::F_TEXTICREGEXEQ, "texticregexeq", matching(Syntax::Regex, true, false)),
    (pg_sys::F_TEXTICREGEXNE, "texticregexne", matching(Syntax::Regex, true, true)),
    (pg_sys::F_STARTS_WITH, "text_starts_with", matching(Syntax::Prefix, false, false)),
];

impl Matching {
    /// That of a function which can stand behind an operator.
    pub fn of_operator_function(function: Oid) -> Option<Self> {
        let symbol = super::function(function)?.symbol;
        OF_OPERATORS.iter().find(|known| known.1 == symbol).map(|known| known.2)
    }

    /// Those, and `strpos`, `position` and `regexp_like`. The last may ignore case by [its flags](Self::with_flags).
    pub(super) fn built_in() -> impl Iterator<Item = (Oid, Self)> {
        let positions = [pg_sys::F_STRPOS, pg_sys::F_POSITION_TEXT_TEXT].map(|oid| (oid, Syntax::Substring));
        let calls = positions.into_iter().chain(compat::REGEXP_LIKE.iter().map(|&oid| (oid, Syntax::Regex)));
        let calls = calls.map(|(oid, syntax)| (oid, matching(syntax, false, false)));
        OF_OPERATORS
            .into_iter()
            .map(|(oid, _, known)| (oid, known))
            .chain(calls)
            .map(|(oid, known)| (oid.into(), known))
    }

    pub fn of_function(function: Oid) -> Option<Self> {
        let built_in = Self::built_in().find(|known| known.0 == function).map(|known| known.1);
        built_in.or_else(|| Self::of_operator_function(function))
    }

    /// The server's restrict function for an operator that does this.
    pub(super) fn stock_estimator(self) -> Oid {
        let oid = match (self.syntax, self.ignores_case, self.negated) {
            (Syntax::Like, false, false) => pg_sys::F_LIKESEL,
            (Syntax::Like, false, true) => pg_sys::F_NLIKESEL,
            (Syntax::Like, true, false) => pg_sys::F_ICLIKESEL,
            (Syntax::Like, true, true) => pg_sys::F_ICNLIKESEL,
            (Syntax::Regex, false, false) => pg_sys::F_REGEXEQSEL,
            (Syntax::Regex, false, true) => pg_sys::F_REGEXNESEL,
            (Syntax::Regex, true, false) => pg_sys::F_ICREGEXEQSEL,
            (Syntax::Regex, true, true) => pg_sys::F_ICREGEXNESEL,
            (Syntax::Prefix | Syntax::Substring, ..) => pg_sys::F_PREFIXSEL,
        };
        oid.into()
    }

    /// Whether it only compares the start of a value with this pattern. The server does that as quickly as we can.
    pub fn is_plain_prefix(self, pattern: &[u8]) -> bool {
        let literal = pattern.strip_suffix(b"%").unwrap_or(pattern);
        self.syntax == Syntax::Like && !self.ignores_case && !literal.contains(&b'%')
    }

    /// `None` for flags of `regexp_like` that do more than choose about case.
    pub fn with_flags(self, flags: &[u8]) -> Option<Self> {
        match flags {
            b"" | b"c" => Some(self),
            b"i" => Some(Self { ignores_case: true, ..self }),
            _ => None,
        }
    }
}

/// A call of `lower`, `upper` or `casefold`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Folding {
    function: Oid,
    pub collation: Oid,
}

impl Folding {
    pub fn of(call: &pg_sys::FuncExpr) -> Option<Self> {
        let mut functions = [pg_sys::F_LOWER_TEXT, pg_sys::F_UPPER_TEXT].into_iter().chain(compat::CASEFOLD);
        let function = functions.find(|&known| known == call.funcid.to_u32())?.into();
        Some(Self { function, collation: call.inputcollid })
    }

    pub fn lower(collation: Oid) -> Self {
        Self { function: pg_sys::F_LOWER_TEXT.into(), collation }
    }

    /// It raises whatever error the function does.
    pub fn apply(self, text: &str) -> String {
        let encoded = super::encoding::encode(text);
        // SAFETY: the function takes a text and returns one, which is copied before its memory goes.
        super::in_scratch_memory(|| unsafe {
            let text = pg_sys::cstring_to_text_with_len(encoded.as_ptr().cast(), encoded.len() as _);
            let folded = pg_sys::OidFunctionCall1Coll(self.function, self.collation, text.into());
            super::encoding::decode(super::bytes(folded)).into_owned()
        })
    }
}
