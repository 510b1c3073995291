//! The part of the ELM walk that turns retrieves into DataRequirements, and lists the value sets,
//! code systems and codes that the logic names.

use serde_json::{Value, json};

use super::walker::{ElmWalker, LibraryId};
use crate::error::Result;
use crate::fhir::Canonical;
use crate::fhir::elm::{ElmCode, ElmLibrary, ElmName, ElmReference, ElmRetrieve};
use crate::operations::generated::set_list;

impl ElmWalker<'_, '_> {
    /// Adds the DataRequirements for one retrieve in the logic of `library`.
    pub fn add_retrieve(&mut self, library: LibraryId, retrieve: &ElmRetrieve) -> Result<()> {
        let mut code_filters = Vec::new();
        for filter in &retrieve.code_filters {
            code_filters.push(self.alternative_code_filters(
                library,
                &filter.path,
                &filter.constants,
            )?);
        }

        let mut date_filters = Vec::new();
        for filter in &retrieve.date_filters {
            if let Some(period) = self.collected.bindings.period(&filter.parameter.name) {
                date_filters.push(json!({ "path": filter.path, "valuePeriod": period }));
            }
        }

        for code_filters in code_filters_per_requirement(code_filters) {
            let mut requirement = json!({ "type": retrieve.data_type });
            if let Some(profile) = &retrieve.profile {
                requirement["profile"] = json!([profile]);
            }
            set_list(&mut requirement, "codeFilter", code_filters);
            set_list(&mut requirement, "dateFilter", date_filters.clone());
            self.collected.add_data_requirement(requirement);
        }
        Ok(())
    }

    /// The code filters for one element, of which data must match any one: a filter for each value
    /// set, and one with all the codes.
    ///
    /// If an operand cannot be resolved there are none, since the others alone would be too narrow.
    fn alternative_code_filters(
        &mut self,
        library: LibraryId,
        path: &str,
        operands: &[ElmReference],
    ) -> Result<Vec<Value>> {
        let mut filters = Vec::new();
        let mut codes = Vec::new();
        for operand in operands {
            if let ElmReference::ValueSet(name) = operand {
                let Some(value_set) = self.add_value_set(library, name)? else {
                    return Ok(Vec::new());
                };
                filters.push(json!({ "path": path, "valueSet": value_set.to_string() }));
            } else {
                let codings = self.add_codes(library, operand)?;
                if codings.is_empty() {
                    return Ok(Vec::new());
                }
                codes.extend(codings);
            }
        }
        if !codes.is_empty() {
            filters.push(json!({ "path": path, "code": codes }));
        }
        Ok(filters)
    }

    /// Lists a value set as a dependency, and returns its canonical as the logic writes it.
    pub fn add_value_set(&mut self, from: LibraryId, name: &ElmName) -> Result<Option<Canonical>> {
        self.add_terminology(from, name, "ValueSet", |elm| elm.value_sets.get(&name.name))
    }

    /// Lists a code system as a dependency, and returns its canonical as the logic writes it.
    pub fn add_code_system(
        &mut self,
        from: LibraryId,
        name: &ElmName,
    ) -> Result<Option<Canonical>> {
        self.add_terminology(from, name, "CodeSystem", |elm| {
            elm.code_systems.get(&name.name)
        })
    }

    /// `look_up` finds the name's declaration in the ELM of the library that defines it.
    fn add_terminology(
        &mut self,
        from: LibraryId,
        name: &ElmName,
        resource_type: &str,
        look_up: impl FnOnce(&ElmLibrary) -> Option<&Canonical>,
    ) -> Result<Option<Canonical>> {
        let Some(id) = self.defining_library(from, name)? else {
            return Ok(None);
        };
        let library = self.library(id);
        let Some(reference) = library.logic().and_then(look_up) else {
            return Ok(None);
        };
        self.add_dependency(Some(resource_type), reference, &self.artifact(id))?;
        Ok(Some(reference.clone()))
    }

    /// Lists the codes of a literal, a named code or a concept, and returns them as Codings.
    pub fn add_codes(&mut self, from: LibraryId, used: &ElmReference) -> Result<Vec<Value>> {
        match used {
            ElmReference::Literal(code) => Ok(vec![self.add_code(from, code)?]),
            ElmReference::Code(name) => Ok(self.add_named_code(from, name)?.into_iter().collect()),
            ElmReference::Concept(name) => self.add_concept(from, name),
            _ => Ok(Vec::new()),
        }
    }

    fn add_concept(&mut self, from: LibraryId, name: &ElmName) -> Result<Vec<Value>> {
        let Some(id) = self.defining_library(from, name)? else {
            return Ok(Vec::new());
        };
        let library = self.library(id);
        let Some(code_names) = library.logic().and_then(|elm| elm.concepts.get(&name.name)) else {
            return Ok(Vec::new());
        };

        let mut codings = Vec::new();
        for code_name in code_names {
            if let Some(coding) = self.add_named_code(id, code_name)? {
                codings.push(coding);
            }
        }
        Ok(codings)
    }

    fn add_named_code(&mut self, from: LibraryId, name: &ElmName) -> Result<Option<Value>> {
        let Some(id) = self.defining_library(from, name)? else {
            return Ok(None);
        };
        let library = self.library(id);
        match library.logic().and_then(|elm| elm.codes.get(&name.name)) {
            Some(code) => self.add_code(id, code).map(Some),
            None => Ok(None),
        }
    }

    fn add_code(&mut self, library: LibraryId, code: &ElmCode) -> Result<Value> {
        let mut coding = json!({});
        if let Some(system_name) = &code.system
            && let Some(system) = self.add_code_system(library, system_name)?
        {
            coding["system"] = system.url.into();
            if let Some(version) = system.version {
                coding["version"] = version.into();
            }
        }
        coding["code"] = code.code.as_str().into();
        if let Some(display) = &code.display {
            coding["display"] = display.as_str().into();
        }

        self.collected.add_direct_code(coding.clone());
        Ok(coding)
    }
}

/// Takes the alternative filters for each element, and returns the `codeFilter` list of each
/// DataRequirement.
///
/// All filters of one DataRequirement must hold, so alternatives need a requirement each. That is
/// done only for the first element that has alternatives. Later ones are left unfiltered, which
/// asks for more data than the logic uses, and never for less.
fn code_filters_per_requirement(filters_by_element: Vec<Vec<Value>>) -> Vec<Vec<Value>> {
    let mut shared = Vec::new();
    let mut alternatives = Vec::new();
    for filters in filters_by_element {
        if filters.len() == 1 {
            shared.extend(filters);
        } else if alternatives.is_empty() {
            alternatives = filters;
        }
    }

    if alternatives.is_empty() {
        return vec![shared];
    }
    alternatives
        .into_iter()
        .map(|alternative| [&[alternative], shared.as_slice()].concat())
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn requirements(filters_by_element: Value) -> Value {
        let filters_by_element = serde_json::from_value(filters_by_element).unwrap();
        json!(code_filters_per_requirement(filters_by_element))
    }

    #[test]
    fn a_retrieve_with_no_usable_filter_is_still_a_requirement() {
        assert_eq!(requirements(json!([[]])), json!([[]]));
    }

    #[test]
    fn each_alternative_gets_a_requirement_with_the_shared_filters() {
        let result = requirements(json!([["status"], ["a", "b"]]));
        assert_eq!(result, json!([["a", "status"], ["b", "status"]]));
    }

    #[test]
    fn alternatives_for_a_second_element_are_dropped() {
        let result = requirements(json!([["a", "b"], ["x", "y"]]));
        assert_eq!(result, json!([["a"], ["b"]]));
    }
}
