//! The settings of OpenID Connect issuers whose tokens are accepted: identity providers for people,
//! and CI services for trusted publishing.

use std::collections::BTreeMap;
use std::path::PathBuf;

use globset::{Glob, GlobMatcher};
use jsonwebtoken::{Algorithm, AlgorithmFamily};
use serde::{Deserialize, Serialize, Serializer};
use toml::Spanned;

use super::addresses::BaseUrl;
use super::principal::TeamName;
use super::setting_error::SettingError;
use crate::error::{Error, Result};
use crate::package::NamePattern;

/// The prefixes of `team:NAME` and of the names of CI jobs, which no issuer may have as its name.
const RESERVED_ISSUER_NAMES: [&str; 2] = ["team", "ci"];

/// The claims that a job of any project on a CI service can give the value that it likes.
const CLAIMS_THAT_ANY_JOB_CAN_HAVE: &[&str] = &[
    "aud",
    "iss",
    "ref",
    "ref_type",
    "ref_protected",
    "base_ref",
    "head_ref",
    "environment",
    "event_name",
    "pipeline_source",
    "workflow",
    "repository_visibility",
    "project_visibility",
    "runner_environment",
];

/// One `[[issuers]]` section: an identity provider whose tokens are accepted on every route.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct IssuerSettings {
    name: Spanned<String>,
    pub url: BaseUrl,
    /// The `aud` claim that a token must have.
    pub audience: String,
    #[serde(default, skip_serializing_if = "AllowedAlgorithms::is_default")]
    pub algorithms: AllowedAlgorithms,
    /// A file with certificate authorities to trust for this issuer.
    pub ca_file: Option<PathBuf>,
    /// If this is set, people can log in to the web pages through this issuer.
    pub client_id: Option<String>,
    /// The environment variable that holds the client secret.
    pub client_secret_env: Option<String>,
    /// The OAuth scope that a login asks for.
    pub scope: Option<String>,
    /// The claim that has the user's name.
    pub username_claim: Option<String>,
    /// The claim that lists the user's groups.
    pub teams_claim: Option<String>,
    /// The team that each of those groups stands for. Unset, a group's name is the team's.
    pub teams: Option<BTreeMap<String, TeamName>>,
}

impl IssuerSettings {
    /// Returns the issuer's name in lower case. Its users are known as `name:user`.
    pub fn name(&self) -> String {
        self.name.get_ref().trim().to_lowercase()
    }

    /// Checks this section, given those that come before it in the file.
    pub(super) fn check(&self, earlier: &[Self]) -> Result<(), SettingError> {
        match self.find_problem(earlier) {
            Some(problem) => Err(SettingError {
                span: self.name.span(),
                message: format!("the issuer {:?} {problem}", self.name()),
            }),
            None => Ok(()),
        }
    }

    /// Says what is wrong with this section, as a sentence without its subject.
    fn find_problem(&self, earlier: &[Self]) -> Option<&'static str> {
        let name = self.name();
        if name.is_empty() || name.contains(|c: char| !c.is_alphanumeric() && c != '-') {
            return Some("needs a name of letters, digits and dashes");
        }
        if RESERVED_ISSUER_NAMES.contains(&name.as_str())
            || earlier.iter().any(|other| other.name() == name)
        {
            return Some("has a name that is taken; rename it");
        }
        if self.teams.is_some() && self.teams_claim.is_none() {
            return Some("has teams, and needs teams_claim to say where they are found");
        }
        None
    }
}

/// One `[[trusted_publishers]]` section: CI jobs that may publish with no stored secret.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TrustedPublisher {
    /// The packages that the jobs may publish.
    #[serde(rename = "match")]
    pub pattern: NamePattern,
    pub issuer: BaseUrl,
    /// The `aud` claim that a token must have.
    pub audience: String,
    #[serde(default, skip_serializing_if = "AllowedAlgorithms::is_default")]
    pub algorithms: AllowedAlgorithms,
    /// A file with certificate authorities to trust for the issuer.
    pub ca_file: Option<PathBuf>,
    claims: Spanned<BTreeMap<String, ClaimPattern>>,
}

impl TrustedPublisher {
    /// Returns each claim that a job's token must have, with the pattern that its value must match.
    pub fn claims(&self) -> impl Iterator<Item = (&str, &GlobMatcher)> {
        self.claims
            .get_ref()
            .iter()
            .map(|(claim, pattern)| (claim.as_str(), &pattern.matcher))
    }

    /// Checks that some claim ties the jobs to a project. A public CI service gives a token for any
    /// audience to anyone who asks, so without such a claim anyone could publish.
    pub(super) fn check(&self) -> Result<(), SettingError> {
        for (claim, pattern) in self.claims() {
            let has_fixed_start = !pattern.glob().glob().starts_with('*');
            if has_fixed_start && !CLAIMS_THAT_ANY_JOB_CAN_HAVE.contains(&claim) {
                return Ok(());
            }
        }

        let message = "these claims would admit every job of the issuer that chose to have them; \
                       name the project, as in { repository = \"acme/guide\" }";
        Err(SettingError {
            span: self.claims.span(),
            message: message.to_owned(),
        })
    }
}

/// The signature algorithms that an issuer's tokens may use. The default, an empty list, stands for
/// all that use a public key.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(try_from = "Vec<Algorithm>")]
pub struct AllowedAlgorithms(Vec<Algorithm>);

impl AllowedAlgorithms {
    /// Whether a token that is signed with this algorithm may be accepted.
    pub fn allows(&self, algorithm: Algorithm) -> bool {
        uses_public_key(algorithm) && (self.is_default() || self.0.contains(&algorithm))
    }

    fn is_default(&self) -> bool {
        self.0.is_empty()
    }
}

/// An algorithm with a shared secret is never allowed, since an issuer's public key could be passed
/// off as that secret.
fn uses_public_key(algorithm: Algorithm) -> bool {
    algorithm.family() != AlgorithmFamily::Hmac
}

impl TryFrom<Vec<Algorithm>> for AllowedAlgorithms {
    type Error = Error;

    fn try_from(listed: Vec<Algorithm>) -> Result<Self> {
        if listed.is_empty() || !listed.iter().copied().all(uses_public_key) {
            return Err(Error::invalid(
                "name algorithms that use a public key, as in [\"RS256\"]",
            ));
        }
        Ok(Self(listed))
    }
}

/// The value that a claim must have. `*` stands for any text, and all else for itself.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct ClaimPattern {
    /// The pattern as it stands in the file.
    written: String,
    matcher: GlobMatcher,
}

impl TryFrom<String> for ClaimPattern {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        let literal_parts: Vec<_> = text
            .split('*')
            .map(|part| globset::escape(part).replace('\\', r"\\"))
            .collect();
        // In a glob `**` has a meaning of its own, which is not wanted here.
        let glob_text = literal_parts.join("*").replace("**", "*");
        let glob = Glob::new(&glob_text).map_err(|error| Error::invalid(error.to_string()))?;
        Ok(Self {
            written: text,
            matcher: glob.compile_matcher(),
        })
    }
}

impl Serialize for ClaimPattern {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.written)
    }
}
