//! How one page refers to another: the address of a page, and the summary of a resource in a list.

use crate::fhir::{Release, ResourceHead, hashed_id, is_client_id};
use crate::package::PackageId;
use crate::store::{Hit, HitSource, PackEntry};

/// A package or a resource that has a page. `http/web` turns this into a URL.
#[derive(Clone, PartialEq)]
pub enum PageAddress {
    Package(PackageId),
    /// A resource in a package.
    PackagedResource {
        holder: PackageId,
        resource_type: String,
        id: String,
    },
    /// A resource that was written over FHIR.
    WrittenResource {
        release: Release,
        resource_type: String,
        id: String,
    },
}

/// What a list shows of a resource, and the page that it links to.
#[derive(Clone)]
pub struct ResourceSummary {
    pub head: ResourceHead,
    pub address: PageAddress,
}

impl PageAddress {
    /// The package that this is, or is in.
    pub fn package(&self) -> Option<&PackageId> {
        match self {
            Self::Package(id) | Self::PackagedResource { holder: id, .. } => Some(id),
            Self::WrittenResource { .. } => None,
        }
    }
}

impl ResourceSummary {
    pub(super) fn of_pack_entry(holder: &PackageId, entry: &PackEntry) -> Self {
        let head = entry.head.clone();
        let id = if is_path_segment(&entry.local_id) {
            entry.local_id.clone()
        } else {
            hashed_id(head.id.as_deref(), &entry.content.0)
        };
        let address = PageAddress::PackagedResource {
            holder: holder.clone(),
            resource_type: head.resource_type.clone(),
            id,
        };
        Self { head, address }
    }

    /// The first of title, name and id that the resource has, or else its type.
    pub fn label(&self) -> &str {
        let head = &self.head;
        [&head.title, &head.name, &head.id]
            .into_iter()
            .flatten()
            .find(|text| !text.is_empty())
            .unwrap_or(&head.resource_type)
    }
}

impl From<&Hit> for ResourceSummary {
    fn from(hit: &Hit) -> Self {
        let resource_type = hit.head.resource_type.clone();
        let address = match &hit.source {
            HitSource::Packaged {
                holder, local_id, ..
            } => {
                let id = if is_path_segment(local_id) {
                    local_id
                } else {
                    &hit.id
                };
                PageAddress::PackagedResource {
                    holder: holder.clone(),
                    resource_type,
                    id: id.clone(),
                }
            }
            HitSource::Written { .. } => {
                let release = hit.releases.first().copied().unwrap_or(Release::R4);
                PageAddress::WrittenResource {
                    release,
                    resource_type,
                    id: hit.id.clone(),
                }
            }
        };
        Self {
            head: hit.head.clone(),
            address,
        }
    }
}

/// Whether an author's id can stand in a URL. One that is only dots cannot, since browsers resolve
/// `.` and `..` as paths. A page is then addressed by the resource's hashed id.
fn is_path_segment(id: &str) -> bool {
    is_client_id(id) && id.contains(|character| character != '.')
}
