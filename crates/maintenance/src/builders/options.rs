//! The arguments of `build_like_stats`, checked.

use estimators::{ERROR_BOUNDS, MAX_LENGTHS, Method, Options};
use pg::errors::*;
use std::fmt::Display;
use std::ops::RangeInclusive;
use store::request::Request;

const EPSILONS: RangeInclusive<i32> = 0..=1 << 20;

fn invalid(name: &str, value: impl Display, detail: &str, hint: &str) -> ! {
    fail(ERRCODE_INVALID_PARAMETER_VALUE, &format!("invalid value for {name}: {value}"), detail, hint)
}

fn between(range: RangeInclusive<impl Display>) -> String {
    format!("Give a value from {} to {}.", range.start(), range.end())
}

/// Raises an error if any is out of range.
pub fn options(request: &Request, budget: usize) -> Options {
    let &Request { error_bound, max_length, epsilon, .. } = request;
    let method = match request.method.as_str() {
        "auto" => Method::Auto,
        "learnt" => Method::Learnt,
        "sscard" => Method::Sscard,
        other => {
            invalid("method", format!("\"{other}\""), "It chooses what is built.", "Use 'auto', 'learnt' or 'sscard'.")
        }
    };
    if !ERROR_BOUNDS.contains(&error_bound) {
        invalid(
            "error_bound",
            error_bound,
            "It is the greatest factor by which LEARNT may be off.",
            &between(ERROR_BOUNDS),
        );
    }
    if !MAX_LENGTHS.contains(&(max_length as usize)) {
        invalid(
            "max_length",
            max_length,
            "It is the longest literal, in bytes, that LEARNT covers.",
            &between(MAX_LENGTHS),
        );
    }
    let of_epsilon = "It is the error in rank that SSCard may have.";
    match epsilon {
        Some(epsilon) if method == Method::Learnt => {
            invalid("epsilon", epsilon, of_epsilon, "Method 'learnt' takes no epsilon.")
        }
        Some(epsilon) if !EPSILONS.contains(&epsilon) => invalid("epsilon", epsilon, of_epsilon, &between(EPSILONS)),
        _ => {}
    }
    Options { method, error_bound, max_length: max_length as usize, epsilon: epsilon.map(i32::unsigned_abs), budget }
}
