//! CRMI's version manifests: Libraries and ImplementationGuides that pin the versions of what they
//! use, and set the parameters for expanding value sets.

use std::sync::Arc;

use super::canonical::Canonical;
use super::parameters::Parameters;
use super::pins::{PinStrength, Pins, VersionPin};
use super::raw::{RawJson, RawObject};
use super::shared_json::SharedJson;
use crate::error::{Error, Result};
use crate::text::quote;

/// How the urls of the extensions that refer to expansion parameters end. CRMI has had both
/// `cqf-expansionParameters` and `crmi-expansionParameters`, and the IG Publisher has its own.
const PARAMETERS_EXTENSIONS: [&str; 2] = ["-expansionParameters", "/expansion-parameters"];

/// The estimated memory of a manifest itself, and of each pinned url or component in it.
const BYTES_PER_ENTRY: usize = 512;

/// The pins and the expansion parameters that a manifest Library or a guide lays down.
#[derive(Default)]
pub struct VersionManifest {
    /// The manifest's own url and version, if it has a url.
    pub canonical: Option<Canonical>,
    /// The expansion parameters.
    pub parameters: Arc<Parameters>,
    pub pins: Arc<Pins>,
    /// The artifacts that it is composed of, each of which may be a manifest too.
    pub components: Vec<Canonical>,
}

impl VersionManifest {
    /// A manifest that consists only of expansion parameters.
    pub fn of_parameters(parameters: Parameters) -> Result<Self> {
        Ok(Self {
            pins: Arc::new(Pins::read(&parameters)?),
            parameters: Arc::new(parameters),
            ..Self::default()
        })
    }

    /// Reads a Library or an ImplementationGuide.
    ///
    /// If it does not contain the expansion parameters that it refers to, `find_parameters` is
    /// called with the id of that Parameters resource.
    pub fn read(
        json: &SharedJson,
        find_parameters: impl FnOnce(&str) -> Result<Option<SharedJson>>,
    ) -> Result<Self> {
        let resource = json.raw().members();
        let parameters = read_expansion_parameters(json, &resource, find_parameters)?;
        let dependencies = related_artifacts(&resource, "depends-on");
        let components = related_artifacts(&resource, "composed-of");

        // Each related artifact with a version is a default pin, unless a parameter pins its url.
        let mut pins = Pins::default();
        for Canonical { url, version } in dependencies.into_iter().chain(components.clone()) {
            if let Some(version) = version {
                pins.add(
                    url,
                    VersionPin {
                        strength: PinStrength::Default,
                        parameter: None,
                        version,
                    },
                );
            }
        }
        pins.override_with(Pins::read(&parameters)?);

        let version = resource.text("version");
        Ok(Self {
            canonical: resource
                .text("url")
                .map(|url| Canonical::new(&url, version.as_deref())),
            parameters: Arc::new(parameters),
            pins: Arc::new(pins),
            components,
        })
    }

    /// Whether a Library's type allows it to be a manifest: it is an asset collection, or has none.
    pub fn is_manifest(library: &RawObject<'_>) -> bool {
        let mut codes = Vec::new();
        library.select("type coding code", &mut |code| codes.extend(code.text()));
        codes.is_empty() || codes.iter().any(|code| code == "asset-collection")
    }

    /// The reference to a resource's expansion parameters. A guide may have it in its `definition`.
    pub fn parameters_reference(resource: &RawObject<'_>) -> Option<String> {
        parameters_reference_in(resource)
            .or_else(|| parameters_reference_in(&resource.get("definition")?.members()))
    }

    /// The estimated memory that this takes, in bytes.
    pub fn weight(&self) -> usize {
        BYTES_PER_ENTRY * (1 + self.pins.url_count() + self.components.len())
    }
}

fn parameters_reference_in(element: &RawObject<'_>) -> Option<String> {
    let value = PARAMETERS_EXTENSIONS
        .iter()
        .find_map(|suffix| element.extension(suffix))?;
    Some(value.reference()?.into_owned())
}

