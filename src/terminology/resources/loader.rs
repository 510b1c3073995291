//! Finds the resource that a reference means, and compiles it. An inline one beats a stored one.

use std::sync::Arc;

use super::cache::CompiledCache;
use super::implicit::implicit_value_set;
use super::inline::{InlineResource, InlineResources};
use super::stored::StoredResources;
use crate::error::{Error, ErrorKind, IssueClassification, Result};
use crate::fhir::{
    Canonical, CodeSystemContent, ResourceHead, SharedJson, VersionConstraint, sort_latest_first,
    version_matches,
};
use crate::repository::{Candidate, PackageContext};
use crate::terminology::deadline::Deadline;
use crate::terminology::issues::Issue;
use crate::terminology::model::{CodeSystem, CompiledResource, Grammar, ValueSet};
use crate::terminology::upstream::UpstreamClient;

/// Loads resources for one request.
///
/// Wherever a method takes a `referrer`, that is the package context of the resource which has the
/// reference. Copies in that package and its dependencies are preferred.
#[derive(Clone, Copy)]
pub struct ResourceLoader<'a> {
    pub stored: &'a dyn StoredResources,
    /// The inline resources of the batch item, of the request and of its session, in that order.
    pub inline: &'a [Arc<InlineResources>],
    pub cache: &'a CompiledCache,
    pub upstream: Option<UpstreamClient<'a>>,
    pub deadline: &'a Deadline,
}

/// One copy of a resource that has been found, and not yet compiled.
#[derive(Clone)]
pub enum ResourceHandle {
    Inline(Arc<InlineResource>),
    Stored(Arc<Candidate>),
}

/// A compiled resource, with the copy that it was compiled from.
pub struct LoadedResource<T> {
    pub compiled: Arc<T>,
    pub handle: ResourceHandle,
}

/// Where the codes of a system are known from.
#[derive(Clone)]
pub enum CodeSystemSource {
    /// A CodeSystem resource that is complete, or a fragment.
    Resource(Arc<CodeSystem>),
    Grammar(Grammar),
    /// The upstream terminology server has to be asked.
    Upstream,
    Missing,
}

impl ResourceHandle {
    pub fn head(&self) -> &ResourceHead {
        match self {
            Self::Inline(inline) => &inline.head,
            Self::Stored(stored) => &stored.hit.head,
        }
    }
}

impl CodeSystemSource {
    pub fn code_system(&self) -> Option<&CodeSystem> {
        match self {
            Self::Resource(code_system) => Some(code_system),
            Self::Grammar(_) | Self::Upstream | Self::Missing => None,
        }
    }
}

impl<'a> ResourceLoader<'a> {
    /// The version that a reference means once pins are applied.
    pub fn apply_pins(
        &self,
        reference: &Canonical,
        referrer: &PackageContext,
    ) -> VersionConstraint {
        self.stored.apply_pins(reference, referrer)
    }

