//! The package that a resource says it belongs to.

use serde::{Deserialize, Serialize, Serializer};

use super::raw::RawObject;

/// A package as a resource's extensions name it. Nothing has checked that the claim is true.
#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct PackageClaim {
    pub name: String,
    pub version: Option<String>,
}

/// The index stores the fields as an array, which the derived `Deserialize` reads too.
impl Serialize for PackageClaim {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (&self.name, &self.version).serialize(serializer)
    }
}

impl PackageClaim {
    /// Reads the extension `package-source`, or else `cqf-scope`.
    pub fn of(resource: &RawObject<'_>) -> Option<Self> {
        let mut claim = None;
        resource.select("extension[url=/package-source]", &mut |source| {
            if claim.is_none() {
                claim = Self::from_package_source(&source.members());
            }
        });
        claim.or_else(|| Self::from_scope(resource))
    }

    fn from_package_source(source: &RawObject<'_>) -> Option<Self> {
        let part = |name| Some(source.extension(name)?.text()?.into_owned());
        Some(Self {
            name: part("packageId")?,
            version: part("version"),
        })
    }

    /// A scope is a name, perhaps with a version after `@`, `#` or `|`.
    fn from_scope(resource: &RawObject<'_>) -> Option<Self> {
        let scope = resource.extension("/cqf-scope")?.text()?;
        match scope.rsplit_once(['@', '#', '|']) {
            // An `@` at the very start begins a scoped npm name, and not a version.
            Some((name, version)) if !name.is_empty() => Some(Self {
                name: name.to_owned(),
                version: Some(version.to_owned()),
            }),
            _ => Some(Self {
                name: scope.into_owned(),
                version: None,
            }),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::fhir::RawJson;

    #[test]
    fn a_scope_may_have_a_version_and_a_scoped_name() {
        for (scope, name, version) in [
            ("a.b", "a.b", None),
            ("a.b#1.0", "a.b", Some("1.0")),
            ("@acme/b", "@acme/b", None),
            ("@acme/b@1.0", "@acme/b", Some("1.0")),
        ] {
            let resource = json!({ "extension": [{ "url": "x/cqf-scope", "valueString": scope }] });
            let claim = PackageClaim::of(&RawJson(&resource.to_string()).members()).unwrap();
            assert_eq!(claim.name, name);
            assert_eq!(claim.version.as_deref(), version);
        }
    }
}
