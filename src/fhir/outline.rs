//! What tracing needs to know of a resource. The index keeps it, so that no large resource is parsed again.

use serde::{Deserialize, Serialize};

use super::links::{links_in_extensions, links_of};
use super::shapes::{ExtensionLink, PackageClaim};
use super::{Canonical, License, Link, Manifest, Members, Nature, Raw, Relation};

#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(default, remote = "Self")]
pub struct Outline {
    pub links: Vec<Link>,
    /// Each counts only if the definition of the extension with this url asks for it.
    #[serde(skip)]
    pub extension_links: Vec<ExtensionLink>,
    #[deprecated(note = "use extension_links, whose items have extension_url and link")]
    pub links_in_extensions: Vec<(String, Link)>,
    /// Of a definition: the paths of the elements that it asks to be traced.
    pub traced_elements: Vec<String>,
    /// Of a test case: what it tests.
    pub tests: Vec<Canonical>,
    pub purpose: Purpose,
    /// Whether its versioned entries and its expansion parameters are pins.
    pub has_pins: bool,
    /// The name and version of the package that it says it belongs to.
    #[serde(skip)]
    pub package_claim: Option<PackageClaim>,
    #[deprecated(
        note = "use package_claim (name, version); leave this use if PackageContext::claimed still takes a pair"
    )]
    pub claimed_package: Option<(String, Option<String>)>,
    pub license: License,
    pub is_experimental: bool,
    /// Of a value set: its address on the server that it is a copy from.
    pub authoritative_source: Option<String>,
}

// RENAME: ArtifactPurpose
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Purpose {
    #[default]
    Other,
    Profile,
    Extension,
    /// A Library with content.
    Logic,
    TestCase,
}

impl Outline {
    pub fn of(resource_type: &str, resource: &Members<'_>) -> Self {
        let (links, license) = (links_of(resource), License::of(resource_type, resource));
        if Nature::of(resource_type) == Nature::Other {
            return Self {
                links,
                license,
                ..Self::default()
            };
        }
        let (purpose, mut tests) = (Purpose::of(resource_type, resource), Vec::new());
        if purpose == Purpose::TestCase {
            resource.select("extension[url=-testArtifact] value*", &mut |tested| {
                tests.extend(Canonical::read(tested))
            });
        }
        let is_manifest =
            resource_type == "Library" && purpose == Purpose::Other && Manifest::is_one(resource);
        Self {
            links,
            links_in_extensions: links_in_extensions(resource),
            traced_elements: if resource_type == "StructureDefinition" {
                traced_elements(resource)
            } else {
                Vec::new()
            },
            tests,
            purpose,
            has_pins: is_manifest || Manifest::parameters_reference(resource).is_some(),
            claimed_package: claimed_package(resource),
            is_experimental: resource
                .get("experimental")
                .or_else(|| resource.extension("/artifact-experimental"))
                .is_some_and(|flag| flag.0 == "true"),
            authoritative_source: resource
                .extension("-authoritativeSource")
                .and_then(|url| Some(url.text()?.into_owned())),
            license,
            ..Self::default()
        }
        .with_named_fields()
    }

    /// What it depends on or is made of. A guide's list of its resources is neither.
    pub fn dependencies(&self) -> impl Iterator<Item = &Canonical> {
        self.links
            .iter()
            .filter(|link| link.relation != Relation::Listed)
            .map(|link| &link.target)
    }

    /// Roughly, in bytes.
    pub fn weight(&self) -> usize {
        let links = self
            .links
            .iter()
            .chain(self.links_in_extensions.iter().map(|(_, link)| link));
        256 + links.map(|link| 160 + link.target.url.len()).sum::<usize>()
            + self.license.detail.as_ref().map_or(0, String::len)
    }
}

impl Purpose {
    fn of(resource_type: &str, resource: &Members<'_>) -> Self {
        let says = |path, word| {
            let mut is_said = false;
            resource.select(path, &mut |value| {
                is_said |= value.text().is_some_and(|text| text.trim() == word)
            });
            is_said
        };
        match resource_type {
            "StructureDefinition" if says("derivation", "specialization") => Self::Other,
            "StructureDefinition"
                if resource.get("baseDefinition").is_none()
                    && !says("derivation", "constraint") =>
            {
                Self::Other
            }
            "StructureDefinition" if says("type", "Extension") => Self::Extension,
            "StructureDefinition" => Self::Profile,
            "Library" if says("type coding code", "test-case") => Self::TestCase,
            "Library" if says("type coding code", "asset-collection") => Self::Other,
            "Library"
                if resource.get("content").is_some()
                    || says("type coding code", "logic-library") =>
            {
                Self::Logic
            }
            _ => Self::Other,
        }
    }
}

/// From the extension `package-source`, or else `cqf-scope`.
#[deprecated(note = "use PackageClaim::of, once PackageContext::claimed takes a PackageClaim")]
pub fn claimed_package(resource: &Members<'_>) -> Option<(String, Option<String>)> {
    let mut from_source = None;
    resource.select("extension[url=/package-source]", &mut |source| {
        let source = source.members();
        let part = |name| Some(source.extension(name)?.text()?.into_owned());
        from_source = from_source
            .take()
            .or_else(|| Some((part("packageId")?, part("version"))));
    });
    from_source.or_else(|| {
        let scope = resource.extension("/cqf-scope")?.text()?;
        Some(
            match scope
                .rsplit_once(['@', '#', '|'])
                .filter(|(name, _)| !name.is_empty())
            {
                Some((name, version)) => (name.to_owned(), Some(version.to_owned())),
                None => (scope.into_owned(), None),
            },
        )
    })
}

fn traced_elements(definition: &Members<'_>) -> Vec<String> {
    const MARK: &str = "/cqf-shouldTraceDependency";
    let is_marked =
        |element: &Members<'_>| element.extension(MARK).is_some_and(|flag| flag.0 == "true");
    let mut paths = Vec::from_iter(definition.trimmed("type").filter(|_| is_marked(definition)));
    if definition
        .get("differential")
        .is_some_and(|differential| differential.0.contains(&MARK[1..]))
    {
        definition.select("differential element", &mut |element| {
            paths.extend(
                Some(Raw::members(element))
                    .filter(is_marked)
                    .and_then(|element| element.trimmed("path")),
            );
        });
    }
    paths
}
