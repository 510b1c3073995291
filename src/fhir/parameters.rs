//! The input of an operation, whether it comes as a query string or as a Parameters resource.

use std::collections::HashMap;
use std::str::FromStr;
use std::sync::Arc;

use super::raw::RawJson;
use super::shared_json::SharedJson;
use crate::error::{Error, Result};
use crate::text::quote;

/// One value of a parameter.
#[derive(Clone)]
pub enum ParameterValue {
    /// A primitive. Its FHIR type is not kept, since clients mix the types up.
    Text(String),
    /// A resource, a complex value, or a list of parts.
    Json(SharedJson),
}

/// An operation's parameters by name. Where one value is expected, the last one given counts.
#[derive(Clone, Default)]
pub struct Parameters {
    /// The values that were given here, as opposed to those in `defaults`.
    values: HashMap<String, Vec<ParameterValue>>,
    /// The names that were given with no value.
    blank_names: Vec<String>,
    /// Other parameters, which are tried in order for a name that has no value here.
    defaults: Vec<Arc<Parameters>>,
}

impl ParameterValue {
    fn as_text(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            Self::Json(_) => None,
        }
    }
}

impl Parameters {
    /// Reads a Parameters resource, or a list of parts.
    pub fn read(json: &SharedJson) -> Result<Self> {
        let raw = json.raw();
        let list = if raw.is_array() {
            Some(raw)
        } else {
            raw.members().get("parameter")
        };

        let mut parameters = Self::default();
        for parameter in list.map(RawJson::items).unwrap_or_default() {
            let parameter = parameter.members();
            let Some(name) = parameter.text("name") else {
                return Err(Error::invalid("a parameter has no name; give each one"));
            };
            let value = parameter
                .value()
                .or_else(|| parameter.get("resource"))
                .or_else(|| parameter.get("part"));

            match value {
                Some(value) if value.is_object() || value.is_array() => {
                    parameters.add(&name, ParameterValue::Json(json.part(value)));
                }
                Some(value) => parameters.add_text(&name, &value.primitive().unwrap_or_default()),
                None => parameters.add_text(&name, ""),
            }
        }
        Ok(parameters)
    }

    pub fn add(&mut self, name: &str, value: ParameterValue) {
        self.values
            .entry(name.trim().to_owned())
            .or_default()
            .push(value);
    }

    /// Adds a primitive value. FHIR says to ignore a blank one, so only `is_blank` sees that.
    pub fn add_text(&mut self, name: &str, text: &str) {
        if text.trim().is_empty() {
            self.blank_names.push(name.trim().to_owned());
        } else {
            self.add(name, ParameterValue::Text(text.to_owned()));
        }
    }

    /// Uses `defaults` for the names that have no value here, nor in any defaults added earlier.
    pub fn add_defaults(&mut self, defaults: Arc<Self>) {
        self.defaults.push(defaults);
    }

    /// A copy that has only the parameters with these names.
    pub fn only(&self, names: &[&str]) -> Self {
        let mut copy = Self::default();
        for &name in names {
            if self.has(name) {
                copy.values.insert(name.to_owned(), self.all(name).to_vec());
            }
        }
        copy
    }

    /// The names that have values here, in no order. Those of the defaults are left out.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.values.keys().map(String::as_str)
    }

    /// Whether a parameter has a value, here or in the defaults.
    pub fn has(&self, name: &str) -> bool {
        !self.all(name).is_empty()
    }

    /// Whether a parameter was given with no value.
    pub fn is_blank(&self, name: &str) -> bool {
        self.blank_names.iter().any(|blank| blank == name)
    }

    /// All values of a parameter: those given here, or else those of the first defaults with any.
    pub fn all(&self, name: &str) -> &[ParameterValue] {
        if let Some(values) = self.values.get(name) {
            return values;
        }
        self.defaults
            .iter()
            .map(|defaults| defaults.all(name))
            .find(|values| !values.is_empty())
            .unwrap_or_default()
    }

    /// All primitive values of a parameter, trimmed.
    pub fn texts<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> + use<'a> {
        self.all(name)
            .iter()
            .filter_map(ParameterValue::as_text)
            .map(str::trim)
    }

    /// The last primitive value of a parameter, trimmed.
    pub fn text(&self, name: &str) -> Option<&str> {
        self.texts(name).last()
    }

    /// The value of a parameter with several spellings. The first spelling with a value counts.
    pub fn text_of_any(&self, names: &[&str]) -> Option<&str> {
        names.iter().find_map(|name| self.text(name))
    }

    /// The value of a primitive parameter, without trimming.
    pub fn exact_text(&self, name: &str) -> Option<&str> {
        self.all(name).last()?.as_text()
    }

    /// The value of a parameter that must be a resource, a complex value or a list of parts.
    pub fn json(&self, name: &str) -> Result<Option<&SharedJson>> {
        match self.all(name).last() {
            Some(ParameterValue::Json(json)) => Ok(Some(json)),
            Some(ParameterValue::Text(_)) => Err(Error::invalid(format!(
                "the parameter {name} does not take a plain value; POST it in a Parameters"
            ))),
            None => Ok(None),
        }
    }

    /// The value of a parameter that must be a boolean.
    pub fn flag(&self, name: &str) -> Result<Option<bool>> {
        self.parse_text(name, "true or false")
    }

    /// The value of a parameter that must be a whole number and not negative.
    pub fn count(&self, name: &str) -> Result<Option<usize>> {
        self.parse_text(name, "a whole number, from 0 up")
    }

    /// Parses a primitive value in any case. `expected` describes a good value for the error.
    fn parse_text<T: FromStr>(&self, name: &str, expected: &str) -> Result<Option<T>> {
        let Some(text) = self.text(name) else {
            return Ok(None);
        };
        match text.to_ascii_lowercase().parse() {
            Ok(value) => Ok(Some(value)),
            Err(_) => Err(Error::invalid(format!(
                "the parameter {name} is {}; write {expected}",
                quote(text)
            ))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &'static str) -> Parameters {
        Parameters::read(&SharedJson(text.into())).unwrap()
    }

    #[test]
    fn the_type_of_a_primitive_makes_no_difference() {
        let parameters =
            read(r#"[{"name": "a", "valueString": " TRUE "}, {"name": "b", "valueInteger": 7}]"#);
        assert_eq!(parameters.flag("a").unwrap(), Some(true));
        assert_eq!(parameters.count("b").unwrap(), Some(7));
        assert!(parameters.count("a").is_err());
    }

    #[test]
    fn defaults_supply_only_the_names_that_have_no_value() {
        let mut parameters = read(r#"[{"name": "a", "valueCode": "own"}, {"name": "b"}]"#);
        parameters.add_defaults(Arc::new(read(
            r#"[{"name": "a", "valueCode": "default"}, {"name": "b", "valueCode": "default"}]"#,
        )));
        assert_eq!(parameters.text("a"), Some("own"));
        assert_eq!(parameters.text("b"), Some("default"));
        assert!(parameters.is_blank("b"));
    }
}
