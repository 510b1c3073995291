//! A resource that an operation works on, whether it is stored here or came from elsewhere.

use std::fmt;
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::fhir::{
    Canonical, License, Outline, ResourceHead, ScannedResource, SharedJson, version_matches,
};
use crate::package::{PackageId, Sha256};
use crate::repository::{Candidate, ContentKey, PackageContext, Resolver};

/// The resource types that a terminology server has.
pub const TERMINOLOGY_TYPES: [&str; 4] = ["ValueSet", "CodeSystem", "ConceptMap", "NamingSystem"];

/// A resource with its outline. It is cheap to clone, and a stored one's text is read on demand.
#[derive(Clone)]
pub struct Artifact {
    pub outline: Arc<Outline>,
    source: ArtifactSource,
}

#[derive(Clone)]
enum ArtifactSource {
    Stored(Arc<Candidate>),
    Inline(Arc<UnstoredResource>),
}

/// A resource that is only in memory, since it came with the request or from an endpoint.
struct UnstoredResource {
    head: ResourceHead,
    json: SharedJson,
    hash: Sha256,
    endpoint: Option<EndpointId>,
}

/// The index of an endpoint among those of one request.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct EndpointId(pub usize);

/// What tells artifacts apart. All copies with one type, url and version are the same artifact,
/// and the first that an operation reaches stands for the others.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum ArtifactKey {
    Canonical {
        resource_type: String,
        canonical: Canonical,
    },
    /// A resource with no url is identified by the hash of its content.
    Content(Sha256),
}

impl Artifact {
    pub fn stored(resolver: &Resolver, candidate: Arc<Candidate>) -> Result<Self> {
        Ok(Self {
            outline: resolver.outline(&candidate)?,
            source: ArtifactSource::Stored(candidate),
        })
    }

    pub fn all_stored(resolver: &Resolver, candidates: Vec<Arc<Candidate>>) -> Result<Vec<Self>> {
        candidates
            .into_iter()
            .map(|candidate| Self::stored(resolver, candidate))
            .collect()
    }

    /// Parses a resource that is not stored. `endpoint` is the one that sent it, if any did.
    pub fn inline(json: SharedJson, endpoint: Option<EndpointId>) -> Result<Self> {
        let Some(ScannedResource { head, members, .. }) = ScannedResource::scan(json.raw().0)?
        else {
            return Err(Error::invalid("the resource has no resourceType; add it"));
        };
        let outline = Outline::of(&head.resource_type, &members);
        let resource = UnstoredResource {
            head,
            hash: Sha256::of(&json.0),
            json,
            endpoint,
        };
        Ok(Self {
            outline: Arc::new(outline),
            source: ArtifactSource::Inline(Arc::new(resource)),
        })
    }

    pub fn head(&self) -> &ResourceHead {
        match &self.source {
            ArtifactSource::Stored(candidate) => &candidate.hit.head,
            ArtifactSource::Inline(inline) => &inline.head,
        }
    }

    pub fn resource_type(&self) -> &str {
        &self.head().resource_type
    }

    pub fn url(&self) -> Option<&str> {
        self.head().url.as_deref()
    }

    pub fn version(&self) -> Option<&str> {
        self.head().version.as_deref()
    }

    pub fn is(&self, resource_type: &str) -> bool {
        self.resource_type() == resource_type
    }

    /// Whether the reference leaves the version open, or has a version or wildcard that fits.
    pub fn has_version_of(&self, reference: &Canonical) -> bool {
        version_fits(reference.version.as_deref(), self.version())
    }

    pub fn as_stored(&self) -> Option<&Arc<Candidate>> {
        match &self.source {
            ArtifactSource::Stored(candidate) => Some(candidate),
            ArtifactSource::Inline(_) => None,
        }
    }

    /// Whether this copy is in one of the context's packages.
    pub fn is_stored_in(&self, context: &PackageContext) -> bool {
        self.as_stored()
            .is_some_and(|stored| context.contains(stored))
    }

    /// The package that contains this copy.
    pub fn holder(&self) -> Option<&PackageId> {
        self.as_stored()?.hit.holder()
    }

    /// The endpoint that sent this copy.
    pub fn endpoint(&self) -> Option<EndpointId> {
        match &self.source {
            ArtifactSource::Stored(_) => None,
            ArtifactSource::Inline(inline) => inline.endpoint,
        }
    }

    /// A key that two artifacts share only if their text is the same.
    pub fn content_key(&self) -> ContentKey {
        match &self.source {
            ArtifactSource::Stored(candidate) => candidate.content_key(),
            ArtifactSource::Inline(inline) => ContentKey {
                hash: inline.hash,
                position: 0,
            },
        }
    }

    /// A hash from which stable ids can be derived.
    pub fn hash(&self) -> Sha256 {
        self.content_key().hash
    }

    pub fn key(&self) -> ArtifactKey {
        match self.head().canonical() {
            Some(canonical) => ArtifactKey::Canonical {
                resource_type: self.resource_type().to_owned(),
                canonical,
            },
            None => ArtifactKey::Content(self.hash()),
        }
    }

    /// The artifact's canonical or, if it has no url, `Type/id`.
    pub fn reference(&self) -> Canonical {
        let head = self.head();
        if let Some(canonical) = head.canonical() {
            return canonical;
        }
        match &head.id {
            Some(id) => Canonical::new(&format!("{}/{id}", head.resource_type), None),
            None => Canonical::new(&head.resource_type, None),
        }
    }

    /// The resource's JSON, with the id that its author gave it.
    pub fn text(&self, resolver: &Resolver) -> Result<SharedJson> {
        match &self.source {
            ArtifactSource::Stored(candidate) => resolver.text(&candidate.hit),
            ArtifactSource::Inline(inline) => Ok(inline.json.clone()),
        }
    }

    /// The licence of the artifact's package, if that has one and the artifact states none itself.
    pub fn inherited_license(&self, resolver: &Resolver) -> Result<Option<License>> {
        let Some(holder) = self.holder() else {
            return Ok(None);
        };
        if !self.outline.license.is_unknown() {
            return Ok(None);
        }
        let license = resolver.license_of(holder)?;
        if license.is_unknown() {
            return Ok(None);
        }
        Ok(Some(license))
    }

    /// The licence that applies: the artifact's own, or else its package's.
    pub fn license(&self, resolver: &Resolver) -> Result<License> {
        let inherited = self.inherited_license(resolver)?;
        Ok(inherited.unwrap_or_else(|| self.outline.license.clone()))
    }
}

impl fmt::Display for Artifact {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.reference().fmt(f)
    }
}

/// Whether `actual` is the wanted version, which may be a wildcard. If none is wanted, any fits.
pub fn version_fits(wanted: Option<&str>, actual: Option<&str>) -> bool {
    wanted.is_none_or(|wanted| version_matches(wanted, actual))
}

/// The part of a canonical url before `/{type}/{id}`.
pub fn canonical_base(url: &str) -> Option<&str> {
    url.rsplitn(3, '/').nth(2)
}
