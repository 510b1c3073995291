//! Turns one reference into an artifact: by the endpoints whose route fits, the resolver, the other endpoints, and
//! last by a Library's name.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use super::artifact::Artifact;
use super::endpoints::{Endpoints, TERMINOLOGY};
use super::{Operations, Report, Request};
use crate::error::{Kind, Result};
use crate::fhir::bundle::search_query;
use crate::fhir::search::Condition;
use crate::fhir::{Canonical, Manifest, Pins, is_wildcard, version_matches};
use crate::package::{Dependency, PackageId};
use crate::registry::Requester;
use crate::repository::{PackageContext, Resolver};

pub struct Finder<'a> {
    pub service: &'a Operations,
    pub requester: &'a Requester,
    pub resolver: Resolver,
    pub endpoints: Endpoints<'a>,
    pub report: Report,
    /// The request's, and then the root's own.
    pub manifests: Vec<Arc<Manifest>>,
    /// The packages that could not be had.
    lacking: BTreeSet<Dependency>,
    /// Set when a package has come, after which a reference may mean something else.
    pub has_fetched: bool,
    /// Whether an open reference to a value set is put to the server that the held one is a copy from.
    pub asks_sources: bool,
    /// By url: the root and, in a release, its components. A reference that may mean one of them does.
    favoured: HashMap<String, Artifact>,
    completed: HashSet<PackageId>,
    package_context: HashMap<(Option<PackageId>, Option<Dependency>), Arc<PackageContext>>,
}

pub enum Found {
    Held(Artifact),
    /// With the version that was sought.
    Missing(Canonical),
}

impl<'a> Finder<'a> {
    pub fn open(
        service: &'a Operations,
        mut resolver: Resolver,
        requester: &'a Requester,
        request: &Request,
    ) -> Result<Self> {
        let endpoints = Endpoints::read(service, &request.parameters, &requester.via_chain)?;
        resolver
            .pins
            .push(Arc::new(Pins::read(&request.parameters)?));
        let manifests = resolver.manifests(&request.parameters, request.manifest.as_deref())?;
        resolver
            .pins
            .extend(manifests.iter().map(|manifest| manifest.pins.clone()));
        let (report, lacking, completed, package_context, favoured, has_fetched, asks_sources) =
            Default::default();
        Ok(Self {
            service,
            requester,
            resolver,
            endpoints,
            report,
            manifests,
            lacking,
            has_fetched,
            asks_sources,
            favoured,
            completed,
            package_context,
        })
    }

    /// From now on a reference to the root means the root, and its own pins apply after the request's.
    pub fn begin_at(&mut self, root: &Artifact) -> Result<()> {
        let around = self.around(root)?;
        let own = match root.as_stored() {
            _ if !root.outline.has_pins => Ok(None),
            Some(stored) => self.resolver.own_manifest(stored),
            None => Manifest::read(&root.text(&self.resolver)?, |_| Ok(None))
                .map(|own| Some(Arc::new(own))),
        };
        match own.and_then(|own| {
            own.map(|own| self.resolver.with_nested(own, &around))
                .transpose()
        }) {
            Ok(own) => {
                self.resolver
                    .pins
                    .extend(own.iter().flatten().map(|manifest| manifest.pins.clone()));
                self.manifests.extend(own.into_iter().flatten());
            }
            Err(error) if error.kind() == Kind::Invalid => self
                .report
                .warn(format!("the pins of {root} were not applied: {error}")),
            Err(error) => return Err(error),
        }
        self.favour(root);
        Ok(())
    }

    pub fn favour(&mut self, artifact: &Artifact) {
        if let Some(url) = &artifact.head().url {
            self.favoured
                .entry(url.clone())
                .or_insert_with(|| artifact.clone());
        }
    }

    /// The first time that it meets a package, it fetches what that depends on.
    pub fn around(&mut self, referrer: &Artifact) -> Result<Arc<PackageContext>> {
        let key = (
            referrer.holder().cloned(),
            PackageContext::claimed(referrer.outline.claimed_package.as_ref()),
        );
        if let Some(known) = self.package_context.get(&key) {
            return Ok(known.clone());
        }
        let mut around = self
            .resolver
            .package_context(key.0.as_ref(), key.1.as_ref())?;
        if let Some(package) = around
            .package()
            .filter(|package| self.completed.insert((*package).clone()))
        {
            let (has_grown, lacking) = self.resolver.fetch_dependencies(self.requester, package)?;
            self.lacking.extend(lacking);
            if has_grown {
                self.has_fetched = true;
                self.package_context.clear();
                around = self
                    .resolver
                    .package_context(key.0.as_ref(), key.1.as_ref())?;
            }
        }
        self.package_context.insert(key, around.clone());
        Ok(around)
    }

