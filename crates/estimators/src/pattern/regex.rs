//! The part of PostgreSQL's regular expressions whose meaning and validity are certain.
//!
//! Anything else, such as a back reference, a lookahead or a stray brace, gives `None`, and is left
//! to the server to estimate or to reject. Alternatives are multiplied out into branches. Where
//! that would make too many, or a group repeats, the part is replaced by one that matches more,
//! and the pattern keeps its tree.

use super::regex_class::{CaseVariants, RegexText};
use super::tree::Tree;
use super::{CharClass, Item, MAX_PATTERN_BYTES, Pattern, Set};

/// The deepest nesting of parentheses that is understood.
pub const MAX_NESTING: usize = 32;
const MAX_BRANCHES: usize = 32;
/// Bounded repeats are written out up to this many items.
const MAX_REPEATED_ITEMS: usize = 48;
/// The server's limit on a bound.
const MAX_BOUND: usize = 255;
/// The most atoms that a pattern may have once its bounds are written out, as the server does.
const MAX_ATOMS: usize = 10_000;

#[derive(Clone, PartialEq)]
enum Atom {
    Item(Item),
    Start,
    End,
    /// `\m`, `\M` or `\y`: whether a word may start here, and whether one may end.
    Word {
        starts: bool,
        ends: bool,
    },
}

/// A part of an expression: as written, as alternatives, and the atoms that the server would make of it.
struct RegexPart {
    tree: Tree,
    branches: Vec<Vec<Atom>>,
    atoms: usize,
}

impl RegexPart {
    fn of(atom: Atom) -> Self {
        let tree = match atom.clone() {
            Atom::Item(item) => Tree::One(item.set),
            Atom::Start => Tree::Start,
            Atom::End => Tree::End,
            Atom::Word { starts, ends } => Tree::Word { starts, ends },
        };
        Self { tree, branches: vec![vec![atom]], atoms: 1 }
    }

    fn has_assertions(&self) -> bool {
        self.branches.iter().flatten().any(|atom| !matches!(atom, Atom::Item(_)))
    }
}

struct Parser<'a> {
    text: RegexText<'a>,
    /// Whether `^` and `$` match at newlines.
    newline_anchors: bool,
    loose: bool,
}

const GAP: Atom = Atom::Item(Item::GAP);

