//! A summary: a header and tagged sections inside an envelope.

use crate::correlation::Correlation;
use crate::crt::Crt;
use crate::error::{Built, Damage};
use crate::format::{Reader, envelope, fields::Fields, put_slice};
use crate::learnt::Learnt;
use crate::sscard::{exact::Exact, spline::Spline};
use crate::{Alphabet, Fold};
use serde::{Deserialize, Serialize};

/// The stored numbers of the sections. A reader skips a number that it does not know.
pub(crate) mod section {
    pub const ALPHABET: u8 = 1;
    pub const LEARNT: u8 = 2;
    pub const LOWER_LEARNT: u8 = 3;
    pub const EXACT: u8 = 4;
    pub const SAMPLE: u8 = 5;
    pub const SPLINE: u8 = 6;
    pub const CRT: u8 = 7;
    pub const LOWER_CRT: u8 = 8;
}

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Header {
    /// Rows that are not NULL.
    pub rows: u32,
    pub nulls: u32,
    /// Bytes in all values.
    pub bytes: u64,
    pub error_bound: f64,
    /// The mean q-error of the Markov estimate and of the regression tree, on patterns held out.
    pub crt_errors: Option<[f32; 2]>,
    /// For conditions beside a rare one.
    pub correlation: Option<Correlation>,
}

pub(crate) fn write(header: &Header, sections: &[(u8, Vec<u8>)]) -> Built<Vec<u8>> {
    let mut contents = Vec::new();
    put_slice(&mut contents, &envelope::encode(header))?;
    for (tag, bytes) in sections {
        Fields::put_bytes(&mut contents, *tag, bytes)?;
    }
    envelope::seal(&contents)
}

/// Stored bytes, ready to answer. Only small directories are copied out of them.
#[derive(Default)]
pub struct Summary<'a> {
    /// That of its bytes, which tells it from another build's.
    pub checksum: u64,
    pub(crate) header: Header,
    /// Missing only where the budget had no room for it.
    pub(crate) alphabet: Option<Alphabet>,
    pub(crate) learnt: Option<Learnt<'a>>,
    pub(crate) lower_learnt: Option<Learnt<'a>>,
    /// On all rows.
    pub(crate) exact: Option<Exact<'a>>,
    /// On a random share of the rows.
    pub(crate) sample: Option<Exact<'a>>,
    pub(crate) spline: Option<Spline<'a>>,
    /// Each is for the LEARNT that it was trained on.
    pub(crate) crt: Option<Crt>,
    pub(crate) lower_crt: Option<Crt>,
}

/// What a summary says of its whole column. It is far quicker to read than the rest.
#[derive(Clone, Copy)]
pub struct Totals {
    /// Rows that are not NULL.
    pub rows: u64,
    pub nulls: u64,
    /// The mean length of a value, in bytes.
    pub width: f64,
    /// Whether it has an exact index on all rows, to which a larger budget would add little.
    pub is_exact: bool,
}

impl Totals {
    /// From bytes that [`envelope::verify`] has passed.
    pub fn read(bytes: &[u8]) -> Result<Self, Damage> {
        let (header, sections) = read_frame(bytes)?;
        let (rows, width) = (header.rows.into(), header.bytes as f64 / f64::from(header.rows.max(1)));
        Ok(Self { rows, nulls: header.nulls.into(), width, is_exact: sections.bytes(section::EXACT).is_some() })
    }
}

fn read_frame(bytes: &[u8]) -> Result<(Header, Fields<'_>), Damage> {
    let mut reader = Reader(envelope::contents(bytes)?);
    Ok((envelope::decode(reader.slice()?)?, Fields::read(reader.0)?))
}

impl<'a> Summary<'a> {
    /// Checks `bytes` against their checksum and opens them.
    pub fn open(bytes: &'a [u8]) -> Result<Self, Damage> {
        envelope::verify(bytes)?;
        Self::reopen(bytes)
    }

    /// Opens bytes that [`envelope::verify`] has passed before.
    pub fn reopen(bytes: &'a [u8]) -> Result<Self, Damage> {
        let (header, sections) = read_frame(bytes)?;
        Ok(Self {
            checksum: envelope::checksum(bytes),
            header,
            alphabet: sections.bytes(section::ALPHABET).map(Alphabet::read).transpose()?,
            learnt: sections.bytes(section::LEARNT).map(Learnt::read).transpose()?,
            lower_learnt: sections.bytes(section::LOWER_LEARNT).map(Learnt::read).transpose()?,
            exact: sections.bytes(section::EXACT).map(Exact::read).transpose()?,
            sample: sections.bytes(section::SAMPLE).map(Exact::read).transpose()?,
            spline: sections.bytes(section::SPLINE).map(Spline::read).transpose()?,
            crt: sections.bytes(section::CRT).map(Crt::read).transpose()?,
            lower_crt: sections.bytes(section::LOWER_CRT).map(Crt::read).transpose()?,
        })
    }

