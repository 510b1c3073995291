//! Finds the packages that an implementation guide's project needs in order to build, from the
//! files that SUSHI and the IG Publisher read.

use std::collections::BTreeSet;
use std::fmt;

use serde_json::Value as JsonValue;
use serde_norway::Value as YamlValue;

use super::dependency::Dependency;
use super::package_id::PackageId;
use super::package_json::PackageJson;
use super::selector::VersionSelector;
use crate::error::{Error, Result};
use crate::fhir::{Release, ReleaseLabel};
use crate::text::quote;

/// The packages that SUSHI and the IG Publisher load into every build without being asked. Each
/// name is completed by the release, as in `hl7.terminology.r4`.
const AUTOMATIC_PACKAGES: [&str; 3] = [
    "hl7.terminology",
    "hl7.fhir.uv.extensions",
    "hl7.fhir.uv.tools",
];

/// The release that a project means by the FHIR version `current`.
const RELEASE_IN_DEVELOPMENT: &str = "r6";

/// What the files of a project that have been read so far ask for.
#[derive(Debug, Default)]
pub struct GuideProject {
    dependencies: BTreeSet<Dependency>,
    fhir_versions: BTreeSet<String>,
}

/// The paths that an `ig.ini` points to, relative to its folder.
#[derive(Debug, Default)]
pub struct IniReferences {
    /// The file with the ImplementationGuide resource.
    pub guide: Option<String>,
    /// The folder of a template that is part of the project.
    pub local_template: Option<String>,
}

impl GuideProject {
    /// Adds what a `sushi-config.yaml` asks for.
    pub fn read_sushi_config(&mut self, text: &str) -> Result<()> {
        let mut config: YamlValue = serde_norway::from_str(text)
            .map_err(|error| Error::invalid(format!("it is not valid YAML: {error}")))?;
        config
            .apply_merge()
            .map_err(|error| Error::invalid(error.to_string()))?;

        self.add_sushi_fhir_versions(&config["fhirVersion"])?;
        self.add_sushi_dependencies(&config["dependencies"])
    }

    fn add_sushi_fhir_versions(&mut self, stated: &YamlValue) -> Result<()> {
        let values = match stated.as_sequence() {
            Some(several) => several,
            None => std::slice::from_ref(stated),
        };
        let versions: Vec<_> = values.iter().filter_map(scalar_text).collect();
        if versions.is_empty() {
            return Err(Error::invalid(
                "\"fhirVersion\" is missing; add it, as in `fhirVersion: 4.0.1`",
            ));
        }

        for version in versions {
            // A version may be written as a code in FHIR Shorthand, as in `#4.0.1`.
            let version = version.trim_start_matches('#');
            self.fhir_versions.insert(version.to_owned());
        }
        Ok(())
    }

    fn add_sushi_dependencies(&mut self, stated: &YamlValue) -> Result<()> {
        if stated.is_null() || stated.as_sequence().is_some_and(Vec::is_empty) {
            return Ok(());
        }
        let Some(dependencies) = stated.as_mapping() else {
            return Err(Error::invalid(
                "write each of \"dependencies\" on a line of its own, as `name: version`",
            ));
        };

        for (name, value) in dependencies {
            let name = scalar_text(name).unwrap_or_default();
            // The value is either the version, or a mapping with the version among other things.
            let Some(version) = scalar_text(value).or_else(|| scalar_text(&value["version"]))
            else {
                return Err(Error::invalid(format!(
                    "the dependency {} has no version",
                    quote(&name)
                )));
            };
            self.add_dependency(&name, &version)?;
        }
        Ok(())
    }

    /// Adds what a `package.json` asks for. That of a project need not have a name or a version.
    pub fn read_package_json(&mut self, text: &str) -> Result<()> {
        let placeholder = PackageId {
            name: "project".parse()?,
            version: "0".parse()?,
        };
        let package_json = PackageJson::new(placeholder, PackageJson::read_members(text)?);

        self.fhir_versions.extend(package_json.fhir_versions());
        for (name, version) in package_json.dependency_members() {
            self.add_dependency(name, version)?;
        }
        Ok(())
    }

