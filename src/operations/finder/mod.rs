//! Turns one reference into an artifact, for the length of one operation.
//!
//! This file has the finder's state: the pins that apply, and the packages that it has met.
//! [`lookup`] has the order in which sources are asked, and [`by_name`] has the last resort.

mod by_name;
mod lookup;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use super::artifact::Artifact;
use super::endpoints::RequestEndpoints;
use super::report::OperationReport;
use super::services::OperationServices;
use crate::error::{ErrorKind, Result};
use crate::fhir::{Canonical, Parameters, Pins, VersionManifest};
use crate::package::{Dependency, PackageId};
use crate::registry::Requester;
use crate::repository::{PackageContext, Resolver};

/// Finds artifacts in the store and on the request's endpoints, and collects the problems that it
/// meets. Its resolver holds the proof that it may block.
pub struct ArtifactFinder<'a> {
    pub services: &'a OperationServices,
    pub requester: &'a Requester,
    pub resolver: Resolver,
    pub endpoints: RequestEndpoints<'a>,
    pub report: OperationReport,
    /// The version manifests that apply: the request's, and then the root's own.
    pub manifests: Vec<Arc<VersionManifest>>,
    /// Set when a package was fetched from an uplink. References that were resolved before that
    /// may now resolve differently.
    pub has_fetched_package: bool,
    /// Whether a reference to a value set with no version is looked up on the server that the
    /// stored value set names as its authoritative source.
    pub asks_authoritative_sources: bool,
    /// The root and, in a release, its components, by url. They win over all other copies.
    preferred: HashMap<String, Artifact>,
    /// The packages whose dependencies have been fetched.
    visited_packages: HashSet<PackageId>,
    /// The dependencies that are not stored, and that no uplink supplied.
    unavailable_packages: BTreeSet<Dependency>,
    contexts: HashMap<ReferrerPackage, Arc<PackageContext>>,
}

/// The result of looking for a reference.
pub enum ArtifactLookup {
    Found(Artifact),
    /// Nothing matches. This has the reference with the version that pins chose for it.
    Missing(Canonical),
}

/// The package that a referring artifact belongs to, which decides its [`PackageContext`].
#[derive(PartialEq, Eq, Hash)]
struct ReferrerPackage {
    holder: Option<PackageId>,
    /// The package that the artifact itself says it is from.
    claimed: Option<Dependency>,
}

impl<'a> ArtifactFinder<'a> {
    /// Reads the request's endpoints, pins and manifests. `manifest_header` is `X-Manifest`.
    pub fn open(
        services: &'a OperationServices,
        mut resolver: Resolver,
        requester: &'a Requester,
        parameters: &Parameters,
        manifest_header: Option<&str>,
    ) -> Result<Self> {
        let may_block = resolver.may_block();
        let endpoints =
            RequestEndpoints::read(may_block, services, parameters, &requester.via_chain)?;
        resolver.pins.push(Arc::new(Pins::read(parameters)?));
        let manifests = resolver.request_manifests(parameters, manifest_header)?;

        let mut finder = Self {
            services,
            requester,
            resolver,
            endpoints,
            report: OperationReport::default(),
            manifests: Vec::new(),
            has_fetched_package: false,
            asks_authoritative_sources: false,
            preferred: HashMap::new(),
            visited_packages: HashSet::new(),
            unavailable_packages: BTreeSet::new(),
            contexts: HashMap::new(),
        };
        finder.apply_manifests(manifests);
        Ok(finder)
    }

    /// Makes references to the root resolve to this copy, and applies the root's own pins after
    /// those of the request.
    pub fn set_root(&mut self, root: &Artifact) -> Result<()> {
        let context = self.context_of(root)?;
        match self.manifests_of(root, &context) {
            Ok(manifests) => self.apply_manifests(manifests),
            Err(error) if error.kind() == ErrorKind::Invalid => {
                let warning = format!("the pins of {root} were not applied: {error}");
                self.report.warn(warning);
            }
            Err(error) => return Err(error),
        }
        self.prefer(root);
        Ok(())
    }

    /// The root read as a version manifest, with the manifests that it is composed of.
    fn manifests_of(
        &self,
        root: &Artifact,
        context: &PackageContext,
    ) -> Result<Vec<Arc<VersionManifest>>> {
        if !root.outline.has_pins {
            return Ok(Vec::new());
        }
        let manifest = match root.as_stored() {
            Some(stored) => self.resolver.own_manifest(stored)?,
            None => {
                let text = root.text(&self.resolver)?;
                Some(Arc::new(VersionManifest::read(&text, |_| Ok(None))?))
            }
        };
        match manifest {
            Some(manifest) => self.resolver.with_nested_manifests(manifest, context),
            None => Ok(Vec::new()),
        }
    }

    fn apply_manifests(&mut self, manifests: Vec<Arc<VersionManifest>>) {
        for manifest in manifests {
            self.resolver.pins.push(manifest.pins.clone());
            self.manifests.push(manifest);
        }
    }

    /// Makes references to this artifact resolve to this copy. The first copy for a url stays.
    pub fn prefer(&mut self, artifact: &Artifact) {
        if let Some(url) = artifact.url() {
            self.preferred
                .entry(url.to_owned())
                .or_insert_with(|| artifact.clone());
        }
    }

    /// The packages among which the references of `referrer` are resolved first.
    ///
    /// The first time that a package is met, its missing dependencies are fetched.
    pub fn context_of(&mut self, referrer: &Artifact) -> Result<Arc<PackageContext>> {
        let claim = referrer.outline.package_claim.as_ref();
        let key = ReferrerPackage {
            holder: referrer.holder().cloned(),
            claimed: claim.and_then(PackageContext::parse_claim),
        };
        if let Some(context) = self.contexts.get(&key) {
            return Ok(context.clone());
        }

        let mut context = self.read_context(&key)?;
        if let Some(package) = context.root_package()
            && self.visited_packages.insert(package.clone())
        {
            let fetched = self
                .resolver
                .fetch_missing_dependencies(self.requester, package)?;
            self.unavailable_packages.extend(fetched.missing);
            if fetched.has_new_packages {
                self.has_fetched_package = true;
                self.contexts.clear();
                context = self.read_context(&key)?;
            }
        }
        self.contexts.insert(key, context.clone());
        Ok(context)
    }

    fn read_context(&self, package: &ReferrerPackage) -> Result<Arc<PackageContext>> {
        self.resolver
            .package_context(package.holder.as_ref(), package.claimed.as_ref())
    }

    /// Warns of each package that could not be fetched. It may be why a reference is unresolved.
    pub fn warn_of_unavailable_packages(&mut self) {
        for package in &self.unavailable_packages {
            self.report.warn(format!(
                "the package {package} is not held, and no uplink gave it"
            ));
        }
    }
}
