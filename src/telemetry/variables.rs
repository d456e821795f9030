//! Reads `OTEL_*` variables as OpenTelemetry's specification says: an empty value is unset, names of choices ignore
//! case, and a value that cannot be used causes a warning and is then ignored.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

const DAY_MILLISECONDS: u64 = 86_400_000;

pub(super) fn text(name: &str) -> Option<String> {
    let value = std::env::var_os(name)?.to_string_lossy().trim().to_owned();
    (!value.is_empty()).then_some(value)
}

fn warn<T>(variable: &str, value: &str, expected: &str) -> Option<T> {
    tracing::warn!(variable, value, expected, "this value cannot be used, and is ignored");
    None
}

/// Reads a list of choices that are separated by commas.
pub(super) fn choices(name: &str, known: &[&'static str]) -> Vec<&'static str> {
    let find = |value: &str| {
        let found = known.iter().copied().find(|choice| choice.eq_ignore_ascii_case(value.trim()));
        found.or_else(|| warn(name, value, &known.join(", ")))
    };
    text(name).iter().flat_map(|list| list.split(',')).filter_map(find).collect()
}

pub(super) fn choice(name: &str, known: &[&'static str]) -> Option<&'static str> {
    choices(name, known).first().copied()
}

pub(super) fn boolean(name: &str) -> Option<bool> {
    choice(name, &["true", "false"]).map(|value| value == "true")
}

pub(super) fn number<T: FromStr + PartialOrd + Display>(name: &str, range: RangeInclusive<T>) -> Option<T> {
    let value = text(name)?;
    let number = value.parse().ok().filter(|number| range.contains(number));
    number.or_else(|| warn(name, &value, &format!("a number from {} to {}", range.start(), range.end())))
}

/// Reads a time of at least `least` milliseconds. The SDK would spin on an interval of zero.
pub(super) fn milliseconds(name: &str, least: u64) -> Option<Duration> {
    number(name, least..=DAY_MILLISECONDS).map(Duration::from_millis)
}
