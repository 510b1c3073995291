//! npm's trusted publishing: a CI job trades its identity token for a short-lived token that is
//! good for one package.

use super::caller::Caller;
use super::credentials::Credentials;
use super::errors::unauthenticated;
use super::federation::looks_like_jwt;
use super::service::Access;
use super::token_fields::{TokenFields, TokenView};
use crate::config::Period;
use crate::error::Result;
use crate::package::{NamePattern, PackageName};
use crate::store::{Actor, TokenHolder};

const JOB_TOKEN_LIFETIME: Period = Period::seconds(15 * 60);

impl Access {
    /// Issues a token for `package`, if `credentials` hold the identity token of a trusted job.
    pub async fn exchange_job_token(
        &self,
        caller: &Caller,
        credentials: Option<Credentials>,
        package: &PackageName,
    ) -> Result<TokenView> {
        let id_token = match credentials {
            Some(credentials) if looks_like_jwt(&credentials.secret) => credentials.secret,
            _ => {
                return Err(unauthenticated(
                    "send the job's identity token as `Authorization: Bearer`",
                ));
            }
        };
        let subject = self.federation.verify_job(&id_token, package).await?;

        let owner = TokenHolder::Job(subject);
        let actor = Actor {
            user: Some(owner.name()),
            token: None,
            address: caller.address,
        };
        let fields = TokenFields {
            patterns: Some(vec![NamePattern::only(package)?]),
            expires: Some(JOB_TOKEN_LIFETIME),
            ..TokenFields::default()
        };
        self.issue_token(actor, owner, fields).await
    }
}
