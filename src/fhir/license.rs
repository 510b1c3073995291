//! The licence that a resource states, and how one is put on a copy.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::{Edit, Members};

const CODE_URL: &str = "http://hl7.org/fhir/uv/crmi/StructureDefinition/crmi-license";
const DETAIL_URL: &str = "http://hl7.org/fhir/uv/crmi/StructureDefinition/crmi-license-detail";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct License {
    /// From SPDX, or `not-open-source`.
    pub code: Option<String>,
    pub detail: Option<String>,
}

impl License {
    pub fn of(resource_type: &str, resource: &Members<'_>) -> Self {
        let meta = resource
            .get("meta")
            .map(|meta| meta.members())
            .unwrap_or_default();
        let stated = |names: [&str; 2]| {
            let value = [&meta, resource]
                .iter()
                .find_map(|within| names.iter().find_map(|name| within.extension(name)))?;
            Some(value.text()?.trim().to_owned()).filter(|text| !text.is_empty())
        };
        let of_guide = resource
            .trimmed("license")
            .filter(|_| resource_type == "ImplementationGuide");
        Self {
            code: of_guide.or_else(|| stated(["/crmi-license", "/artifact-license"])),
            detail: stated(["/crmi-license-detail", "/artifact-license-detail"]),
        }
    }

    /// From the member `license` of a `package.json`, in any form that npm has had.
    pub fn of_npm(member: &Value) -> Self {
        let text = member
            .as_str()
            .or_else(|| member["type"].as_str())
            .map(str::trim)
            .filter(|text| !text.is_empty());
        match text {
            Some("UNLICENSED") => Self {
                code: Some("not-open-source".to_owned()),
                detail: None,
            },
            Some(pointer) if pointer.starts_with("SEE LICENSE") => Self {
                code: None,
                detail: Some(pointer.to_owned()),
            },
            code => Self {
                code: code.map(str::to_owned),
                detail: None,
            },
        }
    }

    pub fn is_unknown(&self) -> bool {
        *self == Self::default()
    }

    /// Only `meta` changes, so the resource's hash still holds.
    pub fn stamp(&self, resource: &mut Edit<'_>) {
        let code = self
            .code
            .iter()
            .map(|code| json!({ "url": CODE_URL, "valueCode": code }));
        let detail = self
            .detail
            .iter()
            .map(|detail| json!({ "url": DETAIL_URL, "valueMarkdown": detail }));
        resource.change_meta(|meta| {
            code.chain(detail)
                .for_each(|extension| meta.push("extension", &extension))
        });
    }
}
