//! A request, with the defaults of its manifest and of its value set filled in.

use std::sync::Arc;

use super::Terminology;
use super::issues::Issue;
use super::library::{Deadline, Library, Loaded, Origin};
use super::model::{CodeSystem, Compiled, Languages, ValueSet};
use super::supplied::{Given, Supplied};
use super::upstream::Upstream;
use crate::error::{Error, Kind, Result};
use crate::fhir::{Canonical, Manifest, Parameters, Pins, Wanted};
use crate::registry::Requester;
use crate::repository::{Candidate, PackageContext, Resolver};
use crate::text::quote;

/// What a manifest or a value set may set, beside pins.
const DEFAULTABLE: [&str; 14] = [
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

#[derive(Default)]
pub struct Request {
    pub parameters: Arc<Parameters>,
    /// Of the resource that the operation is called on.
    pub id: Option<String>,
    /// The same, where it has been found already.
    pub stored: Option<Arc<Candidate>>,
    /// Those whose pins the resolver has already.
    pub manifests: Vec<Arc<Manifest>>,
    pub accept_language: Option<String>,
    pub manifest: Option<String>,
    pub cache_id: Option<String>,
    /// It can only lower the server's own.
    pub expansion_limit: Option<usize>,
}

#[derive(Clone)]
pub struct Context<'a> {
    pub library: Library<'a>,
    pub parameters: Parameters,
    /// Of the base.
    pub around: Arc<PackageContext>,
    pub manifest: Option<Canonical>,
    pub expansion_limit: usize,
    request: &'a Request,
}

/// The value set that a request is about.
pub struct Target {
    pub value_set: Loaded<ValueSet>,
    pub wanted: Wanted,
    pub languages: Languages,
}

impl<'a> Context<'a> {
    pub fn open(
        service: &'a Terminology,
        resolver: Resolver,
        requester: &'a Requester,
        request: &'a Request,
        deadline: &'a Deadline,
    ) -> Result<Self> {
        let mut supplied = vec![Arc::new(Supplied::read(&request.parameters))];
        if let Some(id) = &request.cache_id {
            supplied.push(
                service
                    .sessions
                    .resume(id, &requester.caller, &supplied[0])?,
            );
        }
        let upstream = service
            .upstream
            .as_ref()
            .filter(|_| !requester.via_chain.ends_here());
        let upstream = upstream.map(|server| Upstream {
            server,
            via_chain: &requester.via_chain,
        });
        let mut context = Self {
            around: resolver.base_context()?,
            library: Library {
                resolver,
                supplied,
                shelf: &service.shelf,
                upstream,
                deadline,
            },
            parameters: Parameters::default(),
            manifest: None,
            expansion_limit: service
                .settings
                .max_expansion_size
                .get()
                .min(request.expansion_limit.unwrap_or(usize::MAX)),
            request,
        };
        context.override_with(request.parameters.clone(), request.manifest.as_deref())?;
        request
            .manifests
            .iter()
            .try_for_each(|manifest| context.take_defaults(manifest))?;
        if let Some(guide) = context.around.guides.first().cloned() {
            context.take_defaults(&guide)?;
        }
        Ok(context)
    }

    /// For one item of a batch, whose own parameters beat the shared ones.
    pub fn for_item(&self, item: Parameters) -> Result<Self> {
        let mut context = self.clone();
        context
            .library
            .supplied
            .insert(0, Arc::new(Supplied::read(&item)));
        context
            .override_with(Arc::new(item), None)
            .map(|()| context)
    }

    fn override_with(
        &mut self,
        parameters: Arc<Parameters>,
        manifest_header: Option<&str>,
    ) -> Result<()> {
        let (earlier, own_pins) = (
            std::mem::take(&mut self.parameters),
            Arc::new(Pins::read(&parameters)?),
        );
        let resolver = &mut self.library.resolver;
        resolver.pins.insert(0, own_pins);
        let manifests = resolver.manifests(&parameters, manifest_header)?;
        resolver
            .pins
            .splice(1..1, manifests.iter().map(|manifest| manifest.pins.clone()));
        self.manifest = manifests
            .first()
            .and_then(|manifest| manifest.canonical.clone())
            .or(self.manifest.take());
        self.parameters.fall_back_on(parameters);
        manifests
            .iter()
            .try_for_each(|manifest| self.take_defaults(manifest))?;
        self.parameters.fall_back_on(Arc::new(earlier));
        self.flag("includeDraft")
            .map(|prefers| self.library.resolver.prefers_drafts = prefers)
    }

