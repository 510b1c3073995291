//! What a guide's project needs in order to build, from the files that FHIR tools read.

use std::collections::BTreeSet;

use serde_json::Value as Json;
use serde_norway::Value as Yaml;

use super::{Dependency, Manifest, PackageId, Selector};
use crate::error::{Error, Result};
use crate::fhir::{Release, ReleaseLabel};
use crate::text::quote;

/// What SUSHI and the IG Publisher load into every build, each with the release as its last part.
const LOADED_UNASKED: [&str; 3] = [
    "hl7.terminology",
    "hl7.fhir.uv.extensions",
    "hl7.fhir.uv.tools",
];

#[derive(Debug, Default)]
pub struct Project {
    dependencies: BTreeSet<Dependency>,
    fhir_versions: BTreeSet<String>,
}

/// The files that an `ig.ini` points to, relative to its folder.
#[derive(Debug, Default)]
pub struct IniReferences {
    pub guide: Option<String>,
    pub local_template: Option<String>,
}

impl Project {
    pub fn read_sushi_config(&mut self, text: &str) -> Result<()> {
        let mut config: Yaml = serde_norway::from_str(text)
            .map_err(|error| Error::invalid(format!("it is not valid YAML: {error}")))?;
        config
            .apply_merge()
            .map_err(|error| Error::invalid(error.to_string()))?;
        let stated = &config["fhirVersion"];
        let versions = stated
            .as_sequence()
            .map_or(std::slice::from_ref(stated), Vec::as_slice);
        let versions: Vec<_> = versions
            .iter()
            .filter_map(scalar)
            .map(|version| version.trim_start_matches('#').to_owned())
            .collect();
        if versions.is_empty() {
            return Err(Error::invalid(
                "\"fhirVersion\" is missing; add it, as in `fhirVersion: 4.0.1`",
            ));
        }
        self.fhir_versions.extend(versions);
        let dependencies = &config["dependencies"];
        if !dependencies.is_mapping()
            && !dependencies.is_null()
            && !dependencies.as_sequence().is_some_and(Vec::is_empty)
        {
            return Err(Error::invalid(
                "write each of \"dependencies\" on a line of its own, as `name: version`",
            ));
        }
        for (name, wanted) in dependencies.as_mapping().into_iter().flatten() {
            let name = scalar(name).unwrap_or_default();
            let version = scalar(wanted).or_else(|| scalar(&wanted["version"]));
            self.add(
                &name,
                &version.ok_or_else(|| {
                    Error::invalid(format!("the dependency {} has no version", quote(&name)))
                })?,
            )?;
        }
        Ok(())
    }

    /// A project's `package.json` need not have a name or a version.
    pub fn read_package_json(&mut self, text: &str) -> Result<()> {
        let id = PackageId {
            name: "project".parse()?,
            version: "0".parse()?,
        };
        let manifest = Manifest::new(id, Manifest::read_members(text)?);
        self.fhir_versions.extend(manifest.fhir_versions());
        manifest
            .dependency_members()
            .try_for_each(|(name, version)| self.add(name, version))
    }

    pub fn read_ig_ini(&mut self, text: &str) -> Result<IniReferences> {
        let mut references = IniReferences::default();
        for (key, value) in text
            .split(['\r', '\n'])
            .filter_map(|line| line.split_once('='))
        {
            let value = value
                .split(';')
                .next()
                .unwrap_or_default()
                .trim()
                .trim_matches('"');
            match (
                key.trim().to_ascii_lowercase().as_str(),
                value
                    .strip_prefix('#')
                    .or(value.starts_with(['.', '/']).then_some(value)),
            ) {
                ("ig", _) => references.guide = Some(value.replace('\\', "/")),
                ("template", Some(folder)) => {
                    references.local_template = Some(folder.replace('\\', "/"))
                }
                // A template at an address comes from no registry.
                ("template", None) if !value.is_empty() && !value.contains("://") => {
                    self.dependencies.extend([value.parse::<Dependency>()?])
                }
                _ => {}
            }
        }
        Ok(references)
    }

