//! Quantities and ranges of them. Units are compared as written, and not converted.

use super::dates::Prefix;
use crate::fhir::Members;

/// A use context's value as a term's parts: the lowest and highest number, the system, the code and the unit.
pub fn parts(context: &Members<'_>) -> Option<[String; 5]> {
    let bounds = match context.get("valueRange").map(|range| range.members()) {
        Some(range) => [range.get("low"), range.get("high")],
        None => [context.get("valueQuantity"); 2],
    };
    let [low, high] = bounds.map(|bound| bound.map(|quantity| quantity.members()));
    let unit = low.as_ref().or(high.as_ref())?;
    let [system, code, name] =
        ["system", "code", "unit"].map(|key| unit.text(key).unwrap_or_default().into_owned());
    let number = |bound: &Option<Members<'_>>, open_towards: &str, open: &str| {
        let closed = bound.as_ref().filter(|bound| {
            !bound
                .text("comparator")
                .is_some_and(|sign| sign.starts_with(open_towards))
        });
        closed
            .and_then(|bound| bound.get("value"))
            .map_or(open, |value| value.0)
            .to_owned()
    };
    Some([
        number(&low, "<", "-inf"),
        number(&high, ">", "inf"),
        system,
        code,
        name,
    ])
}

pub struct Asked {
    prefix: Prefix,
    number: f64,
    /// Half of the last digit that was written.
    precision: f64,
    system: String,
    code: String,
}

impl Asked {
    /// `[prefix]number`, perhaps with `|system|code`.
    pub fn parse(parts: &[String]) -> Option<Self> {
        let (written, system, code) = match parts {
            [number] => (number, "", ""),
            [number, system, code] => (number, system.as_str(), code.as_str()),
            _ => return None,
        };
        let (prefix, written) = Prefix::split_off(written);
        let decimals = written
            .split_once('.')
            .map_or(0, |(_, decimals)| decimals.len().min(20) as i32);
        let number = written
            .parse()
            .ok()
            .filter(|number: &f64| number.is_finite())?;
        Some(Self {
            prefix,
            number,
            precision: 0.5 * 10_f64.powi(-decimals),
            system: system.to_owned(),
            code: code.to_owned(),
        })
    }

    /// A range equals any number within it.
    pub fn matches(&self, parts: &[&str]) -> bool {
        let [low, high, system, code, unit] = parts else {
            return false;
        };
        let (Ok(low), Ok(high)) = (low.parse::<f64>(), high.parse::<f64>()) else {
            return false;
        };
        let has_unit = match self.system.is_empty() {
            true => self.code.is_empty() || self.code == *code || self.code == *unit,
            false => self.system == *system && self.code == *code,
        };
        let is_near = |slack: f64| low < self.number + slack && high >= self.number - slack;
        has_unit
            && match self.prefix {
                Prefix::Eq => is_near(self.precision),
                Prefix::Ne => !is_near(self.precision),
                Prefix::Ap => is_near(self.precision.max(self.number.abs() / 10.0)),
                Prefix::Gt => high > self.number,
                Prefix::Ge => high >= self.number,
                Prefix::Lt => low < self.number,
                Prefix::Le => low <= self.number,
                Prefix::Sa => low > self.number,
                Prefix::Eb => high < self.number,
            }
    }
}
