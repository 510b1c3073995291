//! Reads what `$validate-code` is asked about: a code, a Coding or a CodeableConcept.

use crate::error::{Error, Result};
use crate::fhir::{Parameters, SharedJson};
use crate::terminology::model::Coding;
use crate::terminology::request::{ValidationType, read_reference};

const MAX_CODINGS: usize = 1000;

/// The codings that one request asks about.
pub struct ValidationInput {
    pub codings: Vec<LocatedCoding>,
    /// The CodeableConcept that the codings are from, which the answer repeats.
    pub codeable_concept: Option<SharedJson>,
}

/// A coding, and where the request has it.
pub struct LocatedCoding {
    pub coding: Coding,
    pub location: CodingLocation,
}

/// Where a coding is in the request, so that an issue can point at it.
#[derive(Clone, Copy, PartialEq)]
pub enum CodingLocation {
    /// In the separate parameters `code`, `system` and `display`.
    Parameters,
    /// In the parameter `coding`.
    Coding,
    /// At this index in the parameter `codeableConcept`.
    CodeableConcept(usize),
}

impl CodingLocation {
    /// The FHIRPath of the whole coding.
    pub fn path(self) -> String {
        match self {
            Self::Parameters => "code".to_owned(),
            Self::Coding => "Coding".to_owned(),
            Self::CodeableConcept(index) => format!("CodeableConcept.coding[{index}]"),
        }
    }

    /// The FHIRPath of one element of the coding, such as `system`.
    pub fn path_of(self, element: &str) -> String {
        match self {
            Self::Parameters => element.to_owned(),
            _ => format!("{}.{element}", self.path()),
        }
    }

    pub fn is_in_codeable_concept(self) -> bool {
        matches!(self, Self::CodeableConcept(_))
    }
}

impl ValidationInput {
    /// If the request has several forms, a CodeableConcept beats a Coding, which beats a code.
    pub fn read(parameters: &Parameters, resource_type: ValidationType) -> Result<Self> {
        if let Some(codeable_concept) = parameters.json("codeableConcept")? {
            return Self::from_codeable_concept(codeable_concept);
        }
        if let Some(json) = parameters.json("coding")? {
            let location = CodingLocation::Coding;
            let Some(coding) = Coding::read(&json.raw().members()) else {
                return Err(Error::invalid("it has no code; give it one").at(location.path()));
            };
            return Ok(Self::single(coding, location));
        }
        let coding = read_separate_parameters(parameters, resource_type)?;
        Ok(Self::single(coding, CodingLocation::Parameters))
    }

    /// Whether the request has only the parameter `code`, and no system for it.
    pub fn is_bare_code(&self) -> bool {
        let [only] = self.codings.as_slice() else {
            return false;
        };
        only.location == CodingLocation::Parameters && only.coding.system.is_none()
    }

    fn single(coding: Coding, location: CodingLocation) -> Self {
        Self {
            codings: vec![LocatedCoding { coding, location }],
            codeable_concept: None,
        }
    }

    fn from_codeable_concept(json: &SharedJson) -> Result<Self> {
        let elements = json.raw().members().items("coding");
        if elements.len() > MAX_CODINGS {
            return Err(Error::invalid(
                "the codeableConcept has more than the limit of 1,000 codings",
            ));
        }

        let mut codings = Vec::new();
        for (index, element) in elements.into_iter().enumerate() {
            // A coding may have only a display, or a reason why its code is absent.
            if let Some(coding) = Coding::read(&element.members()) {
                let location = CodingLocation::CodeableConcept(index);
                codings.push(LocatedCoding { coding, location });
            }
        }
        Ok(Self {
            codings,
            codeable_concept: Some(json.clone()),
        })
    }
}

fn read_separate_parameters(
    parameters: &Parameters,
    resource_type: ValidationType,
) -> Result<Coding> {
    let Some(code) = parameters.text("code") else {
        return Err(Error::invalid(
            "there is nothing to validate; give code, coding or codeableConcept",
        ));
    };
    let mut coding = Coding {
        system: None,
        version: None,
        code: code.to_owned(),
        display: parameters.exact_text("display").map(str::to_owned),
    };

    // On CodeSystem, `system` without `url` names the target, and is not a part of the coding.
    let is_system_of_coding = resource_type == ValidationType::ValueSet || parameters.has("url");
    if let Some(system) = read_reference(parameters, &["system"], &["systemVersion", "version"])?
        && is_system_of_coding
    {
        coding.system = Some(system.url);
        coding.version = system.version;
    }
    Ok(coding)
}