impl Parser<'_> {
    fn alternatives(&mut self, depth: usize) -> Option<RegexPart> {
        let RegexPart { tree, mut branches, mut atoms } = self.sequence(depth)?;
        let mut trees = vec![tree];
        while self.text.eat("|") {
            let next = self.sequence(depth)?;
            trees.push(next.tree);
            branches.extend(next.branches);
            atoms += next.atoms;
        }
        let tree = if trees.len() == 1 { trees.remove(0) } else { Tree::Either(trees) };
        (branches.len() <= MAX_BRANCHES).then_some(RegexPart { tree, branches, atoms })
    }

    fn sequence(&mut self, depth: usize) -> Option<RegexPart> {
        let (mut trees, mut branches, mut atoms) = (Vec::new(), vec![Vec::new()], 0);
        while !self.text.rest.is_empty() && !self.text.rest.starts_with(['|', ')']) {
            let atom = self.atom(depth)?;
            let piece = self.quantified(atom)?;
            self.append(&mut branches, &piece)?;
            trees.push(piece.tree);
            atoms += piece.atoms;
        }
        (atoms <= MAX_ATOMS).then_some(RegexPart { tree: Tree::Sequence(trees), branches, atoms })
    }

    fn append(&mut self, branches: &mut Vec<Vec<Atom>>, part: &RegexPart) -> Option<()> {
        if let [only] = &part.branches[..] {
            branches.iter_mut().for_each(|branch| branch.extend_from_slice(only));
        } else if branches.len() * part.branches.len() <= MAX_BRANCHES {
            *branches = branches
                .iter()
                .flat_map(|head| part.branches.iter().map(move |tail| [&head[..], tail].concat()))
                .collect();
        } else if part.has_assertions() {
            return None;
        } else {
            self.loose = true;
            branches.iter_mut().for_each(|branch| branch.push(GAP));
        }
        (branches.iter().map(Vec::len).sum::<usize>() <= 2 * MAX_PATTERN_BYTES).then_some(())
    }

    fn atom(&mut self, depth: usize) -> Option<RegexPart> {
        let set = match self.text.next()? {
            '(' if depth < MAX_NESTING => {
                self.text.eat("?:");
                let group = self.alternatives(depth + 1)?;
                return self.text.eat(")").then_some(group);
            }
            '^' if !self.newline_anchors => return Some(RegexPart::of(Atom::Start)),
            '$' if !self.newline_anchors => return Some(RegexPart::of(Atom::End)),
            '(' | '^' | '$' | '*' | '+' | '?' | '{' => return None,
            '.' if self.text.newline_stops => {
                Set::Class(Box::new(CharClass { ranges: vec![('\n', '\n')], negated: true, ..CharClass::default() }))
            }
            '.' => Set::Any,
            '[' => self.text.bracket()?,
            '\\' if self.text.eat("A") => return Some(RegexPart::of(Atom::Start)),
            '\\' if self.text.eat("Z") => return Some(RegexPart::of(Atom::End)),
            '\\' if self.text.rest.starts_with(['m', 'M', 'y']) => {
                let kind = self.text.next()?;
                return Some(RegexPart::of(Atom::Word { starts: kind != 'M', ends: kind != 'm' }));
            }
            '\\' => self.text.escaped_set()?,
            c => self.text.literal(c)?,
        };
        Some(RegexPart::of(Atom::Item(Item::once(set))))
    }

    fn number(&mut self) -> Option<usize> {
        let (digits, rest) = self.text.rest.split_at(self.text.rest.bytes().take_while(u8::is_ascii_digit).count());
        self.text.rest = rest;
        digits.parse().ok().filter(|&bound| bound <= MAX_BOUND)
    }

    fn quantified(&mut self, part: RegexPart) -> Option<RegexPart> {
        let (least, most) = if self.text.eat("*") {
            (0, None)
        } else if self.text.eat("+") {
            (1, None)
        } else if self.text.eat("?") {
            (0, Some(1))
        } else if self.text.eat("{") {
            let least = self.number()?;
            let most = if !self.text.eat(",") {
                Some(least)
            } else if self.text.rest.starts_with('}') {
                None
            } else {
                Some(self.number()?)
            };
            (self.text.eat("}") && most.is_none_or(|most| least <= most)).then_some((least, most))?
        } else {
            return Some(part);
        };
        // Greed decides where a match ends, not whether there is one.
        self.text.eat("?");
        let atoms = part.atoms.max(1) * most.unwrap_or(least + 1).max(1);
        if part.has_assertions() || atoms > MAX_ATOMS {
            return None;
        }
        let branches = self.repeat(&part, least, most)?;
        Some(RegexPart { tree: Tree::Repeat { part: Box::new(part.tree), least, most }, branches, atoms })
    }

    fn repeat(&mut self, part: &RegexPart, least: usize, most: Option<usize>) -> Option<Vec<Vec<Atom>>> {
        let longest = part.branches.iter().map(Vec::len).max().unwrap_or(0).max(1);
        let affordable = (MAX_REPEATED_ITEMS / longest).max(1);
        let mut branches = vec![Vec::new()];
        for _ in 0..least.min(affordable) {
            self.append(&mut branches, part)?;
        }
        // Few optional copies are written out as branches of their own.
        if let Some(most) =
            most.filter(|&most| most <= affordable && (most - least + 1) * part.branches.len() <= MAX_BRANCHES / 2)
        {
            let mut all = branches.clone();
            for _ in least..most {
                self.append(&mut branches, part)?;
                all.extend_from_slice(&branches);
            }
            return Some(all);
        }
        let single = match &part.branches[..] {
            [only] => match &only[..] {
                [Atom::Item(item)] => Some(item.set.clone()),
                _ => None,
            },
            _ => None,
        };
        self.loose |= single.is_none() || most.is_some() || least > affordable;
        let more = single.map_or(GAP, |set| Atom::Item(Item { set, repeats: true }));
        branches.iter_mut().for_each(|branch| branch.push(more.clone()));
        Some(branches)
    }

    /// Reads a leading `(?flags)`.
    fn options<'a>(text: &'a str, mut ignore_case: bool, variants: CaseVariants<'a>) -> Option<Parser<'a>> {
        let mut parser = Parser {
            text: RegexText { rest: text, variants: None, newline_stops: false },
            newline_anchors: false,
            loose: false,
        };
        if !text.starts_with("(?:") && parser.text.eat("(?") {
            let (flags, rest) = parser.text.rest.split_once(')').filter(|(flags, _)| !flags.is_empty())?;
            parser.text.rest = rest;
            for flag in flags.chars() {
                match flag {
                    'i' | 'c' => ignore_case = flag == 'i',
                    's' | 'p' | 'w' | 'n' | 'm' => {
                        parser.text.newline_stops = !matches!(flag, 's' | 'w');
                        parser.newline_anchors = !matches!(flag, 's' | 'p');
                    }
                    _ => return None,
                }
            }
        }
        parser.text.variants = ignore_case.then_some(variants);
        Some(parser)
    }
}