    /// An ImplementationGuide resource, in JSON or XML.
    pub fn read_guide(&mut self, text: &str) -> Result<()> {
        let unreadable = |error: &dyn std::fmt::Display| {
            Error::invalid(format!("it is neither JSON nor XML: {error}"))
        };
        if !text.trim_start().starts_with('<') {
            let guide: Json = serde_json::from_str(text).map_err(|error| unreadable(&error))?;
            let each = |key: &str| {
                guide[key]
                    .as_array()
                    .map_or(std::slice::from_ref(&guide[key]), Vec::as_slice)
            };
            self.fhir_versions.extend(
                each("fhirVersion")
                    .iter()
                    .filter_map(Json::as_str)
                    .map(str::to_owned),
            );
            let mut named = each("dependsOn").iter().filter_map(|other| {
                Some((other["packageId"].as_str()?, other["version"].as_str()))
            });
            return named
                .try_for_each(|(name, version)| self.add(name, version.unwrap_or("latest")));
        }
        let guide =
            roxmltree::Document::parse(text.trim_start()).map_err(|error| unreadable(&error))?;
        for element in guide.root_element().children() {
            let value_of = |name: &str| {
                element
                    .children()
                    .find(|child| child.tag_name().name() == name)?
                    .attribute("value")
            };
            match (element.tag_name().name(), value_of("packageId")) {
                ("fhirVersion", _) => self
                    .fhir_versions
                    .extend(element.attribute("value").map(str::to_owned)),
                ("dependsOn", Some(name)) => {
                    self.add(name, value_of("version").unwrap_or("latest"))?
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn add(&mut self, name: &str, version: &str) -> Result<()> {
        let dependency = Dependency::from_member(name, version)?;
        // SUSHI loads the cross-version package in place of this name, which no registry has.
        let source = dependency
            .name
            .key()
            .strip_prefix("hl7.fhir.extensions.")
            .and_then(ReleaseLabel::of);
        self.dependencies
            .insert(match source.zip(ReleaseLabel::of(version)) {
                Some((source, target)) => format!("hl7.fhir.uv.xver-{source}.{target}")
                    .to_lowercase()
                    .parse()?,
                None => dependency,
            });
        Ok(())
    }

    /// What the project names, and the core package of each of its FHIR versions.
    pub fn required(&self) -> Result<Vec<Dependency>> {
        let mut required = self.dependencies.clone();
        for version in &self.fhir_versions {
            let selector = Selector::new(
                Release::from_name(version).map_or(version, |release| release.version()),
            );
            let release: ReleaseLabel = if selector.is_ci_build() {
                "r6"
            } else {
                version
            }
            .parse()?;
            required.insert(Dependency::new(
                format!("hl7.fhir.{release}.core").to_lowercase().parse()?,
                selector,
            ));
        }
        Ok(required.into_iter().collect())
    }

    /// What the tools load if they can get it.
    pub fn optional(&self) -> Result<Vec<Dependency>> {
        let suffix = |version: &String| match Release::of(version) {
            Some(Release::R3) => "r3",
            Some(Release::R4 | Release::R4B) => "r4",
            _ => "r5",
        };
        let suffixes: BTreeSet<_> = self.fhir_versions.iter().map(suffix).collect();
        suffixes
            .iter()
            .flat_map(|suffix| LOADED_UNASKED.map(|stem| format!("{stem}.{suffix}").parse()))
            .collect()
    }
}

fn scalar(value: &Yaml) -> Option<String> {
    match value {
        Yaml::String(text) => Some(text.trim().to_owned()),
        Yaml::Number(number) => Some(number.to_string()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn required(project: &Project) -> Vec<String> {
        project
            .required()
            .unwrap()
            .iter()
            .map(ToString::to_string)
            .collect()
    }

    #[test]
    fn every_form_of_a_sushi_dependency_is_read() {
        let mut project = Project::default();
        let config = "fhirVersion: [4.0.1]\ndependencies:\n  a.plain: 1.0.x\n  b.long: {id: b, version: 2.0}\n  \
                      old@npm:c.aliased: 3.0.0\n  hl7.fhir.extensions.r5: 4.0.1\n";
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
        let json = r#"{"fhirVersion": ["4.3.0"], "dependsOn": [{"packageId": "a.b", "version": "1.0.0"}]}"#;
        let xml = r#"<ImplementationGuide xmlns="http://hl7.org/fhir"><packageId value="own"/><fhirVersion value="4.3.0"/>
            <dependsOn><packageId value="a.b"/><version value="1.0.0"/></dependsOn></ImplementationGuide>"#;
        for text in [json, xml] {
            let mut project = Project::default();
            project.read_guide(text).unwrap();
            assert_eq!(required(&project), ["a.b@1.0.0", "hl7.fhir.r4b.core@4.3.0"]);
        }
    }
}
