//! Applies concept maps to codes, and writes the matches as the parameters of `$translate`.

use bytes::Bytes;

use super::input::{TranslationDirection, TranslationInput};
use super::maps::require_map;
use crate::error::Result;
use crate::fhir::{Canonical, ParametersWriter, Release};
use crate::terminology::evaluation::EvaluationContext;
use crate::terminology::issues::Issue;
use crate::terminology::model::{
    AttributeValue, Coding, ConceptMap, Mapping, MappingGroup, UnmappedRule,
};

/// How often a code may be passed on by maps that leave what they lack to another map.
const MAX_HANDOVERS: usize = 10;

/// Collects the matches of one request.
pub struct Translator<'a> {
    context: EvaluationContext<'a>,
    input: &'a TranslationInput<'a>,
    /// The values that the caller knows other attributes to have.
    dependencies: Vec<AttributeValue>,
    matches: ParametersWriter,
    /// Whether some match is a translation, and does not merely say that there is none.
    has_translation: bool,
}

impl<'a> Translator<'a> {
    pub fn new(
        context: EvaluationContext<'a>,
        input: &'a TranslationInput<'a>,
        dependencies: Vec<AttributeValue>,
    ) -> Self {
        Self {
            context,
            input,
            dependencies,
            matches: ParametersWriter::default(),
            has_translation: false,
        }
    }

    /// Adds the matches that a map has for a coding.
    pub fn apply(&mut self, map: &ConceptMap, coding: &Coding) -> Result<()> {
        self.apply_after_handovers(map, coding, 0)
    }

    /// The JSON of the operation's Parameters.
    pub fn finish(self) -> Bytes {
        let mut output = ParametersWriter::default();
        output.add("result", "valueBoolean", self.has_translation);
        if !self.has_translation {
            let codes: Vec<_> = self.input.codings.iter().map(Coding::to_string).collect();
            let message = format!("No concept map here has a match for {}", codes.join(" or "));
            output.add("message", "valueString", message);
        }
        output.append(self.matches);
        output.finish()
    }

    fn apply_after_handovers(
        &mut self,
        map: &ConceptMap,
        coding: &Coding,
        handovers: usize,
    ) -> Result<()> {
        self.context.deadline().check()?;
        for group in &map.groups {
            if !self.is_relevant(group, coding) {
                continue;
            }
            if self.input.direction == TranslationDirection::Forward {
                self.add_targets(map, group, coding, handovers)?;
            } else {
                self.add_sources(map, group, coding);
            }
        }
        Ok(())
    }

    /// Whether a group leads from the coding's system to the system that results are wanted in.
    fn is_relevant(&self, group: &MappingGroup, coding: &Coding) -> bool {
        let (from, to) = match self.input.direction {
            TranslationDirection::Forward => (&group.source, &group.target),
            _ => (&group.target, &group.source),
        };
        let versions_agree = match (&coding.version, &from.version) {
            (Some(given), Some(stated)) => given == stated,
            _ => true,
        };
        versions_agree
            && coding
                .system
                .as_ref()
                .is_none_or(|system| *system == from.url)
            && self
                .input
                .result_system
                .is_none_or(|system| system == to.url)
    }

    /// Adds the mappings that have the coding as their source, or else the group's fallback.
    fn add_targets(
        &mut self,
        map: &ConceptMap,
        group: &MappingGroup,
        coding: &Coding,
        handovers: usize,
    ) -> Result<()> {
        let mappings = group.mappings_of(&coding.code);
        if !mappings.is_empty() {
            for mapping in mappings {
                self.add_match(map, group, mapping);
            }
            return Ok(());
        }

        match &group.unmapped {
            None => {}
            Some(UnmappedRule::Fixed(mapping)) => self.add_match(map, group, mapping),
            Some(UnmappedRule::SameCode(equivalence)) => {
                let mapping = Mapping::plain(&coding.code, Some(&coding.code), *equivalence);
                self.add_match(map, group, &mapping);
            }
            Some(UnmappedRule::OtherMap(reference)) => {
                if handovers == MAX_HANDOVERS {
                    let reason = "concept maps pass the code on in a circle, or more than 10 times";
                    return Err(Issue::too_costly(reason).into());
                }
                let other_map = require_map(&self.context, reference)?;
                self.apply_after_handovers(&other_map, coding, handovers + 1)?;
            }
        }
        Ok(())
    }

    /// Adds the mappings that have the coding as their target.
    fn add_sources(&mut self, map: &ConceptMap, group: &MappingGroup, coding: &Coding) {
        for mapping in &group.mappings {
            if mapping.target_code.as_ref() == Some(&coding.code) {
                self.add_match(map, group, mapping);
            }
        }
    }

    fn add_match(&mut self, map: &ConceptMap, group: &MappingGroup, mapping: &Mapping) {
        if mapping
            .depends_on
            .iter()
            .any(|condition| self.contradicts(condition))
        {
            return;
        }

        let direction = self.input.direction;
        let source = (direction != TranslationDirection::Forward)
            .then(|| coding_in(&group.source, &mapping.source_code, None));
        let (concept, equivalence) = if direction == TranslationDirection::Reverse {
            (source.clone(), mapping.equivalence.reversed())
        } else {
            (target_coding(group, mapping), mapping.equivalence)
        };
        self.has_translation |= concept.is_some() && equivalence.is_match();

        let is_r5 = self.context.release >= Release::R5;
        let mut parts = ParametersWriter::default();
        if is_r5 {
            parts.add("relationship", "valueCode", equivalence.r5_code());
        } else {
            parts.add("equivalence", "valueCode", equivalence.r4_code());
        }
        parts.add_some("concept", "valueCoding", concept);
        parts.add_some("source", "valueCoding", source);

        let attribute_name = if is_r5 { "attribute" } else { "element" };
        let value_name = if is_r5 { "value" } else { "concept" };
        for product in &mapping.products {
            let mut product_parts = ParametersWriter::default();
            product_parts.add(attribute_name, "valueUri", &product.attribute);
            product_parts.add(value_name, &product.value_key, &product.value);
            parts.add_parts("product", product_parts);
        }

        if map.metadata.has_url() {
            parts.add("originMap", "valueCanonical", map.metadata.to_string());
        }
        self.matches.add_parts("match", parts);
    }

    /// A condition only fails if the caller gave values for its attribute, and none is its value.
    fn contradicts(&self, condition: &AttributeValue) -> bool {
        let mut known = self.dependencies.iter();
        known.any(|dependency| dependency.attribute == condition.attribute)
            && !self.dependencies.contains(condition)
    }
}

fn target_coding(group: &MappingGroup, mapping: &Mapping) -> Option<Coding> {
    let code = mapping.target_code.as_deref()?;
    Some(coding_in(
        &group.target,
        code,
        mapping.target_display.as_deref(),
    ))
}

fn coding_in(system: &Canonical, code: &str, display: Option<&str>) -> Coding {
    Coding {
        system: Some(system.url.clone()).filter(|url| !url.is_empty()),
        version: system.version.clone(),
        code: code.to_owned(),
        display: display.map(str::to_owned),
    }
}
