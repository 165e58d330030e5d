//! Ranges in which the evidence puts a number, and how far such a range lets us overrule another estimate.

/// How sure a span that comes from a sample is, in standard deviations.
#[derive(Clone, Copy)]
pub enum Confidence {
    /// The truth is on the wrong side of each end about one time in twenty.
    Likely,
    /// Under one time in five hundred.
    Strong,
}

/// Counts under this many rows lead to the same plans, so estimates among them do not disagree.
const FEW_ROWS: f64 = 10.0;
/// Wherever in its span the truth is, an estimate may be this many times as wrong as the stock one.
pub(crate) const TOLERATED_LOSS: f64 = 3.0;
/// So a count that is off by no more than this does no harm.
pub const HARMLESS_ROWS: f64 = FEW_ROWS * TOLERATED_LOSS;
/// A chance that can be neglected even where being wrong costs much.
const VERY_UNLIKELY: f64 = 1e-4;
/// A model gives the mean of an exponential distribution, and ten times that is all but never passed.
const MODEL_ERROR: f64 = 10.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Span {
    pub least: f64,
    pub most: f64,
}

impl Span {
    /// No evidence at all.
    pub const ANY: Self = Self { least: 0.0, most: f64::INFINITY };

    pub fn only(value: f64) -> Self {
        Self { least: value, most: value }
    }

    pub(crate) fn up_to(most: f64) -> Self {
        Self { least: 0.0, most }
    }

    /// The mean of a random count that came out at `count`. The square root of such a count has a
    /// standard deviation of a half, whatever the mean.
    pub(crate) fn of_count(count: f64, confidence: Confidence) -> Self {
        let margin = match confidence {
            Confidence::Likely => 1.6 / 2.0,
            Confidence::Strong => 3.0 / 2.0,
        };
        // That says nothing of a count of one or two. But a mean of m gives k or more with a chance under mᵏ/k!.
        let by_few = match count.round() {
            1.0 => VERY_UNLIKELY,
            2.0.. => (2.0 * VERY_UNLIKELY).sqrt(),
            _ => 0.0,
        };
        Self {
            least: (count.sqrt() - margin).max(0.0).powi(2).max(by_few),
            most: ((count + 1.0).sqrt() + margin).powi(2),
        }
    }

    /// The share of a population that passes a test, where `passed` of `tried` random members did.
    pub(crate) fn of_share(passed: f64, tried: f64, confidence: Confidence) -> Self {
        let whole = Self { least: 0.0, most: 1.0 };
        if tried <= 0.0 {
            return whole;
        }
        let share = |count: f64| Self::of_count(count.max(0.0), confidence).times(tried.recip()).within(whole);
        share(passed).within(share(tried - passed).complement(1.0))
    }

    /// What a model of literals says of a string that a sample has looked for and not found. The
    /// sample has ruled out that the model is far too low, as it could be for a common string.
    pub(crate) fn of_model(rows: f64) -> Self {
        Self { least: 0.0, most: MODEL_ERROR * rows.max(1.0) }
    }

    pub fn times(self, factor: f64) -> Self {
        Self { least: self.least * factor, most: self.most * factor }
    }

    pub fn plus(self, other: Self) -> Self {
        Self { least: self.least + other.least, most: self.most + other.most }
    }

    pub fn minus(self, other: Self) -> Self {
        Self { least: (self.least - other.most).max(0.0), most: (self.most - other.least).max(0.0) }
    }

    pub(crate) fn complement(self, all: f64) -> Self {
        Self::only(all).minus(self)
    }

    /// The value in the span that is nearest to `value`.
    pub fn nearest(self, value: f64) -> f64 {
        value.max(self.least).min(self.most)
    }

    /// The part that is in `bounds`; or if there is none, the nearer end of `bounds`.
    pub fn within(self, bounds: Self) -> Self {
        Self { least: bounds.nearest(self.least), most: bounds.nearest(self.most) }
    }

    pub fn including(self, value: f64) -> Self {
        Self { least: self.least.min(value), most: self.most.max(value) }
    }

    pub(crate) fn contains(self, value: f64) -> bool {
        (self.least..=self.most).contains(&value)
    }

    /// Whether this exceeds `other` by more than a factor of two, and by more than a few rows.
    pub(crate) fn is_far_above(self, other: Self) -> bool {
        self.least > 2.0 * other.most + FEW_ROWS
    }

    /// Whether either is far above the other.
    pub(crate) fn is_far_from(self, other: Self) -> bool {
        self.is_far_above(other) || other.is_far_above(self)
    }

    /// Whether `rows` is near enough to any count in this span that the stock estimate need not be heard.
    pub fn settles(self, rows: f64) -> bool {
        let [least, most, own] = [self.least, self.most, rows].map(|count| count.max(FEW_ROWS));
        most <= TOLERATED_LOSS * own && own <= TOLERATED_LOSS * least
    }

    /// Moves `rows`, our estimate, towards the stock one until it is at most [`TOLERATED_LOSS`] times
    /// as wrong as that, for any true count in this span. `stock` is called only if it can matter.
    ///
    /// ```
    /// use estimators::Span;
    /// // With no evidence, we stay near the stock estimate.
    /// assert_eq!(Span::ANY.temper(1.0, || 3000.0), 1000.0);
    /// // Evidence that stock is far out lets us say what we believe.
    /// assert_eq!(Span { least: 0.0, most: 50.0 }.temper(1.0, || 3000.0), 1.0);
    /// ```
    pub fn temper(self, rows: f64, stock: impl FnOnce() -> f64) -> f64 {
        if self.settles(rows) {
            return rows;
        }
        let [least, most, own] = [self.least, self.most, rows].map(|count| count.max(FEW_ROWS));
        // The true count that is worst for us is the one that is nearest to the stock estimate.
        let stock = stock().max(FEW_ROWS);
        let allowed = Self {
            least: stock.min(most).powi(2) / (TOLERATED_LOSS * stock),
            most: TOLERATED_LOSS * stock.max(least).powi(2) / stock,
        };
        if allowed.contains(own) { rows } else { allowed.nearest(own) }
    }

    /// The same for one of so many `parts` whose estimates are added up. They share the few rows that do not matter.
    ///
    /// ```
    /// use estimators::Span;
    /// assert_eq!(Span::ANY.temper_among(1, 50.0, || 1.0), 30.0);
    /// assert_eq!(Span::ANY.temper_among(100, 50.0, || 1.0), 3.0);
    /// ```
    pub fn temper_among(self, parts: usize, rows: f64, stock: impl FnOnce() -> f64) -> f64 {
        // The planner expects at least one row of each.
        let scale = (parts as f64).clamp(1.0, FEW_ROWS);
        self.times(scale).temper(rows * scale, || stock() * scale) / scale
    }
}