    fn take_defaults(&mut self, manifest: &Manifest) -> Result<()> {
        self.parameters
            .fall_back_on(Arc::new(manifest.parameters.only(&DEFAULTABLE)));
        self.flag("includeDraft")
            .map(|prefers| self.library.resolver.prefers_drafts = prefers)
    }

    pub fn flag(&self, name: &str) -> Result<bool> {
        Ok(self.parameters.flag(name)?.unwrap_or_default())
    }

    /// The resource that the operation is called on, or that is given inline under this name.
    pub fn own_resource<T: Compiled>(&self, inline: &str) -> Result<Option<Loaded<T>>> {
        if let Some(stored) = &self.request.stored {
            return self.library.load(Origin::Stored(stored.clone())).map(Some);
        }
        let origin = match (&self.request.id, self.parameters.json(inline)?) {
            (Some(id), _) => {
                Origin::Stored(self.library.resolver.by_id(T::TYPE, id)?.ok_or_else(|| {
                    Error::not_found(format!(
                        "there is no {} with the id {}; name it by url instead",
                        T::TYPE,
                        quote(id)
                    ))
                })?)
            }
            (None, Some(json)) => Origin::Given(Given::new(json.clone())),
            (None, None) => return Ok(None),
        };
        self.library.load(origin).map(Some)
    }

    /// A url, whose version may stand after a bar or in a parameter of its own.
    pub fn reference(
        &self,
        url_names: &[&str],
        version_names: &[&str],
    ) -> Result<Option<Canonical>> {
        let Some(Canonical { url, version }) =
            self.parameters.text_of_any(url_names).map(Canonical::parse)
        else {
            return Ok(None);
        };
        match (version, self.parameters.text_of_any(version_names)) {
            (Some(one), Some(other)) if one != other => Err(Error::invalid(format!(
                "the request names the versions {} and {}; keep one",
                quote(&one),
                quote(other)
            ))),
            (version, beside) => Ok(Some(Canonical::new(&url, version.as_deref().or(beside)))),
        }
    }

    /// Finds the value set, and takes on the parameters that it states for itself.
    pub fn target(&mut self) -> Result<Target> {
        if self.request.parameters.flag("includeDraft")? == Some(true)
            && self.parameters.has("valueSetVersion")
        {
            return Err(Error::invalid(
                "includeDraft chooses a version, and so does valueSetVersion; keep one",
            ));
        }
        let (value_set, wanted) = match self.own_resource::<ValueSet>("valueSet")? {
            Some(own) => {
                let allowed = self
                    .library
                    .resolver
                    .wanted(&own.content.about.canonical, &self.around)
                    .allowed;
                (
                    own,
                    Wanted {
                        allowed,
                        ..Wanted::default()
                    },
                )
            }
            None => self.named_value_set()?,
        };
        let (about, own) = (&value_set.content.about, &value_set.content.own);
        if !wanted.allows(about.version()) {
            return Err(Issue::version_not_allowed(about, wanted.allowed.join(" or ")).into());
        }
        self.take_defaults(own)?;
        self.library.resolver.pins.push(own.pins.clone());
        Ok(Target {
            languages: self.languages(about.language.as_deref())?,
            value_set,
            wanted,
        })
    }

    fn named_value_set(&self) -> Result<(Loaded<ValueSet>, Wanted)> {
        let reference = self.reference(&["url"], &["valueSetVersion"])?;
        let reference = reference
            .ok_or_else(|| Error::invalid("name the value set with url, or send it as valueSet"))?;
        let wanted = self.library.resolver.wanted(&reference, &self.around);
        match self
            .library
            .value_set(&reference.url, wanted.version.as_deref(), &self.around)?
        {
            Some(found) => Ok((found, wanted)),
            None => Err(Issue::missing_value_set(Canonical {
                version: wanted.version,
                ..reference
            })
            .into_error(Kind::NotFound)),
        }
    }

    pub fn languages(&self, of_value_set: Option<&str>) -> Result<Languages> {
        // Some HTTP libraries send `*` of their own accord.
        let header = self
            .request
            .accept_language
            .as_deref()
            .filter(|header| !matches!(header.trim(), "" | "*"));
        match self.parameters.text("displayLanguage").or(header) {
            Some(text) => Languages::parse(text)
                .ok_or_else(|| Issue::malformed_languages(text).into_error(Kind::Invalid)),
            None => Ok(of_value_set.and_then(Languages::parse).unwrap_or_default()),
        }
    }

    pub fn supplements(&self) -> Result<Vec<Arc<CodeSystem>>> {
        self.parameters
            .texts("useSupplement")
            .map(|url| {
                self.library
                    .supplement(&Canonical::parse(url), &self.around)
            })
            .collect()
    }
}
