//! Callers whom an OpenID Connect issuer vouches for: people on every route, and CI jobs that publish.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use moka::sync::Cache;
use serde_json::Value;

use super::caller::FederatedUser;
use super::keys::Issuer;
use super::{Access, Caller, Credentials, TokenOrder, TokenView, forbidden, unauthenticated};
use crate::config::{IssuerSettings, Period, Settings, TrustedPublisher};
use crate::error::Result;
use crate::package::{NamePattern, PackageName, Sha256};
use crate::store::{Actor, Holder};
use crate::text::{quote, shorten};

const JOB_TOKEN_LASTS: Period = Period::seconds(15 * 60);
const MAX_REMEMBERED: u64 = 4096;
const REMEMBERED_FOR: Duration = Duration::from_secs(60);
const MAX_NAME_CHARS: usize = 256;

pub(super) struct Federation {
    pub for_people: Vec<(IssuerSettings, Arc<Issuer>)>,
    /// Kept apart, since anyone can get a token from a public CI service.
    for_jobs: Vec<(TrustedPublisher, Arc<Issuer>)>,
    /// By the token's hash, with the second at which it expires.
    verified: Cache<Sha256, (Arc<FederatedUser>, i64)>,
}

pub(super) fn is_jwt(secret: &str) -> bool {
    secret.starts_with("ey") && secret.len() > 64 && secret.split('.').count() == 3
}

impl Federation {
    pub fn new(settings: &Settings) -> Result<Self> {
        let people = |own: &IssuerSettings| {
            own.client_secret_env
                .as_deref()
                .map(crate::uplink::secret_variable)
                .transpose()?;
            Ok((
                own.clone(),
                Issuer::new(
                    &own.url,
                    &own.audience,
                    &own.algorithms,
                    own.ca_file.as_deref(),
                )?,
            ))
        };
        let jobs = |own: &TrustedPublisher| {
            Ok((
                own.clone(),
                Issuer::new(
                    &own.issuer,
                    &own.audience,
                    &own.algorithms,
                    own.ca_file.as_deref(),
                )?,
            ))
        };
        Ok(Self {
            for_people: settings.issuers.iter().map(people).collect::<Result<_>>()?,
            for_jobs: settings
                .trusted_publishers
                .iter()
                .map(jobs)
                .collect::<Result<_>>()?,
            verified: Cache::builder()
                .max_capacity(MAX_REMEMBERED)
                .time_to_live(REMEMBERED_FOR)
                .build(),
        })
    }

    pub fn has_issuer_of(&self, user: &str) -> bool {
        self.for_people
            .iter()
            .any(|(settings, _)| user.split(':').next() == Some(&settings.name()))
    }

    pub async fn identify(&self, token: &str, hash: Sha256) -> Result<Arc<FederatedUser>> {
        if let Some((user, _)) = self
            .verified
            .get(&hash)
            .filter(|(_, end)| Timestamp::now().as_second() < *end)
        {
            return Ok(user);
        }
        let mut refusal = unauthenticated(
            "the token is from an issuer that is not configured here; run `npm login`",
        );
        for (settings, issuer) in self
            .for_people
            .iter()
            .filter(|(_, issuer)| issuer.is_named_by(token))
        {
            // Boxed, to keep the future small for all the requests that never get here.
            match Box::pin(issuer.verify(token)).await {
                Ok(claims) => {
                    let user = Arc::new(user_in(&claims, settings)?);
                    self.verified.insert(
                        hash,
                        (user.clone(), claims["exp"].as_i64().unwrap_or_default()),
                    );
                    return Ok(user);
                }
                Err(error) => refusal = error,
            }
        }
        Err(refusal)
    }

    /// The subject of a job that some rule lets publish `name`.
    async fn trusted_job(&self, token: &str, name: &PackageName) -> Result<String> {
        let untrusted = || {
            forbidden(
                "no [[trusted_publishers]] rule admits this job for this package; check its claims",
            )
        };
        let mut refusal = untrusted();
        for (rule, issuer) in self
            .for_jobs
            .iter()
            .filter(|(_, issuer)| issuer.is_named_by(token))
        {
            match issuer.verify(token).await {
                Ok(claims) => {
                    let holds = |(claim, pattern): (&str, &globset::GlobMatcher)| {
                        texts_of(&claims, claim)
                            .iter()
                            .any(|text| pattern.is_match(text))
                    };
                    if rule.pattern.matches(name) && rule.claims().all(holds) {
                        return name_in(&claims, "sub");
                    }
                    refusal = untrusted();
                }
                Err(error) => refusal = error,
            }
        }
        Err(refusal)
    }
}

impl Access {
    /// npm's trusted publishing: a job's identity token buys a short-lived token for one package.
    pub async fn exchange(
        &self,
        caller: &Caller,
        proof: Option<Credentials>,
        name: &PackageName,
    ) -> Result<TokenView> {
        let proof = proof.filter(|proof| is_jwt(&proof.secret));
        let proof = proof.ok_or_else(|| {
            unauthenticated("send the job's identity token as `Authorization: Bearer`")
        })?;
        let holder = Holder::Job(self.federation.trusted_job(&proof.secret, name).await?);
        let order = TokenOrder {
            patterns: Some(vec![NamePattern::only(name)?]),
            expires: Some(JOB_TOKEN_LASTS),
            ..TokenOrder::default()
        };
        self.issue(
            Actor {
                user: Some(holder.name()),
                token: None,
                address: caller.address,
            },
            holder,
            order,
        )
        .await
    }
}

pub(super) fn user_in(claims: &Value, settings: &IssuerSettings) -> Result<FederatedUser> {
    let name = name_in(claims, settings.username_claim.as_deref().unwrap_or("sub"))?;
    let groups = settings
        .teams_claim
        .iter()
        .flat_map(|claim| texts_of(claims, claim));
    let teams = groups.filter_map(|group| match &settings.teams {
        Some(mapped) => mapped.get(&group).cloned(),
        None => group.parse().ok(),
    });
    Ok(FederatedUser {
        name: format!("{}:{name}", settings.name()),
        teams: teams.collect(),
    })
}

fn name_in(claims: &Value, claim: &str) -> Result<String> {
    let name = texts_of(claims, claim)
        .pop()
        .filter(|name| !name.is_empty() && !name.contains(char::is_control));
    let name = name.ok_or_else(|| {
        unauthenticated(format!(
            "the token has no claim {} to name its holder",
            quote(claim)
        ))
    })?;
    Ok(shorten(&name, MAX_NAME_CHARS).into_owned())
}

/// A claim's value or values. A name with dots is also tried as a path, as in `realm_access.roles`.
fn texts_of(claims: &Value, claim: &str) -> Vec<String> {
    let value = claims
        .get(claim)
        .unwrap_or_else(|| claim.split('.').fold(claims, |value, step| &value[step]));
    let values = value
        .as_array()
        .map_or(std::slice::from_ref(value), Vec::as_slice);
    let text = |value: &Value| match value {
        Value::String(text) => Some(text.clone()),
        Value::Bool(_) | Value::Number(_) => Some(value.to_string()),
        _ => None,
    };
    values.iter().filter_map(text).collect()
}
