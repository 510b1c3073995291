//! Which parameters each operation takes. Any other is refused, since passing over one would change the result.

use super::{Form, Step};
use crate::error::{Error, Result};
use crate::fhir::{Input, Parameters, Pins};
use crate::text::{closest, quote};

#[derive(Clone)]
pub enum Operation {
    Package(Form),
    DataRequirements,
    LicenseRequirements,
    Resolve,
    InferManifest,
    Diff,
    Lifecycle(Step),
}

pub struct Request {
    pub operation: Operation,
    /// Those of the path.
    pub resource_type: Option<String>,
    pub id: Option<String>,
    pub parameters: Parameters,
    /// The header `X-Manifest`.
    pub manifest: Option<String>,
    /// The `versionId`s of the header `If-Match`.
    pub if_match: Vec<String>,
}

#[derive(Clone, Copy)]
enum Takes {
    Text,
    Texts,
    Structure,
    Structures,
    Either,
}

use Takes::{Either, Structure, Structures, Text, Texts};

type Table = &'static [(&'static str, Takes)];

const GENERAL: Table = &[("_format", Text), ("_pretty", Text)];
const MANIFEST: Table = &[("manifest", Either), ("manifestParameters", Structure)];
const TARGET: Table = &[
    ("id", Text),
    ("url", Text),
    ("canonical", Text),
    ("version", Text),
    ("identifier", Either),
];
const TRACING: Table = &[
    ("resource", Structure),
    ("include-components", Text),
    ("include-dependencies", Text),
    ("include", Texts),
    ("exclude", Texts),
    ("includeUri", Texts),
    ("excludeUri", Texts),
    ("excludePackageId", Texts),
];
const ENDPOINTS: Table = &[
    ("artifactEndpointConfiguration", Structures),
    ("contentEndpoint", Either),
    ("terminologyEndpoint", Either),
];
const PACKAGE: Table = &[
    ("capability", Texts),
    ("terminologyCapabilities", Structure),
    ("offset", Text),
    ("count", Text),
    ("packageOnly", Text),
    ("bundleType", Text),
    ("requestMethod", Text),
    ("usePut", Text),
    ("errorBehavior", Text),
    ("packageName", Text),
    ("packageVersion", Text),
];
const LOGIC: Table = &[
    ("expression", Texts),
    ("parameters", Structure),
    ("periodStart", Text),
    ("periodEnd", Text),
];
const RESOLVE: Table = &[
    ("canonical", Text),
    ("url", Text),
    ("resourceType", Text),
    ("sourceCanonical", Text),
    ("sourceReference", Text),
    ("duplicateBehavior", Text),
];
const INFER: Table = &[
    ("library", Structure),
    ("resource", Structure),
    ("v1Compatible", Text),
];
const DIFF: Table = &[
    ("source", Text),
    ("target", Text),
    ("compareComputable", Text),
    ("compareExecutable", Text),
];
const RELEASE: Table = &[
    ("releaseVersion", Text),
    ("versionBehavior", Text),
    ("releaseDate", Text),
    ("releaseLabel", Text),
    ("requireVersionSpecificReferences", Text),
    ("requireActiveReferences", Text),
    ("experimentalBehavior", Text),
    ("requireNonExperimental", Text),
    ("latestFromTxServer", Text),
];
const ASSESSMENT: Table = &[
    ("artifactAssessmentType", Text),
    ("artifactAssessmentSummary", Text),
    ("artifactAssessmentTarget", Text),
    ("artifactAssessmentRelatedArtifact", Either),
    ("artifactAssessmentAuthor", Either),
];

