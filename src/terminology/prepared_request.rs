//! Settles the parameters and pins of a request, and finds the resource that it is about.
//!
//! Both come from several places. A batch item and its manifest override the request and its
//! manifest, which override what the base's implementation guide and the value set itself state.
//! The exception is `versionsMatch`, where a value set's own setting wins.

use std::sync::Arc;

use super::deadline::Deadline;
use super::evaluation::{EvaluationContext, TargetValueSet};
use super::issues::Issue;
use super::model::{CompiledResource, Languages, ValueSet};
use super::request::{TerminologyRequest, read_reference};
use super::resources::{
    CompiledCache, InlineResource, InlineResources, LoadedResource, ResourceHandle, ResourceLoader,
};
use super::upstream::UpstreamClient;
use crate::error::{Error, ErrorKind, Result};
use crate::fhir::{Canonical, Parameters, Pins, VersionConstraint, VersionManifest};
use crate::repository::{PackageContext, Resolver};
use crate::text::quote;

/// The parameters, beside pins, that a manifest or a value set may give a default for.
const DEFAULTABLE_PARAMETERS: [&str; 14] = [
    "activeOnly",
    "designation",
    "displayLanguage",
    "exclude-system",
    "excludeNested",
    "excludeNotForUI",
    "includeDefinition",
    "includeDesignations",
    "includeDraft",
    "lastActiveVersion",
    "limitedExpansion",
    "property",
    "useSupplement",
    "versionsMatch",
];

/// What the service lends to one request.
#[derive(Clone, Copy)]
pub struct RequestEnvironment<'a> {
    pub cache: &'a CompiledCache,
    pub upstream: Option<UpstreamClient<'a>>,
    pub deadline: &'a Deadline,
    /// The server's own limit on the codes of one expansion.
    pub max_expansion_size: usize,
}

/// A request with its pins in its resolver, and its defaults behind its parameters.
#[derive(Clone)]
pub struct PreparedRequest<'a> {
    request: &'a TerminologyRequest,
    environment: RequestEnvironment<'a>,
    pub resolver: Resolver,
    pub parameters: Parameters,
    /// The inline resources of the batch item, of the request and of its session, in that order.
    inline: Vec<Arc<InlineResources>>,
    base_context: Arc<PackageContext>,
    /// The url and version of the manifest that the request names.
    manifest: Option<Canonical>,
}

impl<'a> PreparedRequest<'a> {
    pub fn new(
        request: &'a TerminologyRequest,
        resolver: Resolver,
        inline: Vec<Arc<InlineResources>>,
        environment: RequestEnvironment<'a>,
    ) -> Result<Self> {
        let mut prepared = Self {
            request,
            environment,
            base_context: resolver.base_context()?,
            resolver,
            parameters: Parameters::default(),
            inline,
            manifest: None,
        };
        prepared.override_with(
            request.parameters.clone(),
            request.manifest_header.as_deref(),
        )?;
        for manifest in &request.applied_manifests {
            prepared.add_defaults(manifest)?;
        }
        if let Some(guide) = prepared.base_context.guides.first().cloned() {
            prepared.add_defaults(&guide)?;
        }
        Ok(prepared)
    }

    /// The request for one item of a batch, whose own parameters override the shared ones.
    pub fn for_batch_item(&self, item: Parameters) -> Result<Self> {
        let mut prepared = self.clone();
        prepared
            .inline
            .insert(0, Arc::new(InlineResources::from_parameters(&item)));
        prepared.override_with(Arc::new(item), None)?;
        Ok(prepared)
    }

