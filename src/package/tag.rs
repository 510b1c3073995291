//! npm's dist-tags, which are names that point at a version.

use std::fmt;
use std::str::FromStr;

use semver::VersionReq;

use crate::error::{Error, Result};
use crate::text::{quote, serde_as_string};

const MAX_BYTES: usize = 128;

/// The characters besides letters and digits that a tag may have. None needs escaping in a url.
const PUNCTUATION: &[u8] = b"._~!*'()-";

/// A dist-tag, such as `latest` or `beta`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DistTag(String);

impl DistTag {
    pub fn latest() -> Self {
        Self("latest".to_owned())
    }

    /// Wraps a text without checking it, in order to look it up among a package's tags.
    pub(super) fn unchecked(text: &str) -> Self {
        Self(text.to_owned())
    }
}

impl FromStr for DistTag {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let is_legal = (1..=MAX_BYTES).contains(&text.len())
            && text
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || PUNCTUATION.contains(&byte))
            && VersionReq::parse(text).is_err();
        if !is_legal {
            return Err(Error::invalid(format!(
                "{} is not a valid tag: \
                 use a word such as \"beta\" that does not read as a version",
                quote(text)
            )));
        }
        Ok(Self(text.to_owned()))
    }
}

impl fmt::Display for DistTag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

serde_as_string!(DistTag);