    /// Adds the template package that an `ig.ini` asks for, and returns the paths that it names.
    pub fn read_ig_ini(&mut self, text: &str) -> Result<IniReferences> {
        let mut references = IniReferences::default();
        for line in text.split(['\r', '\n']) {
            let Some((key, value)) = line.split_once('=') else {
                continue;
            };
            let key = key.trim();
            let before_comment = value.split(';').next().unwrap_or_default();
            let value = before_comment.trim().trim_matches('"');

            if key.eq_ignore_ascii_case("ig") {
                references.guide = Some(value.replace('\\', "/"));
            } else if key.eq_ignore_ascii_case("template") {
                // A template at an address comes from no registry, so it is left out.
                if let Some(folder) = local_template_folder(value) {
                    references.local_template = Some(folder.replace('\\', "/"));
                } else if !value.is_empty() && !value.contains("://") {
                    self.dependencies.insert(value.parse()?);
                }
            }
        }
        Ok(references)
    }

    /// Adds what an ImplementationGuide resource asks for. It may be in JSON or in XML.
    pub fn read_guide(&mut self, text: &str) -> Result<()> {
        if text.trim_start().starts_with('<') {
            self.read_xml_guide(text.trim_start())
        } else {
            self.read_json_guide(text)
        }
    }

    fn read_json_guide(&mut self, text: &str) -> Result<()> {
        let guide: JsonValue = serde_json::from_str(text).map_err(unreadable_guide)?;
        for version in one_or_many(&guide["fhirVersion"]) {
            if let Some(version) = version.as_str() {
                self.fhir_versions.insert(version.to_owned());
            }
        }
        for dependency in one_or_many(&guide["dependsOn"]) {
            if let Some(name) = dependency["packageId"].as_str() {
                let version = dependency["version"].as_str().unwrap_or("latest");
                self.add_dependency(name, version)?;
            }
        }
        Ok(())
    }

    fn read_xml_guide(&mut self, text: &str) -> Result<()> {
        let guide = roxmltree::Document::parse(text).map_err(unreadable_guide)?;
        for element in guide.root_element().children() {
            let tag = element.tag_name().name();
            if tag == "fhirVersion"
                && let Some(version) = element.attribute("value")
            {
                self.fhir_versions.insert(version.to_owned());
            } else if tag == "dependsOn"
                && let Some(name) = child_value(element, "packageId")
            {
                let version = child_value(element, "version").unwrap_or("latest");
                self.add_dependency(name, version)?;
            }
        }
        Ok(())
    }

    fn add_dependency(&mut self, name: &str, version: &str) -> Result<()> {
        let mut dependency = Dependency::from_member(name, version)?;

        // No registry has a package such as `hl7.fhir.extensions.r5`. SUSHI loads the cross-version
        // package in its place, and takes the version for the release to convert to.
        if let Some(label) = dependency.name.key().strip_prefix("hl7.fhir.extensions.")
            && let Some(source) = ReleaseLabel::of(label)
            && let Some(target) = ReleaseLabel::of(version)
        {
            let cross_version = format!("hl7.fhir.uv.xver-{source}.{target}");
            dependency = cross_version.to_lowercase().parse()?;
        }
        self.dependencies.insert(dependency);
        Ok(())
    }

    /// Returns the packages that the project names, and the core package of each FHIR version.
    pub fn required_packages(&self) -> Result<Vec<Dependency>> {
        let mut required = self.dependencies.clone();
        for fhir_version in &self.fhir_versions {
            required.insert(core_package(fhir_version)?);
        }
        Ok(required.into_iter().collect())
    }