    /// They may be why a reference cannot be resolved.
    pub fn report_lacking_packages(&mut self) {
        for package in &self.lacking {
            self.report.warn(format!(
                "the package {package} is not held, and no uplink gave it"
            ));
        }
    }

    /// Fails if a check pin forbids the version. With no referrer, the reference is the request's own.
    pub fn find(
        &mut self,
        expected: Option<&str>,
        reference: &Canonical,
        referrer: Option<&Artifact>,
    ) -> Result<Found> {
        let around = match referrer {
            Some(referrer) => self.around(referrer)?,
            None => self.resolver.base_context()?,
        };
        let wanted = self.resolver.wanted(reference, &around);
        let sought = Canonical {
            url: reference.url.clone(),
            version: wanted.version.clone(),
        };
        let mut found = match sought.as_relative() {
            Some(relative) => self.by_id(relative, &sought, &around, referrer)?,
            None => self.by_url(expected, &sought, &around)?,
        };
        if let (None, Some(referrer), None | Some("Library")) = (&found, referrer, expected) {
            found = self.by_name(expected.is_some(), &sought, &around, referrer)?;
        }
        match &found {
            Some(found) => wanted.check(&sought.url, found.head().version.as_deref())?,
            None if sought.version.as_deref().is_none_or(is_wildcard) => {}
            None => wanted.check(&sought.url, sought.version.as_deref())?,
        }
        Ok(found.map_or(Found::Missing(sought), Found::Held))
    }

    fn by_url(
        &mut self,
        expected: Option<&str>,
        sought: &Canonical,
        around: &PackageContext,
    ) -> Result<Option<Artifact>> {
        let is_meant =
            |own: &&Artifact| expected.is_none_or(|name| own.is(name)) && has_version(own, sought);
        if let Some(own) = self.favoured.get(&sought.url).filter(is_meant) {
            return Ok(Some(own.clone()));
        }
        let held = self
            .resolver
            .ranked(expected, &sought.url, sought.version.as_deref(), around)?
            .into_iter()
            .next();
        let known_type = expected.or(held
            .as_ref()
            .map(|held| held.hit.head.resource_type.as_str()));
        let terminology: Vec<_> = TERMINOLOGY
            .into_iter()
            .filter(|name| known_type.is_none_or(|known| known == *name))
            .collect();
        let types = Vec::from_iter(expected);
        let first = self
            .endpoints
            .routed(sought)
            .into_iter()
            .map(|number| (number, &types));
        let second = self
            .endpoints
            .terminology
            .filter(|_| !terminology.is_empty())
            .map(|number| (number, &terminology));
        let last = self
            .endpoints
            .routeless()
            .into_iter()
            .filter(|_| held.is_none())
            .map(|number| (number, &types));
        for (number, types) in first.chain(second).chain(last) {
            if let Some(found) = self
                .endpoints
                .find(number, types, sought, &mut self.report)?
            {
                return Ok(Some(found));
            }
        }
        let held = held
            .map(|held| Artifact::stored(&self.resolver, held))
            .transpose()?;
        // It is the value set's address there, or that of the base.
        let source = held.as_ref().and_then(|held| {
            held.outline
                .authoritative_source
                .as_deref()?
                .split("/ValueSet")
                .next()
        });
        match source.filter(|_| {
            self.asks_sources && sought.version.is_none() && self.endpoints.terminology.is_none()
        }) {
            Some(base) => {
                let number = self.endpoints.at(base)?;
                Ok(self
                    .endpoints
                    .find(number, &["ValueSet"], sought, &mut self.report)?
                    .or(held))
            }
            None => Ok(held),
        }
    }

