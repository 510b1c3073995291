//! What the web pages show. Each view is gathered here, for one caller, as plain data.

mod changes;
mod directory;
mod graph;
mod operator;
mod package;
mod paging;
mod resource;
mod search;

use std::sync::Arc;

pub use changes::{ChangesView, Comparison, ResourceChange, Verdict};
pub use directory::{Card, Origin};
pub use graph::{Graph, Mark, Node};
pub use operator::{AdminOverview, Overview, TarballTotals};
pub use package::{Heading, Listed, PackageView, ResourceListFilter, ResourceListView};
pub use paging::Paged;
pub use resource::{Concept, Content, ElementRow, Item, Links, ResourceRequest, ResourceView};
pub use search::{CodeMatch, Findings, SearchQuery};

use crate::access::Access;
use crate::fhir::{Release, ResourceHead, is_client_id};
use crate::operations::Operations;
use crate::package::PackageId;
use crate::registry::Registry;
use crate::repository::Repository;
use crate::store::{Hit, Source, Store};
use crate::syndication::Syndication;
use crate::terminology::Terminology;

pub struct Browse {
    sources: Sources,
    directory: directory::Directory,
    comparisons: changes::Remembered,
}

/// The services that the views are gathered from.
pub struct Sources {
    pub store: Arc<Store>,
    pub access: Arc<Access>,
    pub registry: Arc<Registry>,
    pub repository: Arc<Repository>,
    pub terminology: Arc<Terminology>,
    pub operations: Arc<Operations>,
    pub syndication: Arc<Syndication>,
}

/// Something that has a page. A resource is named by its type and its id.
#[derive(Clone, PartialEq)]
pub enum Place {
    Package(PackageId),
    Packaged(PackageId, String, String),
    Written(Release, String, String),
}

/// One line in a list of resources.
#[derive(Clone)]
pub struct Mention {
    pub head: ResourceHead,
    pub place: Place,
}

impl Browse {
    pub fn new(sources: Sources) -> Self {
        Self {
            sources,
            directory: directory::Directory::default(),
            comparisons: changes::Remembered::new(),
        }
    }
}

impl Place {
    fn of(hit: &Hit) -> Self {
        let resource_type = hit.head.resource_type.clone();
        match &hit.source {
            Source::Packaged {
                holder, local_id, ..
            } => Self::in_package(holder, resource_type, local_id, || hit.id.clone()),
            Source::Written { .. } => Self::Written(
                hit.releases.first().copied().unwrap_or(Release::R4),
                resource_type,
                hit.id.clone(),
            ),
        }
    }

    /// The author's id, unless a URL cannot carry it.
    fn in_package(
        holder: &PackageId,
        resource_type: String,
        local_id: &str,
        hashed_id: impl FnOnce() -> String,
    ) -> Self {
        let is_fit = is_client_id(local_id) && local_id.contains(|c| c != '.');
        Self::Packaged(
            holder.clone(),
            resource_type,
            if is_fit {
                local_id.to_owned()
            } else {
                hashed_id()
            },
        )
    }

    pub fn package(&self) -> Option<&PackageId> {
        match self {
            Self::Package(id) | Self::Packaged(id, ..) => Some(id),
            Self::Written(..) => None,
        }
    }
}

impl From<&Hit> for Mention {
    fn from(hit: &Hit) -> Self {
        Self {
            head: hit.head.clone(),
            place: Place::of(hit),
        }
    }
}

impl Mention {
    pub fn label(&self) -> &str {
        let ResourceHead {
            title,
            name,
            id,
            resource_type,
            ..
        } = &self.head;
        [title, name, id]
            .into_iter()
            .flatten()
            .find(|text| !text.is_empty())
            .unwrap_or(resource_type)
    }
}
