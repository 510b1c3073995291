//! The artifact repository: reading, searching and writing FHIR resources, whether they came in a
//! package or were written over FHIR, and resolving canonical references to them.
//!
//! [`Repository`] is defined in `service.rs`. The modules `read`, `search`, `holders` and `write`
//! each add the methods of one job to it.

mod base;
mod holders;
mod read;
mod read_cache;
mod resolve;
mod resource;
mod search;
mod service;
mod signing;
mod view;
mod write;

pub use base::Base;
pub use read::HistoryRange;
pub use resolve::{Candidate, ContentKey, PackageContext, PreparedResolver, Resolver};
pub use resource::Resource;
pub use search::{CURSOR_PARAMETER, SearchMatch, SearchRequest};
pub use service::Repository;
pub use signing::Signer;
pub use write::{ResourceWrite, WriteEffect, WriteMethod, WriteResult};