    /// To measure what CRT is worth.
    pub fn leave_out_crt(&mut self) {
        (self.crt, self.lower_crt) = (None, None);
    }

    /// The tree that was trained on one of its LEARNTs. Where that on lower case has none, the other is better than nothing.
    pub(crate) fn crt_for(&self, learnt: &Learnt) -> Option<&Crt> {
        let is_lower = self.lower_learnt.as_ref().is_some_and(|lower| std::ptr::addr_eq(lower, learnt));
        self.lower_crt.as_ref().filter(|_| is_lower).or(self.crt.as_ref())
    }

    /// Rows that are not NULL.
    pub fn rows(&self) -> u64 {
        self.header.rows.into()
    }

    pub fn nulls(&self) -> u64 {
        self.header.nulls.into()
    }

    /// The mean length of a value, in bytes.
    pub fn width(&self) -> f64 {
        self.header.bytes as f64 / self.rows().max(1) as f64
    }

    /// The exact index on all rows, if there is one and values are quick to read from it.
    pub(crate) fn quick_index(&self) -> Option<&Exact<'a>> {
        self.exact.as_ref().filter(|index| index.slowness() == 1.0)
    }

    /// The LEARNT on text under `fold`, if there is one.
    pub(crate) fn learnt_for(&self, fold: Fold) -> Option<&Learnt<'a>> {
        let unchanged = fold == Fold::None || self.alphabet.as_ref().is_some_and(|alphabet| !alphabet.changes(fold));
        if unchanged {
            return self.learnt.as_ref();
        }
        if fold == Fold::Lower { self.lower_learnt.as_ref() } else { None }
    }

    /// What was built and what it guarantees, in words.
    pub fn guarantee(&self) -> String {
        let bound = |learnt: &Learnt| {
            let above = if learnt.floor() > 1 { format!(" above {} rows", learnt.floor()) } else { String::new() };
            format!(
                "q-error at most {}{above} for literals up to {} bytes",
                self.header.error_bound,
                learnt.max_length()
            )
        };
        let share = |rows: u64| format!("{:.1}% of the rows", 100.0 * rows as f64 / self.rows().max(1) as f64);
        let both = |learnt: &Learnt| match &self.lower_learnt {
            Some(lower) if lower.floor() == learnt.floor() => format!(", or {} ignoring case", lower.max_length()),
            Some(lower) => format!(", or {} ignoring case above {} rows", lower.max_length(), lower.floor()),
            None => String::new(),
        };
        let parts = [
            self.exact.as_ref().map(|_| "exact counts (SSCard)".to_owned()),
            match (&self.learnt, &self.lower_learnt) {
                (Some(learnt), _) => Some(format!("{}{} (LEARNT)", bound(learnt), both(learnt))),
                (None, lower) => lower.as_ref().map(|lower| format!("ignoring case, {} (LEARNT)", bound(lower))),
            },
            self.spline
                .as_ref()
                .map(|spline| format!("rank within {} on {} (SSCard)", spline.epsilon(), share(spline.total_rows()))),
            match (&self.exact, &self.sample) {
                (None, Some(sample)) => Some(format!("exact on {} (SSCard)", share(sample.total_rows()))),
                _ => None,
            },
            self.header
                .crt_errors
                .map(|[markov, crt]| format!("elsewhere a mean q-error of {crt:.2} (CRT; Markov {markov:.2})")),
        ];
        let text = parts.into_iter().flatten().collect::<Vec<_>>().join("; ");
        if text.is_empty() { "none".to_owned() } else { text }
    }

    /// Patterns that match no more rows than this can only be guessed at.
    pub fn resolution(&self) -> u64 {
        let sampled_rows = self.sample.as_ref().map(Exact::total_rows).or(self.spline.as_ref().map(Spline::total_rows));
        match (&self.exact, &self.learnt, sampled_rows) {
            (Some(_), ..) => 0,
            (_, Some(learnt), _) => learnt.floor() as u64,
            (.., sampled_rows) => self.rows() / sampled_rows.unwrap_or(0).max(1),
        }
    }
}
