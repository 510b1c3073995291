//! References by url.

use std::collections::BTreeSet;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::raw::{Members, Raw};

/// `url` or `url|version`.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Canonical {
    pub url: String,
    pub version: Option<String>,
}

impl Canonical {
    /// A `#fragment` is left out.
    pub fn parse(text: &str) -> Self {
        let text = text.split('#').next().unwrap_or_default();
        let (url, version) = text.split_once('|').unwrap_or((text, ""));
        Self::new(url, Some(version))
    }

    pub fn new(url: &str, version: Option<&str>) -> Self {
        Self {
            url: url.trim().to_owned(),
            version: version
                .map(str::trim)
                .filter(|version| !version.is_empty())
                .map(str::to_owned),
        }
    }

    /// A canonical or, as STU3 has in its place, a Reference.
    pub fn read(value: Raw<'_>) -> Option<Self> {
        Some(Self::parse(&value.reference()?)).filter(|canonical| !canonical.url.is_empty())
    }

    /// The code systems that a value set's definition names.
    pub fn systems_of(value_set: &Members<'_>) -> BTreeSet<Self> {
        let mut systems = BTreeSet::new();
        for path in ["compose include", "compose exclude"] {
            value_set.select(path, &mut |rule| {
                let rule = rule.members();
                systems.extend(
                    rule.text("system")
                        .map(|system| Self::new(&system, rule.text("version").as_deref())),
                );
            });
        }
        systems
    }
}

impl fmt::Display for Canonical {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.url)?;
        self.version
            .iter()
            .try_for_each(|version| write!(f, "|{version}"))
    }
}
