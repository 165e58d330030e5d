//! Weighs what a sample has shown of a number against what was believed of it.

use crate::Span;

/// The variance of the logarithm of stock's error in one step of a join: a factor of about 4.
pub const STOCK_DOUBT: f64 = 2.0;
/// That of a number of which a sample has seen nothing, where it should have.
const DOUBT_OF_NONE: f64 = 1.2;
/// The standard deviations in a span, as for [`crate::evidence::Confidence::Likely`].
const LIKELY: f64 = 1.6;

/// What a sample says of a number.
#[derive(Clone, Copy)]
pub struct KeySighting {
    pub value: f64,
    pub variance: f64,
    /// What one more sampled row might have added. It is 0 if no row went unseen.
    pub unit: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Belief {
    pub value: f64,
    /// The variance of its logarithm.
    pub doubt: f64,
}

impl Belief {
    pub const ONE: Self = Self { value: 1.0, doubt: 0.0 };

    pub fn of_stock(value: f64) -> Self {
        Self { value, doubt: STOCK_DOUBT }
    }

    pub fn times(self, other: Self) -> Self {
        Self { value: self.value * other.value, doubt: self.doubt + other.doubt }
    }

    pub fn over(self, divisor: f64) -> Self {
        Self { value: self.value / divisor.max(f64::MIN_POSITIVE), ..self }
    }

    pub fn after(self, seen: KeySighting) -> Self {
        let (value, unit) = (seen.value.max(0.0), seen.unit.max(seen.variance.sqrt()));
        if unit == 0.0 {
            Self { value, doubt: 0.0 }
        } else if value >= unit && self.value > 0.0 {
            let own_doubt = seen.variance / value.powi(2);
            let weight = self.doubt / (self.doubt + own_doubt).max(f64::MIN_POSITIVE);
            Self { value: value.powf(weight) * self.value.powf(1.0 - weight), doubt: weight * own_doubt }
        } else {
            // Less than one row was seen. That only tells against a belief which promised more.
            let promised = self.value / (self.value + unit);
            let doubt = self.doubt * DOUBT_OF_NONE / (DOUBT_OF_NONE + promised * self.doubt);
            Self { value: (value + unit) * promised, doubt }
        }
    }

    /// Whether it is likely to be within a factor of two.
    pub fn is_close(self) -> bool {
        LIKELY * self.doubt.sqrt() <= std::f64::consts::LN_2
    }

    /// With this share of it replaced by 1, which is a belief in stock.
    pub fn diluted(self, share: f64) -> Self {
        let value = self.value * (1.0 - share) + share;
        let of_stock = share / value.max(f64::MIN_POSITIVE);
        Self { value, doubt: self.doubt + of_stock.powi(2) * STOCK_DOUBT }
    }

    /// The rows, for this multiple of the `stock` ones, under the rule of evidence.
    pub fn tempered(self, stock: f64) -> f64 {
        let (rows, margin) = (self.value * stock, (LIKELY * self.doubt.sqrt()).exp());
        Span { least: rows / margin, most: rows * margin }.temper(rows, || stock)
    }
}
