//! The settings that say who is calling.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::path::PathBuf;
use std::str::FromStr;

use globset::{Glob, GlobMatcher};
use ipnet::IpNet;
use jsonwebtoken::{Algorithm, AlgorithmFamily};
use serde::{Deserialize, Serialize};
use toml::Spanned;

use super::file::Fault;
use super::{BaseUrl, Period, Principal, TeamName};
use crate::error::{Error, Result};
use crate::package::NamePattern;
use crate::text::quote;

const CLAIMS_THAT_ANY_JOB_CAN_HAVE: &str = "aud iss ref ref_type ref_protected base_ref head_ref environment event_name \
    pipeline_source workflow repository_visibility project_visibility runner_environment";

/// The `[auth]` section.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct AuthSettings {
    pub self_registration: bool,
    /// How long the token of an `npm login` works.
    pub login_lasts: Period,
    /// Only their `X-Forwarded-*` headers are believed.
    pub trusted_proxies: Vec<Network>,
}

impl Default for AuthSettings {
    fn default() -> Self {
        Self {
            self_registration: false,
            login_lasts: Period::seconds(90 * 24 * 3600),
            trusted_proxies: Vec::new(),
        }
    }
}

impl AuthSettings {
    pub fn trusts(&self, address: IpAddr) -> bool {
        self.trusted_proxies
            .iter()
            .any(|network| network.0.contains(&address.to_canonical()))
    }
}

/// An address, or a range such as `10.0.0.0/8`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Network(IpNet);

impl TryFrom<String> for Network {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        let network = text
            .trim()
            .parse()
            .or_else(|_| IpAddr::from_str(text.trim()).map(IpNet::from));
        network.map(Self).map_err(|_| {
            Error::invalid(format!(
                "{} is not an address; write one like \"10.0.0.0/8\"",
                quote(&text)
            ))
        })
    }
}

/// The `[fhir]` section. `access` and `write` are about the resources that are written over FHIR.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct FhirSettings {
    pub access: Vec<Principal>,
    pub write: Vec<Principal>,
    pub refuse_changed_resources: bool,
    pub cors_origins: Vec<String>,
    /// The only servers that a request may name as its endpoints.
    pub allowed_endpoints: Vec<BaseUrl>,
    /// Whether `$release` needs an approval that is not older than the draft.
    pub require_approval: bool,
}

/// The `[signing]` section.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct SigningSettings {
    /// Verifiers look for the keys below this address.
    pub issuer: BaseUrl,
    pub key_file: PathBuf,
    /// They sign no more, and are still published.
    #[serde(default)]
    pub earlier_key_files: Vec<PathBuf>,
}

impl Default for FhirSettings {
    fn default() -> Self {
        Self {
            access: vec![Principal::All],
            write: vec![Principal::Authenticated],
            refuse_changed_resources: false,
            cors_origins: vec!["*".to_owned()],
            allowed_endpoints: Vec::new(),
            require_approval: false,
        }
    }
}

/// One `[[issuers]]` section: an OpenID Connect provider whose tokens are taken on every route.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct IssuerSettings {
    name: Spanned<String>,
    pub url: BaseUrl,
    pub audience: String,
    #[serde(default, skip_serializing_if = "Algorithms::are_all")]
    pub algorithms: Algorithms,
    pub ca_file: Option<PathBuf>,
    /// With it, people can log in to the web pages through this issuer.
    pub client_id: Option<String>,
    pub client_secret_env: Option<String>,
    pub scope: Option<String>,
    pub username_claim: Option<String>,
    pub teams_claim: Option<String>,
    /// Values of that claim, each with the team that it stands for. Unset, each is a team's name.
    pub teams: Option<BTreeMap<String, TeamName>>,
}

/// One `[[trusted_publishers]]` section: CI jobs that may publish with no stored secret.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TrustedPublisher {
    #[serde(rename = "match")]
    pub pattern: NamePattern,
    pub issuer: BaseUrl,
    pub audience: String,
    #[serde(default, skip_serializing_if = "Algorithms::are_all")]
    pub algorithms: Algorithms,
    pub ca_file: Option<PathBuf>,
    claims: Spanned<BTreeMap<String, ClaimPattern>>,
}

/// The signature algorithms that are taken. By default, all that use a public key.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(try_from = "Vec<Algorithm>")]
pub struct Algorithms(Vec<Algorithm>);

/// What a claim must be. `*` stands for any text.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct ClaimPattern {
    written: String,
    matcher: GlobMatcher,
}

impl IssuerSettings {
    /// What the names of its users begin with, before a colon.
    pub fn name(&self) -> String {
        self.name.get_ref().trim().to_lowercase()
    }

    pub(super) fn check(&self, earlier: &[Self]) -> Result<(), Fault> {
        let name = self.name();
        let fault = if name.is_empty() || name.contains(|c: char| !c.is_alphanumeric() && c != '-')
        {
            "needs a name of letters, digits and dashes"
        } else if matches!(name.as_str(), "team" | "ci")
            || earlier.iter().any(|other| other.name() == name)
        {
            "has a name that is taken; rename it"
        } else if self.teams.is_some() && self.teams_claim.is_none() {
            "has teams, and needs teams_claim to say where they are found"
        } else {
            return Ok(());
        };
        Err(Fault {
            span: self.name.span(),
            message: format!("the issuer {name:?} {fault}"),
        })
    }
}

impl TrustedPublisher {
    pub fn claims(&self) -> impl Iterator<Item = (&str, &GlobMatcher)> {
        self.claims
            .get_ref()
            .iter()
            .map(|(claim, pattern)| (claim.as_str(), &pattern.matcher))
    }

    /// A public CI service gives a token for any audience to anyone who asks.
    pub(super) fn check(&self) -> Result<(), Fault> {
        let is_pinned = |pattern: &GlobMatcher| !pattern.glob().glob().starts_with('*');
        if self.claims().any(|(claim, pattern)| {
            is_pinned(pattern)
                && !CLAIMS_THAT_ANY_JOB_CAN_HAVE
                    .split(' ')
                    .any(|free| free == claim)
        }) {
            return Ok(());
        }
        let message = "these claims would admit every job of the issuer that chose to have them; name the project, as in { repository = \"acme/guide\" }";
        Err(Fault {
            span: self.claims.span(),
            message: message.to_owned(),
        })
    }
}

impl Algorithms {
    fn are_all(&self) -> bool {
        self.0.is_empty()
    }

    /// A shared secret is never taken, since a public key could be passed off as one.
    pub fn include(&self, algorithm: Algorithm) -> bool {
        algorithm.family() != AlgorithmFamily::Hmac
            && (self.0.is_empty() || self.0.contains(&algorithm))
    }
}

impl TryFrom<Vec<Algorithm>> for Algorithms {
    type Error = Error;

    fn try_from(listed: Vec<Algorithm>) -> Result<Self> {
        if listed.is_empty()
            || !listed
                .iter()
                .all(|algorithm| Self::default().include(*algorithm))
        {
            return Err(Error::invalid(
                "name algorithms that use a public key, as in [\"RS256\"]",
            ));
        }
        Ok(Self(listed))
    }
}

impl TryFrom<String> for ClaimPattern {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        let literal_parts: Vec<_> = text
            .split('*')
            .map(|part| globset::escape(part).replace('\\', r"\\"))
            .collect();
        let glob = Glob::new(&literal_parts.join("*").replace("**", "*"));
        Ok(Self {
            matcher: glob
                .map_err(|error| Error::invalid(error.to_string()))?
                .compile_matcher(),
            written: text,
        })
    }
}

impl Serialize for ClaimPattern {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.written)
    }
}