/// Whether all that `atom` matches is a word character under every collation.
fn is_word(atom: Option<&Atom>) -> bool {
    let word = |c: char| c.is_ascii_alphanumeric() || c == '_';
    match atom {
        Some(Atom::Item(Item { set: Set::Char(c), repeats: false })) => word(*c),
        Some(Atom::Item(Item { set: Set::Class(class), repeats: false })) => {
            !class.negated
                && class.categories == 0
                && class.ranges.iter().all(|&(first, last)| (first..=last).all(word))
        }
        _ => false,
    }
}

/// Whether a branch needs a character before the start, after the end, or from a set with no member.
fn is_impossible(branch: &[Atom]) -> bool {
    let needs_character = |atom: &Atom| matches!(atom, Atom::Item(item) if !item.repeats);
    let before_start = branch.iter().rposition(|atom| *atom == Atom::Start).map_or(&[][..], |at| &branch[..at]);
    let after_end = branch.iter().position(|atom| *atom == Atom::End).map_or(&[][..], |at| &branch[at..]);
    let from_nothing = Atom::Item(Item::once(Set::Class(Box::default())));
    before_start.iter().chain(after_end).any(needs_character) || branch.contains(&from_nothing)
}

/// Turns assertions into sets, which is possible only at the ends of a branch.
fn without_assertions(mut branch: Vec<Atom>) -> Option<Vec<Item>> {
    branch.dedup_by(|a, b| a == b && matches!(a, Atom::Start | Atom::End));
    let outside_word =
        || Item::once(Set::Class(Box::new(CharClass { negated: true, edge: true, ..CharClass::word() })));
    let last = branch.len().saturating_sub(1);
    let item = |(at, atom): (usize, &Atom)| match atom {
        Atom::Item(item) => Some(item.clone()),
        Atom::Start if at == 0 => Some(Item::EDGE),
        Atom::End if at == last => Some(Item::EDGE),
        Atom::Word { starts: true, .. } if at == 0 && is_word(branch.get(1)) => Some(outside_word()),
        Atom::Word { ends: true, .. } if at == last && is_word(branch.get(at.wrapping_sub(1))) => Some(outside_word()),
        _ => None,
    };
    branch.iter().enumerate().map(item).collect()
}

impl Pattern {
    /// Parses the right side of `~`, or of `~*` if `ignore_case`.
    pub fn regex(text: &str, ignore_case: bool, variants: CaseVariants) -> Option<Self> {
        if text.len() > MAX_PATTERN_BYTES || text.contains('\0') {
            return None;
        }
        let mut parser = Parser::options(text, ignore_case, variants)?;
        let whole = parser.alternatives(0)?;
        if !parser.text.rest.is_empty() {
            return None;
        }
        let possible = whole.branches.into_iter().filter(|branch| !is_impossible(branch));
        let branches = possible.map(without_assertions).collect::<Option<_>>()?;
        Some(Self::new(branches, parser.loose.then_some(whole.tree)))
    }
}