    /// Returns the packages that the tools load unasked if they can get them.
    pub fn optional_packages(&self) -> Result<Vec<Dependency>> {
        let mut suffixes = BTreeSet::new();
        for fhir_version in &self.fhir_versions {
            let suffix = match Release::of(fhir_version) {
                Some(Release::R3) => "r3",
                Some(Release::R4 | Release::R4B) => "r4",
                _ => "r5",
            };
            suffixes.insert(suffix);
        }

        let mut optional = Vec::new();
        for suffix in suffixes {
            for stem in AUTOMATIC_PACKAGES {
                optional.push(format!("{stem}.{suffix}").parse()?);
            }
        }
        Ok(optional)
    }
}

/// Returns the core package for a FHIR version, which may be written as `4.0.1`, `R4` or `current`.
fn core_package(fhir_version: &str) -> Result<Dependency> {
    let selector = match Release::from_name(fhir_version) {
        Some(release) => VersionSelector::new(release.version()),
        None => VersionSelector::new(fhir_version),
    };
    let release: ReleaseLabel = if selector.is_ci_build() {
        RELEASE_IN_DEVELOPMENT.parse()?
    } else {
        fhir_version.parse()?
    };
    let name = format!("hl7.fhir.{release}.core").to_lowercase().parse()?;
    Ok(Dependency::new(name, selector))
}

/// Returns the folder that the `template` of an `ig.ini` names, as `#folder` or as a path.
fn local_template_folder(template: &str) -> Option<&str> {
    if template.starts_with(['.', '/']) {
        return Some(template);
    }
    template.strip_prefix('#')
}

/// Returns a YAML string or number as text.
fn scalar_text(value: &YamlValue) -> Option<String> {
    match value {
        YamlValue::String(text) => Some(text.trim().to_owned()),
        YamlValue::Number(number) => Some(number.to_string()),
        _ => None,
    }
}

/// Returns the items of a JSON array, and any other value as a list of one.
fn one_or_many(value: &JsonValue) -> &[JsonValue] {
    match value {
        JsonValue::Array(items) => items,
        single => std::slice::from_ref(single),
    }
}

/// Returns the `value` attribute of an XML element's first child with this name.
fn child_value<'a>(element: roxmltree::Node<'a, '_>, name: &str) -> Option<&'a str> {
    let mut children = element.children();
    let child = children.find(|child| child.tag_name().name() == name)?;
    child.attribute("value")
}

fn unreadable_guide(error: impl fmt::Display) -> Error {
    Error::invalid(format!("it is neither JSON nor XML: {error}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn required(project: &GuideProject) -> Vec<String> {
        project
            .required_packages()
            .unwrap()
            .iter()
            .map(ToString::to_string)
            .collect()
    }

    #[test]
    fn every_form_of_a_sushi_dependency_is_read() {
        let mut project = GuideProject::default();
        let config = "\
fhirVersion: [4.0.1]
dependencies:
  a.plain: 1.0.x
  b.long: {id: b, version: 2.0}
  old@npm:c.aliased: 3.0.0
  hl7.fhir.extensions.r5: 4.0.1
";
        project.read_sushi_config(config).unwrap();
        let expected = [
            "a.plain@1.0.x",
            "b.long@2.0",
            "c.aliased@3.0.0",
            "hl7.fhir.r4.core@4.0.1",
            "hl7.fhir.uv.xver-r5.r4@latest",
        ];
        assert_eq!(required(&project), expected);
    }

    #[test]
    fn a_guide_gives_the_same_needs_in_json_and_in_xml() {
        let json = r#"{
            "fhirVersion": ["4.3.0"],
            "dependsOn": [{"packageId": "a.b", "version": "1.0.0"}]
        }"#;
        let xml = r#"<ImplementationGuide xmlns="http://hl7.org/fhir">
            <packageId value="own"/>
            <fhirVersion value="4.3.0"/>
            <dependsOn><packageId value="a.b"/><version value="1.0.0"/></dependsOn>
        </ImplementationGuide>"#;
        for text in [json, xml] {
            let mut project = GuideProject::default();
            project.read_guide(text).unwrap();
            assert_eq!(required(&project), ["a.b@1.0.0", "hl7.fhir.r4b.core@4.3.0"]);
        }
    }
}
