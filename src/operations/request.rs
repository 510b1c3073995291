//! A request for an operation, and ways to read its parameters.

use super::operation::ArtifactOperation;
use crate::error::{Error, Result};
use crate::fhir::Parameters;
use crate::text::quote;

/// Everything that an HTTP request says about the operation to run.
pub struct OperationRequest {
    pub operation: ArtifactOperation,
    /// The resource type in the request's path.
    pub resource_type: Option<String>,
    /// The resource id in the request's path.
    pub id: Option<String>,
    pub parameters: Parameters,
    /// The value of the header `X-Manifest`.
    pub manifest_header: Option<String>,
    /// The `versionId`s in the header `If-Match`.
    pub if_match: Vec<String>,
}

impl OperationRequest {
    /// The values of a parameter that may repeat, and may have commas between its values.
    pub(super) fn codes(&self, name: &str) -> impl Iterator<Item = &str> {
        self.parameters
            .texts(name)
            .flat_map(|list| list.split(','))
            .map(str::trim)
            .filter(|code| !code.is_empty())
    }

    /// Whether a boolean parameter is given and true.
    pub(super) fn is_set(&self, name: &str) -> Result<bool> {
        Ok(self.parameters.flag(name)? == Some(true))
    }

    /// Reads a parameter that must be one of the listed codes, and returns what the code means.
    pub(super) fn choice<T: Copy>(&self, name: &str, choices: &[(&str, T)]) -> Result<Option<T>> {
        match self.parameters.text(name) {
            Some(given) => parse_choice(name, given, choices).map(Some),
            None => Ok(None),
        }
    }
}

/// Looks up a code, in any letter case. `name` is the parameter that an error is to mention.
pub fn parse_choice<T: Copy>(name: &str, given: &str, choices: &[(&str, T)]) -> Result<T> {
    for (code, meaning) in choices {
        if code.eq_ignore_ascii_case(given) {
            return Ok(*meaning);
        }
    }
    let codes: Vec<&str> = choices.iter().map(|(code, _)| *code).collect();
    Err(Error::invalid(format!(
        "the parameter {name} is {}; write one of {}",
        quote(given),
        codes.join(", ")
    )))
}

#[cfg(test)]
mod tests {
    use crate::operations::testing::{error_message, request};

    const SIZES: [(&str, u8); 2] = [("small", 1), ("large", 2)];

    #[test]
    fn codes_may_repeat_or_be_separated_by_commas() {
        let request = request(&[("include", "a, b,"), ("include", "c")]);
        let codes: Vec<_> = request.codes("include").collect();
        assert_eq!(codes, ["a", "b", "c"]);
    }

    #[test]
    fn a_choice_ignores_letter_case_and_may_be_absent() {
        let request = request(&[("size", "LARGE")]);
        assert_eq!(request.choice("size", &SIZES).unwrap(), Some(2));
        assert_eq!(request.choice("other", &SIZES).unwrap(), None);
    }

    #[test]
    fn an_unknown_choice_is_refused_with_the_known_ones() {
        let message = error_message(request(&[("size", "huge")]).choice("size", &SIZES));
        assert!(message.ends_with("write one of small, large"), "{message}");
    }
}