impl Operation {
    fn parameters(&self) -> impl Iterator<Item = (&'static str, Takes)> {
        let tables: &[Table] = match self {
            Self::Package(_) => &[GENERAL, MANIFEST, TARGET, TRACING, ENDPOINTS, PACKAGE],
            Self::DataRequirements | Self::LicenseRequirements => {
                &[GENERAL, MANIFEST, TARGET, TRACING, ENDPOINTS, LOGIC]
            }
            Self::Resolve => &[GENERAL, MANIFEST, RESOLVE],
            Self::InferManifest => &[GENERAL, TARGET, INFER],
            Self::Diff => &[GENERAL, MANIFEST, ENDPOINTS, DIFF],
            Self::Lifecycle(Step::Draft) => &[GENERAL, TARGET, &[("draftVersion", Text)]],
            Self::Lifecycle(Step::Release) => &[GENERAL, MANIFEST, TARGET, ENDPOINTS, RELEASE],
            Self::Lifecycle(Step::Approve) => {
                &[GENERAL, TARGET, ASSESSMENT, &[("approvalDate", Text)]]
            }
            Self::Lifecycle(Step::Review) => &[
                GENERAL,
                TARGET,
                ASSESSMENT,
                &[("reviewDate", Text), ("reviewer", Either)],
            ],
            Self::Lifecycle(_) => &[GENERAL, TARGET],
        };
        tables.iter().copied().flatten().copied()
    }
}

impl Request {
    pub fn plain(operation: Operation) -> Self {
        let (resource_type, id, parameters, manifest, if_match) = Default::default();
        Self {
            operation,
            resource_type,
            id,
            parameters,
            manifest,
            if_match,
        }
    }

    pub(super) fn check(&self) -> Result<()> {
        let mut names: Vec<_> = self.parameters.names().collect();
        names.sort_unstable();
        names.into_iter().try_for_each(|name| self.check_one(name))
    }

    fn check_one(&self, name: &str) -> Result<()> {
        let takes_pins = self
            .operation
            .parameters()
            .any(|(known, _)| known == "manifest");
        let is_pin = takes_pins && Pins::is_parameter(name);
        let known = self
            .operation
            .parameters()
            .find(|(known, _)| *known == name)
            .map(|(_, takes)| takes);
        let Some(takes) = known.or(is_pin.then_some(Texts)) else {
            let names = || {
                self.operation
                    .parameters()
                    .map(|(known, _)| known)
                    .filter(|known| !known.starts_with('_'))
            };
            let advice = match closest(name, names()) {
                Some(meant) => format!("did you mean {meant}?"),
                None => format!(
                    "use {}one of {}",
                    if takes_pins { "a pin, or " } else { "" },
                    Vec::from_iter(names()).join(", ")
                ),
            };
            return Err(Error::invalid(format!(
                "this operation has no parameter {}; {advice}",
                quote(name)
            )));
        };
        let (given, texts) = (
            self.parameters.all(name),
            Vec::from_iter(self.parameters.texts(name)),
        );
        let is_one = given.len() == 1
            || (texts.len() == given.len() && texts.iter().all(|text| *text == texts[0]));
        let fault = match takes {
            Text | Texts if given.iter().any(|input| matches!(input, Input::Json(_))) => {
                "is a plain value; send it as valueString"
            }
            Structure | Structures if !texts.is_empty() => {
                "is not a plain value; POST it in a Parameters"
            }
            Text | Structure | Either if !is_one => "is given more than once; keep one",
            _ => return Ok(()),
        };
        Err(Error::invalid(format!("the parameter {name} {fault}")))
    }

    /// The values of a parameter that repeats, or that has commas between them.
    pub(super) fn codes(&self, name: &str) -> impl Iterator<Item = &str> {
        self.parameters
            .texts(name)
            .flat_map(|list| list.split(','))
            .map(str::trim)
            .filter(|code| !code.is_empty())
    }

    /// The value of a parameter that is one of these, in any letter case.
    pub(super) fn choice(
        &self,
        name: &str,
        choices: &[&'static str],
    ) -> Result<Option<&'static str>> {
        self.parameters
            .text(name)
            .map(|given| one_of(name, given, choices))
            .transpose()
    }
}

pub fn one_of(name: &str, given: &str, choices: &[&'static str]) -> Result<&'static str> {
    choices
        .iter()
        .copied()
        .find(|choice| choice.eq_ignore_ascii_case(given))
        .ok_or_else(|| {
            Error::invalid(format!(
                "the parameter {name} is {}; write one of {}",
                quote(given),
                choices.join(", ")
            ))
        })
}