    /// An id means something only on the server of the resource that has it.
    fn by_id(
        &mut self,
        (resource_type, id): (&str, &str),
        sought: &Canonical,
        around: &PackageContext,
        referrer: Option<&Artifact>,
    ) -> Result<Option<Artifact>> {
        let found = match referrer.and_then(Artifact::endpoint) {
            Some(number) => {
                let found = self.endpoints.search(
                    number,
                    Some(resource_type),
                    &search_query([("_id", id)]),
                    &mut self.report,
                )?;
                found
                    .into_iter()
                    .flatten()
                    .find(|found| found.head().id.as_deref() == Some(id))
            }
            None => {
                let found = self.resolver.by_id_near(resource_type, id, around)?;
                found
                    .map(|found| Artifact::stored(&self.resolver, found))
                    .transpose()?
            }
        };
        match found.filter(|found| has_version(found, sought)) {
            Some(found) => self.as_pinned(found, sought, around),
            None => Ok(None),
        }
    }

    /// Publishers refer to their Libraries under canonical bases that these do not have.
    fn by_name(
        &mut self,
        is_library: bool,
        sought: &Canonical,
        around: &PackageContext,
        referrer: &Artifact,
    ) -> Result<Option<Artifact>> {
        let name = match sought.apparent_name() {
            Some(("Library", name)) => name,
            _ if is_library => sought.url.rsplit('/').next().unwrap_or_default(),
            _ => return Ok(None),
        };
        let is_namesake = |found: &Artifact| {
            found.head().name.as_deref() == Some(name) && has_version(found, sought)
        };
        let stored = self
            .resolver
            .matching([Condition::is_called(name), Condition::of_type("Library")])?;
        let mut namesakes = stored
            .into_iter()
            .map(|found| Artifact::stored(&self.resolver, found))
            .collect::<Result<Vec<_>>>()?;
        namesakes.retain(is_namesake);
        for number in referrer
            .endpoint()
            .into_iter()
            .chain(self.endpoints.routed(sought))
            .chain(self.endpoints.routeless())
        {
            if namesakes.is_empty() {
                let found = self.endpoints.search(
                    number,
                    Some("Library"),
                    &search_query([("name:exact", name)]),
                    &mut self.report,
                )?;
                namesakes.extend(found.into_iter().flatten().filter(is_namesake));
            }
        }
        let home = referrer
            .head()
            .url
            .as_deref()
            .and_then(|url| url.rsplitn(3, '/').nth(2));
        let distance = |found: &Artifact| {
            let is_at_home = found
                .head()
                .url
                .as_deref()
                .and_then(|url| url.rsplitn(3, '/').nth(2))
                == home;
            (
                !found.as_stored().is_some_and(|stored| around.holds(stored)),
                !is_at_home,
            )
        };
        let least = namesakes.iter().map(distance).min();
        namesakes.retain(|found| Some(distance(found)) == least);
        let urls: BTreeSet<_> = namesakes
            .iter()
            .filter_map(|found| found.head().url.clone())
            .collect();
        if urls.len() > 1 {
            self.report.warn(format!(
                "{sought} may mean any of {}; refer to one by its url",
                Vec::from_iter(urls).join(", ")
            ));
            return Ok(None);
        }
        let Some(url) = urls.first() else {
            return Ok(None);
        };
        let corrected = Canonical::new(url, sought.version.as_deref());
        let wanted = self.resolver.wanted(&corrected, around);
        let corrected = Canonical {
            version: wanted.version.clone(),
            ..corrected
        };
        let from_endpoint = || {
            namesakes
                .into_iter()
                .find(|found| has_version(found, &corrected))
        };
        let Some(found) = self
            .by_url(Some("Library"), &corrected, around)?
            .or_else(from_endpoint)
        else {
            return Ok(None);
        };
        wanted.check(url, found.head().version.as_deref())?;
        self.report.warn(format!(
            "{sought} is taken to mean {found}, which has that name"
        ));
        Ok(Some(found))
    }

    /// What was found by its id may have a url, and a pin for that url decides the version.
    fn as_pinned(
        &mut self,
        found: Artifact,
        sought: &Canonical,
        around: &PackageContext,
    ) -> Result<Option<Artifact>> {
        let Some(own) = found.head().canonical() else {
            return Ok(Some(found));
        };
        let wanted = self.resolver.wanted(&own, around);
        let forced = Canonical {
            version: wanted.version.clone(),
            ..own
        };
        if has_version(&found, &forced) {
            return wanted
                .check(&sought.url, forced.version.as_deref())
                .map(|()| Some(found));
        }
        self.by_url(Some(&found.head().resource_type), &forced, around)
    }
}

fn has_version(artifact: &Artifact, sought: &Canonical) -> bool {
    sought
        .version
        .as_deref()
        .is_none_or(|version| version_matches(version, artifact.head().version.as_deref()))
}
