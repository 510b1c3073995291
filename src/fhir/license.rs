//! The licence that a resource or its package states, and how one is put on a copy of a resource.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::editor::ObjectEditor;
use super::raw::{RawJson, RawObject};

const CODE_URL: &str = "http://hl7.org/fhir/uv/crmi/StructureDefinition/crmi-license";
const DETAIL_URL: &str = "http://hl7.org/fhir/uv/crmi/StructureDefinition/crmi-license-detail";

/// A licence as CRMI's two extensions give it. The default is an unknown licence.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct License {
    /// An SPDX identifier, or `not-open-source`.
    pub code: Option<String>,
    /// Further terms, in Markdown.
    pub detail: Option<String>,
}

impl License {
    /// The licence that a resource itself states.
    pub fn of(resource_type: &str, resource: &RawObject<'_>) -> Self {
        let meta = resource
            .get("meta")
            .map(|meta| meta.members())
            .unwrap_or_default();
        // An extension on `meta` wins over one on the resource.
        let from_extension = |url_suffixes: [&str; 2]| {
            first_extension(&meta, url_suffixes)
                .or_else(|| first_extension(resource, url_suffixes))?
                .trimmed()
        };

        let own_code = match resource_type {
            "ImplementationGuide" => resource.trimmed("license"),
            _ => None,
        };
        Self {
            code: own_code.or_else(|| from_extension(["/crmi-license", "/artifact-license"])),
            detail: from_extension(["/crmi-license-detail", "/artifact-license-detail"]),
        }
    }

    /// Reads the member `license` of a `package.json`, in any form that npm has had.
    pub fn of_npm(member: &Value) -> Self {
        let text = member
            .as_str()
            .or_else(|| member["type"].as_str())
            .unwrap_or_default();
        match text.trim() {
            "" => Self::default(),
            "UNLICENSED" => Self::of_code("not-open-source"),
            pointer if pointer.starts_with("SEE LICENSE") => Self {
                code: None,
                detail: Some(pointer.to_owned()),
            },
            code => Self::of_code(code),
        }
    }

    fn of_code(code: &str) -> Self {
        Self {
            code: Some(code.to_owned()),
            detail: None,
        }
    }

    pub fn is_unknown(&self) -> bool {
        *self == Self::default()
    }

    /// Adds this licence to a resource. Only `meta` changes, so the resource's hash still holds.
    pub fn add_to(&self, resource: &mut ObjectEditor<'_>) {
        resource.change_meta(|meta| {
            if let Some(code) = &self.code {
                meta.push("extension", json!({ "url": CODE_URL, "valueCode": code }));
            }
            if let Some(detail) = &self.detail {
                meta.push(
                    "extension",
                    json!({ "url": DETAIL_URL, "valueMarkdown": detail }),
                );
            }
        });
    }
}

fn first_extension<'a>(element: &RawObject<'a>, url_suffixes: [&str; 2]) -> Option<RawJson<'a>> {
    url_suffixes
        .iter()
        .find_map(|suffix| element.extension(suffix))
}
