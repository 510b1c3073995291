//! A resource's terms.

use std::borrow::Cow;
use std::collections::HashSet;

use sha2::{Digest, Sha256};
use unicode_normalization::UnicodeNormalization;

use super::{Kind, SearchParameter, Span, Terms, fold, quantities, words};
use crate::fhir::{Canonical, Members, Nature, Outline, Raw, ResourceHead};

pub(super) const DEPENDENCY: &str = "_dependency";
/// The words of what a resource is called.
pub(super) const LABEL: &str = "_label";
pub(super) const TESTED: &str = "_tested";
/// The system of a plain code, which is whichever one a search names.
pub(super) const ANY_SYSTEM: &str = "*";

pub(super) fn modified(name: &str, modifier: &str) -> String {
    format!("{name}:{modifier}")
}

/// Stands for a text that must match exactly, however long it is.
pub(super) fn fingerprint(text: &str) -> String {
    let composed = if text.is_ascii() {
        Cow::Borrowed(text)
    } else {
        text.nfc().collect()
    };
    hex::encode(&Sha256::digest(composed.trim().as_bytes())[..12])
}

impl Terms {
    pub fn of(head: &ResourceHead, resource: &Members<'_>, outline: &Outline) -> Self {
        let mut terms = Self::default();
        terms.add(&["_type", &head.resource_type]);
        for parameter in SearchParameter::all_for(Some(&head.resource_type)) {
            terms.add_parameter(parameter, head, resource);
        }
        if Nature::of(&head.resource_type) != Nature::Other {
            outline
                .dependencies()
                .for_each(|other| terms.add_canonical(DEPENDENCY, other));
        }
        let mut label = HashSet::new();
        for text in [&head.title, &head.name, &head.id].into_iter().flatten() {
            words::collect_plain(
                &format!("{text} {}", words::split_at_capitals(text)),
                &mut label,
            );
        }
        label.iter().for_each(|word| terms.add(&[LABEL, word]));
        outline
            .tests
            .iter()
            .for_each(|tested| terms.add(&[TESTED, &tested.url]));
        terms
    }

    fn add_parameter(
        &mut self,
        parameter: &SearchParameter,
        head: &ResourceHead,
        resource: &Members<'_>,
    ) {
        let name = parameter.name;
        match parameter.kind {
            Kind::Url => head.url.iter().for_each(|url| self.add(&[name, url])),
            Kind::Version => head
                .version
                .iter()
                .for_each(|version| self.add(&[name, version])),
            Kind::Status => head.status.iter().for_each(|status| {
                self.add(&[name, status, "http://hl7.org/fhir/publication-status"])
            }),
            Kind::Systems => Canonical::systems_of(resource)
                .iter()
                .for_each(|system| self.add_canonical(name, system)),
            Kind::Codes => self.add_codes(name, head, resource),
            Kind::Words => self.add_words(parameter, resource),
            kind => parameter.paths.iter().for_each(|path| {
                resource.select(path, &mut |value| self.add_value(name, kind, value))
            }),
        }
    }

    fn add_value(&mut self, name: &str, kind: Kind, value: Raw<'_>) {
        let members = value.members();
        let context_type = || {
            tokens(members.get("code").unwrap_or(Raw("")))
                .into_iter()
                .next()
                .unwrap_or_default()
        };
        match kind {
            Kind::String => value.text().iter().for_each(|text| {
                self.add(&[name, &fold(text)]);
                self.add(&[&modified(name, "exact"), &fingerprint(text)]);
            }),
            Kind::Token => {
                tokens(value)
                    .iter()
                    .for_each(|[code, system]| self.add(&[name, code, system]));
                for path in ["text", "display", "coding display", "type text"] {
                    members.select(path, &mut |label| self.add_label(name, label.text()));
                }
            }
            Kind::Date => {
                let bound = |key| Span::parse(&members.text(key)?);
                let span = value.text().map_or_else(
                    || Span::between(bound("start"), bound("end")),
                    |text| Span::parse(&text),
                );
                span.map(Span::parts)
                    .iter()
                    .for_each(|[start, end]| self.add(&[name, start, end]));
            }
            Kind::Canonical => Canonical::read(value)
                .iter()
                .for_each(|canonical| self.add_canonical(name, canonical)),
            Kind::TypedToken => {
                let [type_code, type_system] = context_type();
                let values = members
                    .get("valueCodeableConcept")
                    .map(tokens)
                    .unwrap_or_default();
                values.iter().for_each(|[code, system]| {
                    self.add(&[name, &type_code, &type_system, code, system])
                });
            }
            Kind::Quantity | Kind::TypedQuantity => {
                quantities::parts(&members)
                    .iter()
                    .for_each(|[low, high, system, code, unit]| {
                        let [type_code, type_system] = context_type();
                        self.add(&[
                            name,
                            &type_code,
                            &type_system,
                            low,
                            high,
                            system,
                            code,
                            unit,
                        ]);
                    })
            }
            _ => {}
        }
    }

    fn add_label(&mut self, name: &str, label: Option<Cow<'_, str>>) {
        label
            .iter()
            .for_each(|label| self.add(&[&modified(name, "text"), &fold(label)]));
    }

    fn add_canonical(&mut self, name: &str, canonical: &Canonical) {
        self.add(&[
            name,
            &canonical.url,
            canonical.version.as_deref().unwrap_or_default(),
        ]);
    }

    fn add_codes(&mut self, name: &str, head: &ResourceHead, resource: &Members<'_>) {
        let mut add = |concept: Raw<'_>, system: Option<&str>| {
            let concept = concept.members();
            let own_system = concept.text("system");
            concept.text("code").iter().for_each(|code| {
                self.add(&[
                    name,
                    code,
                    own_system.as_deref().or(system).unwrap_or_default(),
                ])
            });
            self.add_label(name, concept.text("display"));
        };
        resource.select("concept+", &mut |concept| add(concept, head.url.as_deref()));
        resource.select("expansion contains+", &mut |concept| add(concept, None));
        resource.select("compose include", &mut |include| {
            let include = include.members();
            include.select("concept", &mut |concept| {
                add(concept, include.text("system").as_deref())
            });
        });
    }

    fn add_words(&mut self, parameter: &SearchParameter, resource: &Members<'_>) {
        let mut found = HashSet::new();
        let mut take = |value: Raw<'_>| words::collect(value, &mut found);
        if parameter.paths.is_empty() {
            resource
                .0
                .iter()
                .flat_map(|(_, value)| crate::fhir::json::string_values(value.0))
                .map(Raw)
                .for_each(&mut take);
        }
        parameter
            .paths
            .iter()
            .for_each(|path| resource.select(path, &mut take));
        found
            .iter()
            .for_each(|word| self.add(&[parameter.name, word]));
    }
}

/// The code and system of a plain code, a Coding, an Identifier, or each coding of a CodeableConcept.
fn tokens(value: Raw<'_>) -> Vec<[Cow<'_, str>; 2]> {
    if let Some(code) = value.text() {
        return vec![[code, ANY_SYSTEM.into()]];
    }
    let codings = value
        .members()
        .get("coding")
        .map_or_else(|| vec![value], Raw::items);
    let token = |coding: Members<'_>| {
        Some([
            coding
                .text("code")
                .or_else(|| coding.text("value"))?
                .into_owned()
                .into(),
            coding
                .text("system")
                .unwrap_or_default()
                .into_owned()
                .into(),
        ])
    };
    codings
        .into_iter()
        .filter_map(|coding| token(coding.members()))
        .collect()
}
