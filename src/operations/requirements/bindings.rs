//! The values that a request gives for the parameters of the logic.

use serde_json::{Value, json};

use crate::error::{Error, Result};
use crate::fhir::search::TimeSpan;
use crate::operations::request::OperationRequest;
use crate::text::quote;

/// The CQL parameter that `periodStart` and `periodEnd` stand for.
const MEASUREMENT_PERIOD: &str = "Measurement Period";

/// The values of the logic's parameters.
#[derive(Default)]
pub struct ParameterBindings {
    /// Each is a `Parameters.parameter`.
    pub entries: Vec<Value>,
}

impl ParameterBindings {
    /// Reads `parameters`. If `periodStart` or `periodEnd` is given, it replaces the measurement
    /// period there.
    pub fn read(request: &OperationRequest) -> Result<Self> {
        let mut entries = Vec::new();
        if let Some(given) = request.parameters.json("parameters")? {
            let given = given.raw().to_value();
            if given["resourceType"] != "Parameters" {
                return Err(Error::invalid(
                    "the parameter parameters must be a Parameters resource",
                ));
            }
            entries = given["parameter"].as_array().cloned().unwrap_or_default();
        }

        if let Some(period) = read_period(request)? {
            entries.retain(|entry| entry["name"] != MEASUREMENT_PERIOD);
            entries.push(json!({ "name": MEASUREMENT_PERIOD, "valuePeriod": period }));
        }
        Ok(Self { entries })
    }

    /// The Period that a parameter is bound to. A name that repeats is a list, and so has none.
    pub fn period(&self, name: &str) -> Option<&Value> {
        let mut entries = self.entries.iter().filter(|entry| entry["name"] == name);
        let first = entries.next()?;
        if entries.next().is_some() {
            return None;
        }
        first.get("valuePeriod")
    }
}

/// Makes a Period of `periodStart` and `periodEnd`, or returns `None` if neither is given.
fn read_period(request: &OperationRequest) -> Result<Option<Value>> {
    let start = PeriodBound::read(request, "periodStart")?;
    let end = PeriodBound::read(request, "periodEnd")?;
    match (&start, &end) {
        (None, None) => return Ok(None),
        (Some(start), Some(end)) if start.span.start >= end.span.end => {
            return Err(Error::invalid(
                "periodStart lies after periodEnd; swap them",
            ));
        }
        _ => {}
    }

    let mut period = json!({});
    if let Some(start) = start {
        period["start"] = start.text.into();
    }
    if let Some(end) = end {
        period["end"] = end.text.into();
    }
    Ok(Some(period))
}

/// A date or a time, as FHIR writes it and as the span of time that it covers.
struct PeriodBound {
    text: String,
    span: TimeSpan,
}

impl PeriodBound {
    fn read(request: &OperationRequest, name: &str) -> Result<Option<Self>> {
        let Some(text) = request.parameters.text(name) else {
            return Ok(None);
        };
        let Some(span) = TimeSpan::parse(text) else {
            return Err(Error::invalid(format!(
                "the parameter {name} is {}; write a date like 2026-01-01",
                quote(text)
            )));
        };
        // In a query string, the `+` of a time zone arrives as a space.
        let text = text.replace(' ', "+");
        Ok(Some(Self { text, span }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operations::testing::{error_message, request};

    #[test]
    fn start_and_end_become_the_measurement_period() {
        let request = request(&[("periodStart", "2026"), ("periodEnd", "2026-06-30")]);
        let bindings = ParameterBindings::read(&request).unwrap();
        let expected = json!({ "start": "2026", "end": "2026-06-30" });
        assert_eq!(bindings.period(MEASUREMENT_PERIOD), Some(&expected));
    }

    #[test]
    fn a_period_that_ends_before_it_starts_is_refused() {
        let request = request(&[("periodStart", "2027"), ("periodEnd", "2026")]);
        assert!(error_message(ParameterBindings::read(&request)).contains("swap them"));
    }

    #[test]
    fn a_list_of_periods_is_not_a_period() {
        let entry = json!({ "name": "p", "valuePeriod": { "start": "2026" } });
        let entries = vec![entry.clone(), entry];
        assert_eq!(ParameterBindings { entries }.period("p"), None);
    }
}
