//! Learns what a call's folds do to each character, and keeps that for the connection.

use estimators::cost::matching::CaseLibrary;
use estimators::matching::{CaseRules, Cases, Charset, Sigma};
use pg::backend_local;
use pg::collation;
use pg::encoding;
use pg::patterns::Folding;
use std::cell::RefCell;
use std::rc::Rc;

/// The folds that a value goes through, in turn: that of a function around it, and that of ILIKE.
#[derive(Clone, Copy, PartialEq)]
pub struct Folds(pub [Option<Folding>; 2]);

backend_local! {
    static LEARNED: Vec<(Folds, Rc<RefCell<Cases>>)>;
}

/// Whether ICU folds some letters by what stands beside them, other than Σ. It does for Turkish, Azeri and Lithuanian,
/// where a dot above comes or goes, and for Greek, whose capitals lose their accents.
fn is_tailored(folding: Folding) -> bool {
    let folded = folding.apply("I\u{307} i\u{307} ά");
    !["i\u{307} i\u{307} ά", "I\u{307} I\u{307} Ά"].contains(&folded.as_str())
}

/// Latin and Cyrillic letters, punctuation and signs of currencies. None is a combining mark or is Greek.
fn is_never_tailored(c: char) -> bool {
    matches!(c, ..'\u{300}' | '\u{400}'..='\u{482}' | '\u{2000}'..'\u{20d0}')
}

impl Folds {
    pub fn each(self) -> impl Iterator<Item = Folding> {
        self.0.into_iter().flatten()
    }

    pub fn apply(self, text: &str) -> String {
        self.each().fold(text.to_owned(), |text, folding| folding.apply(&text))
    }

    /// libc folds one character at a time, and so does the builtin provider but for Σ.
    fn rules(self) -> CaseRules {
        let charset = encoding::charset();
        let mut by_icu = self.each().filter(|folding| collation::library(folding.collation) == CaseLibrary::Icu);
        if charset != Charset::Utf8 {
            // We cannot tell which of the other characters are sigmas or marks.
            let is_independent: fn(char) -> bool = if by_icu.next().is_some() { |c| c.is_ascii() } else { |_| true };
            return CaseRules { charset, sigma: Sigma::LikeAnyLetter, is_independent };
        }
        let sigma = match self.each().position(|folding| folding.apply("ΑΣ").ends_with('ς')) {
            None => Sigma::LikeAnyLetter,
            Some(0) => Sigma::Final,
            Some(_) => Sigma::Unknown,
        };
        CaseRules { charset, sigma, is_independent: if by_icu.any(is_tailored) { is_never_tailored } else { |_| true } }
    }

    /// `None` if there is no fold.
    pub fn cases(self) -> Option<Rc<RefCell<Cases>>> {
        self.each().next()?;
        let known =
            LEARNED.with(|all| all.borrow().iter().find(|known| known.0 == self).map(|known| Rc::clone(&known.1)));
        known.or_else(|| {
            let cases = Rc::new(RefCell::new(Cases::new(self.rules(), &|text| self.apply(text))));
            LEARNED.with(|all| all.borrow_mut().push((self, Rc::clone(&cases))));
            Some(cases)
        })
    }
}