    /// The view of this request that the rules work with.
    pub fn context(&self) -> EvaluationContext<'_> {
        let requested_limit = self.request.expansion_limit.unwrap_or(usize::MAX);
        EvaluationContext {
            resources: self.resources(),
            parameters: &self.parameters,
            base_context: &self.base_context,
            manifest: self.manifest.as_ref(),
            expansion_limit: self.environment.max_expansion_size.min(requested_limit),
            release: self.resolver.release,
        }
    }

    /// The resource that the operation is called on, or else the one that is sent in a parameter.
    pub fn instance<T: CompiledResource>(
        &self,
        inline_parameter: &str,
    ) -> Result<Option<LoadedResource<T>>> {
        if let Some(stored) = &self.request.resolved_instance {
            return self
                .resources()
                .load(ResourceHandle::Stored(stored.clone()))
                .map(Some);
        }

        let inline_json = self.parameters.json(inline_parameter)?;
        let handle = if let Some(id) = &self.request.id {
            let Some(stored) = self.resolver.find_by_id(T::RESOURCE_TYPE, id)? else {
                return Err(Error::not_found(format!(
                    "there is no {} with the id {}; name it by url instead",
                    T::RESOURCE_TYPE,
                    quote(id)
                )));
            };
            ResourceHandle::Stored(stored)
        } else if let Some(json) = inline_json {
            ResourceHandle::Inline(InlineResource::new(json.clone()))
        } else {
            return Ok(None);
        };
        self.resources().load(handle).map(Some)
    }

    /// Finds the value set of the request, and adds the defaults and pins that it states itself.
    pub fn resolve_value_set(&mut self) -> Result<TargetValueSet> {
        if self.request.parameters.flag("includeDraft")? == Some(true)
            && self.parameters.has("valueSetVersion")
        {
            return Err(Error::invalid(
                "includeDraft chooses a version, and so does valueSetVersion; keep one",
            ));
        }

        let (value_set, wanted) = match self.instance::<ValueSet>("valueSet")? {
            Some(instance) => {
                // No pin can choose another version of it, but a check pin can still forbid it.
                let canonical = &instance.compiled.metadata.canonical;
                let allowed = self
                    .resolver
                    .wanted_version(canonical, &self.base_context)
                    .allowed;
                (
                    instance,
                    VersionConstraint {
                        allowed,
                        ..VersionConstraint::default()
                    },
                )
            }
            None => self.find_value_set_by_url()?,
        };
        let ValueSet {
            metadata,
            own_manifest,
            ..
        } = &*value_set.compiled;
        if !wanted.allows(metadata.version()) {
            return Err(Issue::version_not_allowed(metadata, wanted.allowed.join(" or ")).into());
        }

        self.add_defaults(own_manifest)?;
        self.resolver.pins.push(own_manifest.pins.clone());
        let languages = self.languages(metadata.language.as_deref())?;
        Ok(TargetValueSet {
            value_set,
            wanted,
            languages,
        })
    }

    /// The languages of `displayLanguage`, or else of `Accept-Language`, or else the default.
    pub fn languages(&self, default: Option<&str>) -> Result<Languages> {
        let header = self.request.accept_language.as_deref();
        // Some HTTP libraries send `*` of their own accord.
        let header = header.filter(|header| !matches!(header.trim(), "" | "*"));

        let Some(text) = self.parameters.text("displayLanguage").or(header) else {
            return Ok(default.and_then(Languages::parse).unwrap_or_default());
        };
        Languages::parse(text)
            .ok_or_else(|| Issue::malformed_languages(text).into_error(ErrorKind::Invalid))
    }

    fn resources(&self) -> ResourceLoader<'_> {
        ResourceLoader {
            stored: &self.resolver,
            inline: &self.inline,
            cache: self.environment.cache,
            upstream: self.environment.upstream,
            deadline: self.environment.deadline,
        }
    }

    /// Returns the value set, and how pins chose its version.
    fn find_value_set_by_url(&self) -> Result<(LoadedResource<ValueSet>, VersionConstraint)> {
        let Some(reference) = read_reference(&self.parameters, &["url"], &["valueSetVersion"])?
        else {
            return Err(Error::invalid(
                "name the value set with url, or send it as valueSet",
            ));
        };
        let wanted = self.resolver.wanted_version(&reference, &self.base_context);
        let version = wanted.version.as_deref();

        let found = self
            .resources()
            .find_value_set(&reference.url, version, &self.base_context)?;
        let Some(value_set) = found else {
            let name = Canonical {
                url: reference.url,
                version: wanted.version,
            };
            return Err(Issue::missing_value_set(name).into_error(ErrorKind::NotFound));
        };
        Ok((value_set, wanted))
    }

    /// Gives these parameters, and then the manifests that they name, priority over the
    /// parameters and pins that have been set so far.
    fn override_with(
        &mut self,
        parameters: Arc<Parameters>,
        manifest_header: Option<&str>,
    ) -> Result<()> {
        // The parameters' own pins come first, since they also choose the manifest's version.
        self.resolver
            .pins
            .insert(0, Arc::new(Pins::read(&parameters)?));
        let manifests = self
            .resolver
            .request_manifests(&parameters, manifest_header)?;
        let manifest_pins = manifests.iter().map(|manifest| manifest.pins.clone());
        self.resolver.pins.splice(1..1, manifest_pins);

        if let Some(root) = manifests.first()
            && root.canonical.is_some()
        {
            self.manifest = root.canonical.clone();
        }

        let overridden = std::mem::take(&mut self.parameters);
        self.parameters.add_defaults(parameters);
        for manifest in &manifests {
            self.add_defaults(manifest)?;
        }
        self.parameters.add_defaults(Arc::new(overridden));
        self.apply_include_draft()
    }

    /// Adds a manifest's parameters as defaults, with the lowest priority.
    fn add_defaults(&mut self, manifest: &VersionManifest) -> Result<()> {
        let defaults = manifest.parameters.only(&DEFAULTABLE_PARAMETERS);
        self.parameters.add_defaults(Arc::new(defaults));
        self.apply_include_draft()
    }

    fn apply_include_draft(&mut self) -> Result<()> {
        self.resolver.prefers_drafts = self.parameters.flag("includeDraft")?.unwrap_or_default();
        Ok(())
    }
}
