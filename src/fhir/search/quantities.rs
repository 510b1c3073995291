//! Searches on quantities and ranges of them. Units are compared as written, and never converted.

use std::borrow::Cow;

use super::prefix::ComparisonPrefix;
use crate::fhir::raw::{RawJson, RawObject};

/// Further decimals in a search do not make it more precise, since an `f64` could not hold them.
const MAX_DECIMALS: usize = 20;

/// The value of a UsageContext as a range, with the fields in the order of a term's parts.
pub struct QuantityRange<'a> {
    /// The lowest number as it was written, or `-inf`.
    pub low: &'a str,
    /// The highest number as it was written, or `inf`.
    pub high: &'a str,
    pub system: Cow<'a, str>,
    pub code: Cow<'a, str>,
    pub unit: Cow<'a, str>,
}

impl<'a> QuantityRange<'a> {
    /// Reads `valueRange` or `valueQuantity`. A single quantity is both bounds of its range.
    pub fn of(context: &RawObject<'a>) -> Option<Self> {
        if let Some(range) = context.get("valueRange") {
            let range = range.members();
            let low = range.get("low").map(RawJson::members);
            let high = range.get("high").map(RawJson::members);
            return Self::between(low.as_ref(), high.as_ref());
        }
        let quantity = context.get("valueQuantity")?.members();
        Self::between(Some(&quantity), Some(&quantity))
    }

    fn between(low: Option<&RawObject<'a>>, high: Option<&RawObject<'a>>) -> Option<Self> {
        let with_unit = low.or(high)?;
        Some(Self {
            low: low.and_then(|low| bound(low, '<')).unwrap_or("-inf"),
            high: high.and_then(|high| bound(high, '>')).unwrap_or("inf"),
            system: with_unit.text("system").unwrap_or_default(),
            code: with_unit.text("code").unwrap_or_default(),
            unit: with_unit.text("unit").unwrap_or_default(),
        })
    }
}

/// A quantity's number, unless its comparator leaves this side open: `<5` has no lower bound.
fn bound<'a>(quantity: &RawObject<'a>, open_comparator: char) -> Option<&'a str> {
    let comparator = quantity.text("comparator").unwrap_or_default();
    if comparator.starts_with(open_comparator) {
        return None;
    }
    Some(quantity.get("value")?.0)
}

/// What a search asks of a quantity.
pub struct QuantityCriterion {
    prefix: ComparisonPrefix,
    number: f64,
    /// Half of the last digit that was written, so that `1.5` equals anything from 1.45 to 1.55.
    tolerance: f64,
    /// Empty if the search names no system.
    system: String,
    /// Empty if the search names no unit.
    code: String,
}

impl QuantityCriterion {
    /// Parses `[prefix]number` or `[prefix]number|system|code`, already split at its bars.
    pub fn parse(parts: &[String]) -> Option<Self> {
        match parts {
            [number] => Self::new(number, "", ""),
            [number, system, code] => Self::new(number, system, code),
            _ => None,
        }
    }

    fn new(prefixed_number: &str, system: &str, code: &str) -> Option<Self> {
        let (prefix, text) = ComparisonPrefix::split_off(prefixed_number);
        let number: f64 = text.parse().ok()?;
        if !number.is_finite() {
            return None;
        }

        let decimals = text
            .split_once('.')
            .map_or(0, |(_, decimals)| decimals.len());
        Some(Self {
            prefix,
            number,
            tolerance: 0.5 * 10_f64.powi(-(decimals.min(MAX_DECIMALS) as i32)),
            system: system.to_owned(),
            code: code.to_owned(),
        })
    }

    /// Whether the parts of a term that hold a [`QuantityRange`] match.
    pub fn matches(&self, parts: &[&str]) -> bool {
        let [low, high, system, code, unit] = parts else {
            return false;
        };
        let Ok(low) = low.parse() else {
            return false;
        };
        let Ok(high) = high.parse() else {
            return false;
        };
        self.matches_unit(system, code, unit) && self.matches_range(low, high)
    }

    /// With no system in the search, its code may also be the unit as people read it.
    fn matches_unit(&self, system: &str, code: &str, unit: &str) -> bool {
        if self.system.is_empty() {
            self.code.is_empty() || self.code == code || self.code == unit
        } else {
            self.system == system && self.code == code
        }
    }

    /// A range counts as equal to any number within it.
    fn matches_range(&self, low: f64, high: f64) -> bool {
        let number = self.number;
        let is_near = |tolerance: f64| low < number + tolerance && high >= number - tolerance;
        match self.prefix {
            ComparisonPrefix::Equal => is_near(self.tolerance),
            ComparisonPrefix::NotEqual => !is_near(self.tolerance),
            // FHIR recommends a tenth of the searched number.
            ComparisonPrefix::Approximately => is_near(self.tolerance.max(number.abs() / 10.0)),
            ComparisonPrefix::Greater => high > number,
            ComparisonPrefix::GreaterOrEqual => high >= number,
            ComparisonPrefix::Less => low < number,
            ComparisonPrefix::LessOrEqual => low <= number,
            ComparisonPrefix::StartsAfter => low > number,
            ComparisonPrefix::EndsBefore => high < number,
        }
    }
}
