//! Reads names and teams from the claims of an OpenID Connect token that has been verified.

use std::collections::BTreeSet;

use serde_json::Value;

use super::caller::FederatedUser;
use super::errors::unauthenticated;
use crate::config::IssuerSettings;
use crate::error::Result;
use crate::text::{quote, shorten};

/// The standard claim that names whom a token is about.
pub(super) const SUBJECT_CLAIM: &str = "sub";
const MAX_NAME_CHARS: usize = 256;

/// The user that the claims describe. A group that maps to no team is ignored.
pub(super) fn user_from_claims(claims: &Value, settings: &IssuerSettings) -> Result<FederatedUser> {
    let name_claim = settings.username_claim.as_deref().unwrap_or(SUBJECT_CLAIM);
    let name = name_from_claim(claims, name_claim)?;

    let groups = match &settings.teams_claim {
        Some(claim) => claim_values(claims, claim),
        None => Vec::new(),
    };
    let mut teams = BTreeSet::new();
    for group in groups {
        let team = match &settings.teams {
            Some(team_of_group) => team_of_group.get(&group).cloned(),
            None => group.parse().ok(),
        };
        if let Some(team) = team {
            teams.insert(team);
        }
    }

    Ok(FederatedUser {
        name: format!("{}:{name}", settings.name()),
        teams,
    })
}

/// A claim as a name that is safe to log. Of several values, the last counts.
pub(super) fn name_from_claim(claims: &Value, claim: &str) -> Result<String> {
    match claim_values(claims, claim).pop() {
        Some(name) if !name.is_empty() && !name.contains(char::is_control) => {
            Ok(shorten(&name, MAX_NAME_CHARS).into_owned())
        }
        _ => Err(unauthenticated(format!(
            "the token has no claim {} to name its holder",
            quote(claim)
        ))),
    }
}

/// A claim's value, or each item if it is an array, as text. If there is no claim with exactly this
/// name, dots in the name are read as a path, as in `realm_access.roles`.
pub(super) fn claim_values(claims: &Value, claim: &str) -> Vec<String> {
    let value = match claims.get(claim) {
        Some(value) => value,
        None => claim.split('.').fold(claims, |parent, key| &parent[key]),
    };
    let items = match value {
        Value::Array(items) => items.as_slice(),
        single => std::slice::from_ref(single),
    };
    items.iter().filter_map(scalar_text).collect()
}

fn scalar_text(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Bool(_) | Value::Number(_) => Some(value.to_string()),
        Value::Null | Value::Array(_) | Value::Object(_) => None,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_claim_with_dots_is_a_path_only_if_no_claim_has_that_name() {
        let claims = json!({
            "a.b": "exact",
            "a": { "b": "nested", "c": ["one", 2, true, null] },
        });
        assert_eq!(claim_values(&claims, "a.b"), ["exact"]);
        assert_eq!(claim_values(&claims, "a.c"), ["one", "2", "true"]);
        assert!(claim_values(&claims, "a.d.e").is_empty());
    }

    #[test]
    fn a_name_must_be_one_line_that_is_not_empty() {
        assert_eq!(
            name_from_claim(&json!({ "sub": "ada" }), "sub").unwrap(),
            "ada"
        );
        for claims in [json!({}), json!({ "sub": "" }), json!({ "sub": "a\nb" })] {
            assert!(name_from_claim(&claims, "sub").is_err(), "{claims}");
        }
    }
}
