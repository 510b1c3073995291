//! Who is calling, and what they may do.

mod credentials;

pub use credentials::Credentials;
use subtle::ConstantTimeEq;

use crate::config::{Principal, Rules};
use crate::error::{Context, Error, Kind, Result};
use crate::package::{PackageName, Sha256};
use crate::store::{StorageFolder, write_private_file};
use crate::text;

#[derive(Clone, Debug, PartialEq)]
pub enum Caller {
    Anonymous,
    Admin,
}

pub struct Access {
    rules: Rules,
    /// Hashed, so that comparing takes the same time whatever the length of a guess.
    admin_token: Sha256,
}

impl Access {
    pub fn new(rules: Rules, admin_token: &str) -> Self {
        Self { rules, admin_token: Sha256::of(admin_token.trim().as_bytes()) }
    }

    /// Wrong credentials count as none: npm sends an old token with every request, public ones too.
    pub fn identify(&self, credentials: Option<Credentials>) -> Caller {
        let is_admin = |given: Credentials| Sha256::of(given.secret.as_bytes()).0.ct_eq(&self.admin_token.0).into();
        if credentials.is_some_and(is_admin) { Caller::Admin } else { Caller::Anonymous }
    }

    pub fn may_read(&self, caller: &Caller, name: &PackageName) -> bool {
        let admitted = self.rules.for_name(name).and_then(|rule| rule.access.as_ref());
        *caller == Caller::Admin || admitted.is_none_or(|admitted| admitted.contains(&Principal::All))
    }

    pub fn is_public(&self, name: &PackageName) -> bool {
        self.may_read(&Caller::Anonymous, name)
    }

    /// The answer depends on the rule alone, so it does not tell whether the package exists.
    pub fn check_read(&self, caller: &Caller, name: &PackageName) -> Result<()> {
        if self.may_read(caller, name) {
            return Ok(());
        }
        Err(Error::new(
            Kind::Unauthenticated,
            "this name needs a valid token; send it as `Authorization: Bearer TOKEN`",
        ))
    }

    pub fn check_admin(&self, caller: &Caller) -> Result<()> {
        if *caller == Caller::Admin {
            return Ok(());
        }
        Err(Error::new(
            Kind::Unauthenticated,
            "this needs the admin token, which is in the file admin-token of the storage folder; send it as \
             `Authorization: Bearer TOKEN`, or set _authToken in .npmrc",
        ))
    }
}

/// The token in the storage folder, which is made if there is none.
pub fn stored_admin_token(folder: &StorageFolder) -> Result<String> {
    if let Some(token) = read_admin_token(folder)? {
        return Ok(token);
    }
    let (path, token) = (folder.admin_token(), crate::random_hex::<32>()?);
    write_private_file(&path, format!("{token}\n").as_bytes()).context(|| path.display())?;
    Ok(token)
}

pub fn read_admin_token(folder: &StorageFolder) -> Result<Option<String>> {
    let path = folder.admin_token();
    let bytes = match std::fs::read(&path) {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(None),
        read => read.context(|| path.display())?,
    };
    let text = text::decode(&bytes).context(|| path.display())?;
    Ok(Some(text.trim().to_owned()).filter(|token| !token.is_empty()))
}