/// Reads the expansion parameters that `resource` refers to. `json` is the text of `resource`.
fn read_expansion_parameters(
    json: &SharedJson,
    resource: &RawObject<'_>,
    find_parameters: impl FnOnce(&str) -> Result<Option<SharedJson>>,
) -> Result<Parameters> {
    let Some(reference) = VersionManifest::parameters_reference(resource) else {
        return Ok(Parameters::default());
    };
    // The reference is `#id` or `Parameters/id`.
    let id = reference.rsplit(['#', '/']).next().unwrap_or_default();

    if let Some(contained) = find_contained(resource, id) {
        return Parameters::read(&json.part(contained));
    }
    match find_parameters(id)? {
        Some(found) => Parameters::read(&found),
        None => Err(Error::invalid(format!(
            "its expansion parameters {} are missing; contain them",
            quote(&reference)
        ))),
    }
}

fn find_contained<'a>(resource: &RawObject<'a>, id: &str) -> Option<RawJson<'a>> {
    let contained = resource.items("contained");
    contained
        .into_iter()
        .find(|inner| inner.members().text("id").as_deref() == Some(id))
}

/// The targets of the `relatedArtifact` entries of one type.
fn related_artifacts(resource: &RawObject<'_>, relation_type: &str) -> Vec<Canonical> {
    let path = format!("relatedArtifact[type={relation_type}] resource*");
    let mut targets = Vec::new();
    resource.select(&path, &mut |target| targets.extend(Canonical::read(target)));
    targets
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn shared(value: &Value) -> SharedJson {
        SharedJson(value.to_string().into())
    }

    fn pinned_version(manifest: &VersionManifest, url: &str) -> Option<String> {
        manifest.pins.apply(&Canonical::parse(url))?.version
    }

    fn parameters_that_pin(canonical: &str) -> Value {
        json!({ "id": "p", "parameter": [{ "name": "system-version", "valueUri": canonical }] })
    }

    fn extensions_that_refer_to(reference: &str) -> Value {
        json!([{
            "url": "x/cqf-expansionParameters",
            "valueReference": { "reference": reference },
        }])
    }

    #[test]
    fn dependencies_and_components_with_versions_are_pins() {
        let library = json!({ "relatedArtifact": [
            { "type": "depends-on", "resource": "a|1" },
            { "type": "composed-of", "resource": "b|2" },
            { "type": "depends-on", "resource": "c" },
            { "type": "successor", "resource": "d|4" },
        ] });
        let manifest = VersionManifest::read(&shared(&library), |_| Ok(None)).unwrap();

        assert_eq!(pinned_version(&manifest, "a").unwrap(), "1");
        assert_eq!(pinned_version(&manifest, "b").unwrap(), "2");
        assert_eq!(pinned_version(&manifest, "c"), None);
        assert_eq!(pinned_version(&manifest, "d"), None);
        assert_eq!(manifest.components, [Canonical::parse("b|2")]);
    }

    #[test]
    fn an_expansion_parameter_overrides_a_related_artifact() {
        let library = json!({
            "contained": [parameters_that_pin("a|1")],
            "extension": extensions_that_refer_to("#p"),
            "relatedArtifact": [{ "type": "depends-on", "resource": "a|2" }],
        });
        let manifest = VersionManifest::read(&shared(&library), |_| Ok(None)).unwrap();
        assert_eq!(pinned_version(&manifest, "a").unwrap(), "1");
    }

    #[test]
    fn parameters_that_are_not_contained_are_looked_up_by_id_and_must_exist() {
        let extensions = extensions_that_refer_to("Parameters/p");
        let guide = shared(&json!({ "definition": { "extension": extensions } }));

        let manifest = VersionManifest::read(&guide, |id| {
            assert_eq!(id, "p");
            Ok(Some(shared(&parameters_that_pin("a|1"))))
        });
        assert_eq!(pinned_version(&manifest.unwrap(), "a").unwrap(), "1");

        assert!(VersionManifest::read(&guide, |_| Ok(None)).is_err());
    }
}
