//! Finds a fixed number of characters, each from a set of its own.
//!
//! Three rare bytes of the stretch are its *probes*. They are compared with 64 positions of the value at once, and only
//! where all three agree is the stretch tried in full. A byte is compared with some of its bits ignored, so the two
//! cases of a letter cost no more than one.

use super::Context;
use super::text::{Charset, Haystack, WINDOW, first_bits};
use crate::pattern::{CharClass, Set};
use fearless_simd::prelude::*;

/// The characters that may stand at one place.
#[derive(Clone, PartialEq)]
pub enum ValuePlace {
    Any,
    /// They are distinct.
    Few(Vec<char>),
    Many(Set),
}

/// The bytes that give `value` once the `ignored` bits are set.
#[derive(Clone, Copy)]
struct MaskedByte {
    ignored: u8,
    value: u8,
}

impl MaskedByte {
    /// It is higher the more often such a byte is met in text.
    fn frequency(self) -> usize {
        const COMMONEST_LAST: &[u8] = b"zqjx9876543kv210_,bywgf-p.hmudlc/rsnioate ";
        let lower = self.value.to_ascii_lowercase();
        let of_byte = match COMMONEST_LAST.iter().position(|&byte| byte == lower) {
            // All characters of a script begin with one of a few bytes.
            _ if self.value >= 0xc0 => COMMONEST_LAST.len(),
            Some(rank) if self.value.is_ascii_uppercase() => rank / 2,
            Some(rank) => rank,
            None if self.value.is_ascii() => 0,
            None => COMMONEST_LAST.len() / 2,
        };
        of_byte + 4 * self.ignored.count_ones() as usize
    }
}

/// The bytes of some characters that are all equally long, and whether no other character has such bytes.
fn masked_bytes(chars: &[char], charset: Charset) -> Option<(Vec<MaskedByte>, bool)> {
    let mut buffer = [0; 4];
    let first = charset.encode(*chars.first()?, &mut buffer)?;
    let mut masked: Vec<_> = first.iter().map(|&value| MaskedByte { ignored: 0, value }).collect();
    for &other in &chars[1..] {
        let mut buffer = [0; 4];
        let other = charset.encode(other, &mut buffer).filter(|other| other.len() == first.len())?;
        for ((byte, first), other) in masked.iter_mut().zip(first).zip(other) {
            byte.ignored |= first ^ other;
            byte.value |= byte.ignored;
        }
    }
    let ignored_bits: u32 = masked.iter().map(|byte| byte.ignored.count_ones()).sum();
    Some((masked, 1u64 << ignored_bits == chars.len() as u64))
}

enum StretchStep {
    /// Up to eight masked bytes, with all bits of the others ignored.
    Word {
        ignored: u64,
        value: u64,
        len: usize,
    },
    Any(usize),
    OneOf(Set),
}

fn push_byte(steps: &mut Vec<StretchStep>, byte: MaskedByte) {
    if !matches!(steps.last(), Some(StretchStep::Word { len: ..8, .. })) {
        steps.push(StretchStep::Word { ignored: u64::MAX, value: u64::MAX, len: 0 });
    }
    if let Some(StretchStep::Word { ignored, value, len }) = steps.last_mut() {
        *ignored ^= u64::from(!byte.ignored) << (8 * *len);
        *value ^= u64::from(!byte.value) << (8 * *len);
        *len += 1;
    }
}

/// Neighbouring places whose bytes are known.
#[derive(Default)]
struct ByteRun {
    places_before: usize,
    bytes: Vec<MaskedByte>,
}

struct Probes {
    /// Each with its offset in the run.
    bytes: [(usize, MaskedByte); 3],
    run_len: usize,
    places_before: usize,
}

impl Probes {
    fn of(run: &ByteRun) -> Self {
        let mut chosen: Vec<(usize, MaskedByte)> = Vec::with_capacity(3);
        while chosen.len() < 3.min(run.bytes.len()) {
            // A byte that is like another probe, or beside it, mostly comes together with it.
            let badness = |&(offset, byte): &(usize, MaskedByte)| {
                let is_alike =
                    |other: &&(usize, MaskedByte)| other.0.abs_diff(offset) == 1 || other.1.value == byte.value;
                byte.frequency() + 10 * chosen.iter().filter(is_alike).count()
            };
            let unused = run
                .bytes
                .iter()
                .copied()
                .enumerate()
                .filter(|candidate| chosen.iter().all(|other| other.0 != candidate.0));
            chosen.extend(unused.min_by_key(badness));
        }
        let bytes = std::array::from_fn(|number| chosen[number % chosen.len()]);
        Self { bytes, run_len: run.bytes.len(), places_before: run.places_before }
    }

    /// It is lower the fewer positions pass them.
    fn badness(&self) -> usize {
        self.bytes.iter().map(|(_, byte)| byte.frequency()).sum::<usize>() + 50 * 3usize.saturating_sub(self.run_len)
    }
}

