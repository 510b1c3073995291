//! Callers whom an OpenID Connect issuer vouches for: users on every route, and CI jobs that
//! publish.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use serde_json::Value;

use super::caller::FederatedUser;
use super::claims::{SUBJECT_CLAIM, claim_values, name_from_claim, user_from_claims};
use super::errors::{forbidden, unauthenticated};
use super::issuer::OidcIssuer;
use crate::cache::Cache;
use crate::config::{IssuerSettings, Settings, TrustedPublisher};
use crate::error::{Error, Result};
use crate::package::{PackageName, Sha256};
use crate::uplink::secret_variable;

const MAX_CACHED_TOKENS: u64 = 4096;
const CACHE_TTL: Duration = Duration::from_secs(60);
/// A signed JWT is longer than this, so a shorter secret may be a password.
const MIN_JWT_BYTES: usize = 64;

/// The issuers that the settings trust.
pub(super) struct Federation {
    pub user_issuers: Vec<UserIssuer>,
    /// These are kept apart from the users' issuers, since anyone can get a token from a public CI
    /// service.
    job_issuers: Vec<JobIssuer>,
    /// The users' tokens whose signatures were checked a short while ago, by their hash.
    verified: Cache<Sha256, VerifiedToken>,
}

/// One `[[issuers]]` section of the settings.
pub(super) struct UserIssuer {
    pub settings: IssuerSettings,
    pub issuer: Arc<OidcIssuer>,
}

/// One `[[trusted_publishers]]` section of the settings.
struct JobIssuer {
    rule: TrustedPublisher,
    issuer: Arc<OidcIssuer>,
}

#[derive(Clone)]
struct VerifiedToken {
    user: Arc<FederatedUser>,
    /// The `exp` claim, in Unix seconds.
    expiry: i64,
}

/// Whether a secret has the shape of a JWT: three parts, the first of which is JSON in base64.
pub(super) fn looks_like_jwt(secret: &str) -> bool {
    secret.starts_with("ey") && secret.len() > MIN_JWT_BYTES && secret.split('.').count() == 3
}

impl Federation {
    /// Reads certificates and checks that secrets are set. It sends no request.
    pub fn new(settings: &Settings) -> Result<Self> {
        let user_issuers = settings.issuers.iter().map(UserIssuer::new);
        let job_issuers = settings.trusted_publishers.iter().map(JobIssuer::new);
        Ok(Self {
            user_issuers: user_issuers.collect::<Result<_>>()?,
            job_issuers: job_issuers.collect::<Result<_>>()?,
            verified: Cache::builder(MAX_CACHED_TOKENS)
                .time_to_live(CACHE_TTL)
                .build(),
        })
    }

    pub fn user_issuer_named(&self, name: &str) -> Option<&UserIssuer> {
        self.user_issuers
            .iter()
            .find(|configured| configured.settings.name() == name)
    }

    /// Whether the settings still have the issuer of a user whose name is `issuer:user`.
    pub fn has_issuer_of(&self, user: &str) -> bool {
        let issuer_name = user.split(':').next().unwrap_or_default();
        self.user_issuer_named(issuer_name).is_some()
    }

    /// The user whom an issuer's token stands for. `hash` is the token's hash.
    pub async fn identify(&self, token: &str, hash: Sha256) -> Result<Arc<FederatedUser>> {
        if let Some(verified) = self.verified.get(&hash)
            && Timestamp::now().as_second() < verified.expiry
        {
            return Ok(verified.user);
        }

        // Several sections may have one issuer. If none accepts the token, the last says why.
        let mut last_error = unauthenticated(
            "the token is from an issuer that is not configured here; run `npm login`",
        );
        for UserIssuer { settings, issuer } in &self.user_issuers {
            if !issuer.is_named_by(token) {
                continue;
            }
            // The future is boxed, to keep it small for all the requests that never get here.
            match Box::pin(issuer.verify(token)).await {
                Ok(claims) => {
                    let user = Arc::new(user_from_claims(&claims, settings)?);
                    let verified = VerifiedToken {
                        user: user.clone(),
                        expiry: claims["exp"].as_i64().unwrap_or_default(),
                    };
                    self.verified.insert(hash, verified);
                    return Ok(user);
                }
                Err(error) => last_error = error,
            }
        }
        Err(last_error)
    }

    /// Checks that some rule lets the CI job with this token publish `package`. Returns the job's
    /// subject.
    pub async fn verify_job(&self, token: &str, package: &PackageName) -> Result<String> {
        let mut last_error = untrusted_job();
        for JobIssuer { rule, issuer } in &self.job_issuers {
            if !issuer.is_named_by(token) {
                continue;
            }
            match issuer.verify(token).await {
                Ok(claims) if rule_admits(rule, &claims, package) => {
                    return name_from_claim(&claims, SUBJECT_CLAIM);
                }
                Ok(_) => last_error = untrusted_job(),
                Err(error) => last_error = error,
            }
        }
        Err(last_error)
    }
}

impl UserIssuer {
    fn new(settings: &IssuerSettings) -> Result<Self> {
        // A secret that is missing should stop the start, and not the first login.
        if let Some(variable) = &settings.client_secret_env {
            secret_variable(variable)?;
        }
        let issuer = OidcIssuer::new(
            &settings.url,
            &settings.audience,
            &settings.algorithms,
            settings.ca_file.as_deref(),
        )?;
        Ok(Self {
            settings: settings.clone(),
            issuer,
        })
    }
}

impl JobIssuer {
    fn new(rule: &TrustedPublisher) -> Result<Self> {
        let issuer = OidcIssuer::new(
            &rule.issuer,
            &rule.audience,
            &rule.algorithms,
            rule.ca_file.as_deref(),
        )?;
        Ok(Self {
            rule: rule.clone(),
            issuer,
        })
    }
}

/// Whether the rule covers the package, and each claim that it lists has a matching value.
fn rule_admits(rule: &TrustedPublisher, claims: &Value, package: &PackageName) -> bool {
    if !rule.pattern.matches(package) {
        return false;
    }
    rule.claims().all(|(claim, pattern)| {
        let values = claim_values(claims, claim);
        values.iter().any(|value| pattern.is_match(value))
    })
}

fn untrusted_job() -> Error {
    forbidden("no [[trusted_publishers]] rule admits this job for this package; check its claims")
}
