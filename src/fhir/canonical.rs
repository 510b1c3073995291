//! Canonical references, which name an artifact by its url and perhaps its version.

use std::collections::BTreeSet;
use std::fmt;

use serde::{Deserialize, Serialize};

use super::raw::{RawJson, RawObject};
use super::types::is_resource_type;

/// A reference that is written as `url` or `url|version`.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Canonical {
    pub url: String,
    pub version: Option<String>,
}

impl Canonical {
    /// Trims both parts. A blank version counts as none.
    pub fn new(url: &str, version: Option<&str>) -> Self {
        let version = version.map(str::trim).filter(|version| !version.is_empty());
        Self {
            url: url.trim().to_owned(),
            version: version.map(str::to_owned),
        }
    }

    /// Parses `url` or `url|version`, and drops any `#fragment`.
    pub fn parse(text: &str) -> Self {
        let text = text.split('#').next().unwrap_or_default();
        match text.split_once('|') {
            Some((url, version)) => Self::new(url, Some(version)),
            None => Self::new(text, None),
        }
    }

    /// Reads a canonical, or the Reference that STU3 has in its place. `None` if it has no url.
    pub fn read(value: RawJson<'_>) -> Option<Self> {
        let canonical = Self::parse(&value.reference()?);
        (!canonical.url.is_empty()).then_some(canonical)
    }

    /// Reads the `system` and `version` of an `include` or `exclude` in a value set's definition.
    pub(super) fn system_of(rule: &RawObject<'_>) -> Option<Self> {
        let system = rule.text("system")?;
        Some(Self::new(&system, rule.text("version").as_deref()))
    }

    /// The code systems that a value set's definition names.
    pub fn systems_of(value_set: &RawObject<'_>) -> BTreeSet<Self> {
        let mut systems = BTreeSet::new();
        for path in ["compose include", "compose exclude"] {
            value_set.select(path, &mut |rule| {
                systems.extend(Self::system_of(&rule.members()));
            });
        }
        systems
    }

    /// The type and the id, if this is a relative reference such as `Library/a/_history/2`.
    pub fn as_relative(&self) -> Option<(&str, &str)> {
        let (resource_type, rest) = self.url.split_once('/')?;
        if !is_resource_type(resource_type) {
            return None;
        }
        let id = rest.split_once("/_history/").map_or(rest, |(id, _)| id);
        Some((resource_type, id))
    }

    /// The last two segments of the url, if they look like a resource type and a name.
    ///
    /// That is only a convention, and proves nothing about the type of the resource.
    pub fn apparent_type_and_name(&self) -> Option<(&str, &str)> {
        let mut segments = self.url.rsplit('/');
        let name = segments.next()?;
        let resource_type = segments.next()?;
        is_resource_type(resource_type).then_some((resource_type, name))
    }
}

impl fmt::Display for Canonical {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.url)?;
        if let Some(version) = &self.version {
            write!(f, "|{version}")?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parsing_drops_the_fragment_and_a_blank_version() {
        assert_eq!(Canonical::parse(" urn:a | 1 #b").to_string(), "urn:a|1");
        assert_eq!(Canonical::parse("urn:a|").to_string(), "urn:a");
    }

    #[test]
    fn only_a_reference_that_begins_with_a_type_is_relative() {
        let relative = Canonical::parse("Library/a/_history/2");
        assert_eq!(relative.as_relative(), Some(("Library", "a")));

        let absolute = Canonical::parse("http://example.org/Library/a");
        assert_eq!(absolute.as_relative(), None);
        assert_eq!(absolute.apparent_type_and_name(), Some(("Library", "a")));
    }
}
