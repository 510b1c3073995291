//! Reads the parameters of `$translate`, which have other names in R5 than in R4.

use crate::error::{Error, Result};
use crate::fhir::{ParameterValue, Parameters, RawJson};
use crate::terminology::model::{AttributeValue, Coding};

const MAX_CODINGS: usize = 1000;

const SOURCE_SYSTEM_NAMES: [&str; 2] = ["sourceSystem", "system"];
const TARGET_SYSTEM_NAMES: [&str; 2] = ["targetSystem", "targetsystem"];

/// The names of the three parameters in which a code can be given.
struct CodeParameterNames {
    code: &'static str,
    coding: &'static str,
    codeable_concept: &'static str,
}

const R4_NAMES: CodeParameterNames = CodeParameterNames {
    code: "code",
    coding: "coding",
    codeable_concept: "codeableConcept",
};
const SOURCE_NAMES: CodeParameterNames = CodeParameterNames {
    code: "sourceCode",
    coding: "sourceCoding",
    codeable_concept: "sourceCodeableConcept",
};
const TARGET_NAMES: CodeParameterNames = CodeParameterNames {
    code: "targetCode",
    coding: "targetCoding",
    codeable_concept: "targetCodeableConcept",
};

/// Which side of a concept map the given codes are on, and how a match is reported.
#[derive(Clone, Copy, PartialEq)]
pub enum TranslationDirection {
    /// The codes are sources, and a match has a target as its `concept`.
    Forward,
    /// R5's `targetCode`: a match has the target as its `concept`, and its source as `source`.
    ByTarget,
    /// R4's `reverse`: the codes are targets, and a match has the source as its `concept`.
    Reverse,
}

/// The codes that are to be translated, and into what.
pub struct TranslationInput<'a> {
    pub direction: TranslationDirection,
    pub codings: Vec<Coding>,
    /// The system that the results must be of, if the request names one.
    pub result_system: Option<&'a str>,
}

impl<'a> TranslationInput<'a> {
    pub fn read(parameters: &'a Parameters) -> Result<Self> {
        let direction = read_direction(parameters)?;
        let target_system = parameters.text_of_any(&TARGET_SYSTEM_NAMES);
        let source_system = parameters.text_of_any(&SOURCE_SYSTEM_NAMES);

        let mut codings = Vec::new();
        let result_system;
        if direction != TranslationDirection::ByTarget {
            read_codings(&mut codings, parameters, &SOURCE_NAMES, source_system)?;
            read_codings(&mut codings, parameters, &R4_NAMES, source_system)?;
            result_system = target_system;
        } else if target_system.is_some() {
            read_codings(&mut codings, parameters, &TARGET_NAMES, target_system)?;
            result_system = source_system;
        } else {
            // R5's definition has only `system`, whichever code is given.
            read_codings(
                &mut codings,
                parameters,
                &TARGET_NAMES,
                parameters.text("system"),
            )?;
            result_system = parameters.text("sourceSystem");
        }

        if codings.is_empty() {
            return Err(Error::invalid(
                "there is nothing to translate; \
                 give sourceCode with sourceSystem, or targetCode with targetSystem",
            ));
        }
        if codings.len() > MAX_CODINGS {
            return Err(Error::invalid(
                "the request has more than the limit of 1,000 codings",
            ));
        }
        Ok(Self {
            direction,
            codings,
            result_system,
        })
    }
}

fn read_direction(parameters: &Parameters) -> Result<TranslationDirection> {
    if parameters.has(TARGET_NAMES.code)
        || parameters.has(TARGET_NAMES.coding)
        || parameters.has(TARGET_NAMES.codeable_concept)
    {
        Ok(TranslationDirection::ByTarget)
    } else if parameters.flag("reverse")? == Some(true) {
        Ok(TranslationDirection::Reverse)
    } else {
        Ok(TranslationDirection::Forward)
    }
}

/// Adds the codes that are given under these names. `system` is for one that is given by itself.
fn read_codings(
    codings: &mut Vec<Coding>,
    parameters: &Parameters,
    names: &CodeParameterNames,
    system: Option<&str>,
) -> Result<()> {
    let codeable_concept = parameters.json(names.codeable_concept)?;
    let coding = parameters.json(names.coding)?;

    if let Some(code) = parameters.text(names.code) {
        codings.push(Coding {
            system: system.map(str::to_owned),
            version: parameters.text("version").map(str::to_owned),
            code: code.to_owned(),
            display: None,
        });
    }
    if let Some(coding) = coding {
        codings.extend(Coding::read(&coding.raw().members()));
    }
    if let Some(codeable_concept) = codeable_concept {
        for coding in codeable_concept.raw().members().items("coding") {
            codings.extend(Coding::read(&coding.members()));
        }
    }
    Ok(())
}

/// Reads the `dependency` parameters: the values that the caller knows other attributes to have.
pub fn read_dependencies(parameters: &Parameters) -> Result<Vec<AttributeValue>> {
    let mut dependencies = Vec::new();
    for input in parameters.all("dependency") {
        let ParameterValue::Json(parts) = input else {
            continue;
        };
        let parts = Parameters::read(parts)?;
        let attribute = parts
            .text_of_any(&["attribute", "element"])
            .unwrap_or_default();
        for input in parts.all("value").iter().chain(parts.all("concept")) {
            for value in dependency_values(input) {
                dependencies.push(AttributeValue {
                    attribute: attribute.to_owned(),
                    value,
                });
            }
        }
    }
    Ok(dependencies)
}

/// The text of a primitive, or the codes of a Coding or a CodeableConcept.
fn dependency_values(input: &ParameterValue) -> Vec<String> {
    let element = match input {
        ParameterValue::Text(text) => return vec![text.trim().to_owned()],
        ParameterValue::Json(json) => json.raw().members(),
    };
    let mut codes = Vec::new();
    for path in ["code", "coding code"] {
        element.select(path, &mut |code: RawJson<'_>| {
            codes.extend(code.text().map(String::from));
        });
    }
    codes
}
