//! Compares the parts of two `package.json` files that matter to a package's users.

use std::collections::BTreeMap;

use crate::fhir::changes::Difference;
use crate::package::PackageJson;

/// The one property whose change is breaking: the urls of the package's resources begin with it.
const CANONICAL: &str = "canonical";

/// Lists the properties that were changed or added, and then those that were removed.
pub fn compare_package_jsons(old: &PackageJson, new: &PackageJson) -> Vec<Difference> {
    let old = compared_properties(old);
    let new = compared_properties(new);

    let mut differences = Vec::new();
    for (name, value) in &new {
        let Some(old_value) = old.get(name) else {
            differences.push(Difference::compatible(format!("{name} {value} is added")));
            continue;
        };
        if old_value == value {
            continue;
        }
        let description = format!("{name} {old_value} → {value}");
        if name == CANONICAL {
            differences.push(Difference::breaking(description));
        } else {
            differences.push(Difference::compatible(description));
        }
    }

    for (name, value) in &old {
        if !new.contains_key(name) {
            differences.push(Difference::compatible(format!("{name} {value} is removed")));
        }
    }
    differences
}

/// The FHIR versions, canonical, licence and dependencies, under the names that a reader sees.
fn compared_properties(package_json: &PackageJson) -> BTreeMap<String, String> {
    let mut properties = BTreeMap::new();
    properties.insert("FHIR".to_owned(), package_json.fhir_versions().join(", "));
    if let Some(canonical) = package_json.text("canonical") {
        properties.insert(CANONICAL.to_owned(), canonical.to_owned());
    }
    if let Some(license) = package_json.text("license") {
        properties.insert("licence".to_owned(), license.to_owned());
    }
    for (name, version) in package_json.dependency_members() {
        properties.insert(format!("the dependency {name}"), version.to_owned());
    }
    properties
}