pub struct Stretch {
    steps: Vec<StretchStep>,
    places: usize,
    /// Its bytes, if they are always as many.
    width: Option<usize>,
    probes: Option<Probes>,
    /// The most steps that it takes to try it at one position.
    work: usize,
}

impl Stretch {
    pub fn new(places: &[ValuePlace], charset: Charset) -> Self {
        let (mut steps, mut runs) = (Vec::new(), vec![ByteRun::default()]);
        for (number, place) in places.iter().enumerate() {
            let masked = if let ValuePlace::Few(chars) = place { masked_bytes(chars, charset) } else { None };
            match (place, &masked, steps.last_mut()) {
                (_, Some((bytes, true)), _) => bytes.iter().for_each(|&byte| push_byte(&mut steps, byte)),
                (ValuePlace::Any, _, Some(StretchStep::Any(count))) => *count += 1,
                (ValuePlace::Any, ..) => steps.push(StretchStep::Any(1)),
                (ValuePlace::Many(set), ..) => steps.push(StretchStep::OneOf(set.clone())),
                (ValuePlace::Few(chars), ..) => {
                    let ranges = chars.iter().map(|&c| (c, c)).collect();
                    steps.push(StretchStep::OneOf(Set::Class(Box::new(CharClass { ranges, ..CharClass::default() }))));
                }
            }
            match (masked, runs.last_mut()) {
                (Some((bytes, _)), Some(run)) => run.bytes.extend(bytes),
                _ => runs.push(ByteRun { places_before: number + 1, bytes: Vec::new() }),
            }
        }
        let width = if let [only] = &runs[..] { Some(only.bytes.len()) } else { None };
        let probes = runs.iter().filter(|run| !run.bytes.is_empty()).map(Probes::of).min_by_key(Probes::badness);
        let work_of = |step: &StretchStep| match step {
            StretchStep::Word { .. } => 1,
            StretchStep::Any(count) => *count,
            StretchStep::OneOf(_) => 4,
        };
        Self { work: steps.iter().map(work_of).sum(), steps, places: places.len(), width, probes }
    }

    /// Whether [`Self::find`] can look for it.
    pub fn can_be_found(&self) -> bool {
        self.probes.is_some() || matches!(self.steps[..], [] | [StretchStep::Any(_)])
    }

    /// Where it ends, if it stands at `at`.
    #[inline(always)]
    pub fn end_from(&self, text: Haystack, mut at: usize, context: &Context) -> Option<usize> {
        for step in &self.steps {
            at = match *step {
                StretchStep::Word { ignored, value, len } => {
                    if text.word(at) | ignored != value || at + len > text.len() {
                        return None;
                    }
                    at + len
                }
                StretchStep::Any(count) => context.charset.forward(text.bytes(), at, count)?,
                StretchStep::OneOf(ref set) => end_of_member(set, text.bytes(), at, context)?,
            };
        }
        Some(at)
    }

    /// Where it begins, if it stands at the end.
    #[inline(always)]
    pub fn start_at_end(&self, text: Haystack, context: &Context) -> Option<usize> {
        let start = match self.width {
            Some(width) => text.len().checked_sub(width)?,
            None => context.charset.back(text.bytes(), text.len(), self.places)?,
        };
        (self.end_from(text, start, context)? == text.len()).then_some(start)
    }

    /// Where its first occurrence from `from` on ends.
    #[inline(always)]
    pub fn find<S: Simd>(&self, simd: S, text: Haystack, from: usize, context: &Context) -> Option<usize> {
        let Some(probes) = &self.probes else { return self.end_from(text, from, context) };
        let (mut at, last) = (from, text.len().checked_sub(probes.run_len)?);
        while at <= last {
            let [(first, a), (second, b), (third, c)] = probes.bytes;
            let agree = (text.window(simd, at + first) | a.ignored).simd_eq(a.value)
                & (text.window(simd, at + second) | b.ignored).simd_eq(b.value)
                & (text.window(simd, at + third) | c.ignored).simd_eq(c.value);
            let mut candidates = agree.to_bitmask() & first_bits(last - at + 1);
            while candidates != 0 {
                let run_start = at + candidates.trailing_zeros() as usize;
                if let Some(start) = context.charset.back(text.bytes(), run_start, probes.places_before)
                    && start >= from
                    && let Some(end) = self.end_from(text, start, context)
                {
                    return Some(end);
                }
                candidates &= candidates - 1;
                context.spend(probes.places_before + self.work);
                if context.has_given_up() {
                    return None;
                }
            }
            at += WINDOW;
            if at <= last {
                context.spend(1);
            }
        }
        None
    }
}

fn end_of_member(set: &Set, bytes: &[u8], at: usize, context: &Context) -> Option<usize> {
    let (c, end) = context.charset.char_at(bytes, at)?;
    set.contains(c, context.alphabet).then_some(end)
}