    /// The upstream server, if there is one that is configured for this code system.
    pub fn upstream_for(&self, system_url: &str) -> Option<UpstreamClient<'a>> {
        self.upstream.filter(|upstream| upstream.covers(system_url))
    }

    /// Every copy with this url and, if one is given, this version. The best comes first.
    pub fn copies<T: CompiledResource>(
        &self,
        url: &str,
        version: Option<&str>,
        referrer: &PackageContext,
    ) -> Result<Vec<ResourceHandle>> {
        let mut copies = Vec::new();
        for inline in self
            .inline
            .iter()
            .flat_map(|resources| resources.with_url(url))
        {
            let head = &inline.head;
            if head.resource_type == T::RESOURCE_TYPE
                && version.is_none_or(|version| version_matches(version, head.version.as_deref()))
            {
                copies.push(ResourceHandle::Inline(inline.clone()));
            }
        }
        sort_latest_first(
            &mut copies,
            self.stored.preferred_status(),
            ResourceHandle::head,
        );

        let stored = self
            .stored
            .find_copies(T::RESOURCE_TYPE, url, version, referrer)?;
        copies.extend(stored.into_iter().map(ResourceHandle::Stored));
        Ok(copies)
    }

    /// The copies of a code system that are neither stubs nor supplements. The best comes first.
    pub fn copies_with_codes(
        &self,
        url: &str,
        version: Option<&str>,
        referrer: &PackageContext,
    ) -> Result<Vec<ResourceHandle>> {
        let mut copies = self.copies::<CodeSystem>(url, version, referrer)?;
        copies.retain(|copy| copy.head().coverage.has_codes());
        Ok(copies)
    }

    /// Compiles a copy, unless that has been done before.
    pub fn load<T: CompiledResource>(&self, handle: ResourceHandle) -> Result<LoadedResource<T>> {
        // Compiling is not counted, since it is done once and takes no longer than reading.
        let compiled = self.deadline.pause_during(|| self.compile(&handle));
        match compiled {
            Ok(compiled) => Ok(LoadedResource { compiled, handle }),
            Err(error) if error.kind() == ErrorKind::Invalid => {
                Err(unusable_resource(error, T::RESOURCE_TYPE, handle.head()))
            }
            Err(error) => Err(error),
        }
    }

    /// The whole JSON of a copy, which its compiled form does not keep.
    pub fn read_json(&self, handle: &ResourceHandle) -> Result<SharedJson> {
        match handle {
            ResourceHandle::Inline(inline) => Ok(inline.json.clone()),
            ResourceHandle::Stored(stored) => self.stored.read_json(stored),
        }
    }

    /// Loads the best copy with this url and, if one is given, this version.
    pub fn find<T: CompiledResource>(
        &self,
        url: &str,
        version: Option<&str>,
        referrer: &PackageContext,
    ) -> Result<Option<LoadedResource<T>>> {
        let copies = self.copies::<T>(url, version, referrer)?;
        let best = copies.into_iter().next();
        best.map(|best| self.load(best)).transpose()
    }

    /// Like [`Self::find`], but falls back on the value set that the url implies.
    pub fn find_value_set(
        &self,
        url: &str,
        version: Option<&str>,
        referrer: &PackageContext,
    ) -> Result<Option<LoadedResource<ValueSet>>> {
        if let Some(found) = self.find(url, version, referrer)? {
            return Ok(Some(found));
        }
        let Some(json) = implicit_value_set(url) else {
            return Ok(None);
        };
        self.load(ResourceHandle::Inline(InlineResource::new(json)))
            .map(Some)
    }

    /// Decides where a system's codes come from.
    ///
    /// A stub counts as nothing, and a fragment counts only where nothing better is to be had.
    pub fn find_code_system(
        &self,
        url: &str,
        version: Option<&str>,
        referrer: &PackageContext,
    ) -> Result<CodeSystemSource> {
        let copies = self.copies_with_codes(url, version, referrer)?;
        let mut complete_copies = copies
            .iter()
            .filter(|copy| copy.head().coverage == CodeSystemContent::Complete);

        let chosen = if let Some(external) = self.external_source(url) {
            let Some(complete) = complete_copies.next() else {
                return Ok(external);
            };
            complete
        } else {
            let Some(best) = copies.first() else {
                return Ok(CodeSystemSource::Missing);
            };
            // If the best copy is a fragment, another may have the same version in full.
            let best_version = &best.head().version;
            complete_copies
                .find(|copy| copy.head().version == *best_version)
                .unwrap_or(best)
        };
        Ok(CodeSystemSource::Resource(
            self.load(chosen.clone())?.compiled,
        ))
    }

    /// Loads a code system supplement, and fails if there is none.
    pub fn require_supplement(
        &self,
        reference: &Canonical,
        referrer: &PackageContext,
    ) -> Result<Arc<CodeSystem>> {
        let version = self.apply_pins(reference, referrer).version;
        let copies = self.copies::<CodeSystem>(&reference.url, version.as_deref(), referrer)?;
        let supplement = copies
            .into_iter()
            .find(|copy| copy.head().coverage == CodeSystemContent::Supplement)
            .ok_or_else(|| Issue::missing_supplement(reference))?;
        Ok(self.load(supplement)?.compiled)
    }

    /// What knows all the codes of a system without a CodeSystem resource, if anything does.
    fn external_source(&self, url: &str) -> Option<CodeSystemSource> {
        if let Some(grammar) = Grammar::for_system(url) {
            Some(CodeSystemSource::Grammar(grammar))
        } else if self.upstream_for(url).is_some() {
            Some(CodeSystemSource::Upstream)
        } else {
            None
        }
    }

    fn compile<T: CompiledResource>(&self, handle: &ResourceHandle) -> Result<Arc<T>> {
        match handle {
            ResourceHandle::Inline(inline) => inline.compiled(),
            ResourceHandle::Stored(stored) => self
                .cache
                .get_or_compile(stored, || T::compile(&self.stored.read_json(stored)?)),
        }
    }
}

/// Puts the name of a resource in front of the reason why it cannot be compiled.
fn unusable_resource(error: Error, resource_type: &str, head: &ResourceHead) -> Error {
    let name = match head.canonical() {
        Some(canonical) => canonical.to_string(),
        None => "that was sent".to_owned(),
    };
    let label = IssueClassification {
        code: "invalid",
        detail: "vs-invalid",
        message_id: "",
    };
    error
        .about(format_args!("the {resource_type} {name} cannot be used"))
        .with_kind(ErrorKind::Refused)
        .with_classification(label)
}
