//! The form in which a fetched `package.json` is kept in soft state.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::package::{PackageId, PackageJson};

/// A `package.json` in soft state. Frozen: other releases read and write it.
#[derive(Serialize, Deserialize)]
pub struct WireFetchedPackageJson {
    id: WireFetchedPackageId,
    /// Every member but the name and the version, in the author's order.
    members: Map<String, Value>,
}

/// The name and version of a [`WireFetchedPackageJson`]. Frozen with it.
#[derive(Serialize, Deserialize)]
struct WireFetchedPackageId {
    name: String,
    version: String,
}

impl WireFetchedPackageJson {
    pub fn new(package_json: &PackageJson) -> Self {
        Self {
            id: WireFetchedPackageId {
                name: package_json.id.name.as_str().to_owned(),
                version: package_json.id.version.as_str().to_owned(),
            },
            members: package_json.members().clone(),
        }
    }

    /// `None` if this release does not accept the name or the version.
    pub fn into_package_json(self) -> Option<PackageJson> {
        let id = PackageId {
            name: self.id.name.parse().ok()?,
            version: self.id.version.parse().ok()?,
        };
        Some(PackageJson::new(id, self.members))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_package_json_is_stored_as_its_id_and_its_other_members() {
        let text = r#"{"name":"Acme.core","version":"1.0","z":1.50,"dependencies":{"a.b":"2.x"}}"#;
        let stored = concat!(
            r#"{"id":{"name":"Acme.core","version":"1.0"},"#,
            r#""members":{"z":1.50,"dependencies":{"a.b":"2.x"}}}"#,
        );
        let package_json = PackageJson::parse(text.as_bytes()).unwrap();

        let written = serde_json::to_string(&WireFetchedPackageJson::new(&package_json)).unwrap();
        let read: WireFetchedPackageJson = serde_json::from_str(stored).unwrap();

        assert_eq!(written, stored);
        assert_eq!(read.into_package_json(), Some(package_json));
    }
}
