//! Authoring artifacts, from draft to release.

mod diffs;
mod lifecycle;
mod reference_cases;
mod releases;
mod signing;

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::artifacts::related;
use crate::support::terms::{parameters, with};
use crate::support::{Reply, Send, Server, artifact};

impl Server {
    /// Posts an operation to the R4 base, as the administrator.
    pub fn author(&self, operation: &str, values: Value) -> Reply {
        self.as_admin(Method::POST, &format!("/fhir/r4/{operation}"))
            .json(&parameters(values))
            .reply()
    }

    /// How many changes have been made.
    fn records(&self) -> usize {
        self.run(&["audit", "--json"])
            .success()
            .out
            .matches("\"position\"")
            .count()
    }
}

/// `root`, which owns `part`, which owns the value set `leaf`.
fn family(status: &str) -> [Value; 3] {
    let owner = |id, owned| {
        artifact(
            "Library",
            id,
            json!({ "relatedArtifact": [related("owns", owned)] }),
        )
    };
    [
        owner("root", "part"),
        owner("part", "leaf"),
        artifact("ValueSet", "leaf", json!({})),
    ]
    .map(|member| with(member, json!({ "status": status })))
}

/// What the entries of this type in `relatedArtifact` refer to.
fn related_to(resource: &Value, relation: &str) -> Vec<String> {
    let entries = resource["relatedArtifact"].as_array().into_iter().flatten();
    entries
        .filter(|entry| entry["type"] == relation)
        .filter_map(|entry| Some(entry["resource"].as_str()?.to_owned()))
        .collect()
}
