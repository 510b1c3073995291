//! A resource that an operation works on, wherever it came from.

use std::fmt;
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::fhir::{Canonical, Json, License, Outline, ResourceHead};
use crate::package::{PackageId, Sha256};
use crate::repository::{Candidate, Resolver};

#[derive(Clone)]
pub struct Artifact {
    pub outline: Arc<Outline>,
    pub origin: Origin,
}

#[derive(Clone)]
pub enum Origin {
    Stored(Arc<Candidate>),
    Given(Arc<Given>),
}

/// One that came with the request, or from an endpoint.
pub struct Given {
    head: ResourceHead,
    json: Json,
    hash: Sha256,
    /// The endpoint's number in the request.
    pub endpoint: Option<usize>,
}

/// What tells artifacts apart. Of several copies with one url and version, the first that is reached stands for all.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Key {
    Named(String, Canonical),
    Unnamed(Sha256),
}

impl Artifact {
    pub fn stored(resolver: &Resolver, found: Arc<Candidate>) -> Result<Self> {
        Ok(Self {
            outline: resolver.outline(&found)?,
            origin: Origin::Stored(found),
        })
    }

    pub fn given(json: Json, endpoint: Option<usize>) -> Result<Self> {
        let scanned = ResourceHead::scan(json.raw().0)?;
        let (head, _, members) =
            scanned.ok_or_else(|| Error::invalid("the resource has no resourceType; add it"))?;
        let (outline, hash) = (
            Arc::new(Outline::of(&head.resource_type, &members)),
            Sha256::of(&json.0),
        );
        Ok(Self {
            outline,
            origin: Origin::Given(Arc::new(Given {
                head,
                json,
                hash,
                endpoint,
            })),
        })
    }

    pub fn head(&self) -> &ResourceHead {
        match &self.origin {
            Origin::Stored(found) => &found.hit.head,
            Origin::Given(given) => &given.head,
        }
    }

    pub fn is(&self, resource_type: &str) -> bool {
        self.head().resource_type == resource_type
    }

    pub fn as_stored(&self) -> Option<&Arc<Candidate>> {
        if let Origin::Stored(found) = &self.origin {
            Some(found)
        } else {
            None
        }
    }

    pub fn holder(&self) -> Option<&PackageId> {
        self.as_stored()?.hit.holder()
    }

    pub fn endpoint(&self) -> Option<usize> {
        if let Origin::Given(given) = &self.origin {
            given.endpoint
        } else {
            None
        }
    }

    /// What tells these bytes from all others.
    pub fn content_key(&self) -> (Sha256, u64) {
        match &self.origin {
            Origin::Stored(found) => found.content_key(),
            Origin::Given(given) => (given.hash, 0),
        }
    }

    pub fn key(&self) -> Key {
        match self.head().canonical() {
            Some(canonical) => Key::Named(self.head().resource_type.clone(), canonical),
            None => Key::Unnamed(self.content_key().0),
        }
    }

    /// Its canonical, or else `Type/id`.
    pub fn reference(&self) -> Canonical {
        let ResourceHead {
            resource_type, id, ..
        } = self.head();
        let relative = || {
            id.as_ref()
                .map_or(resource_type.clone(), |id| format!("{resource_type}/{id}"))
        };
        self.head()
            .canonical()
            .unwrap_or_else(|| Canonical::new(&relative(), None))
    }

    /// With its author's id.
    pub fn text(&self, resolver: &Resolver) -> Result<Json> {
        match &self.origin {
            Origin::Stored(found) => resolver.text(&found.hit),
            Origin::Given(given) => Ok(given.json.clone()),
        }
    }

    /// That of its package, unless it has its own.
    pub fn inherited_license(&self, resolver: &Resolver) -> Result<Option<License>> {
        let holder = self.holder().filter(|_| self.outline.license.is_unknown());
        Ok(holder
            .map(|holder| resolver.license(holder))
            .transpose()?
            .filter(|license| !license.is_unknown()))
    }
}

impl fmt::Display for Artifact {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.reference().fmt(f)
    }
}
