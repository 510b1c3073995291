//! Links: the references by which a resource needs other resources.
//!
//! `table` lists every path at which a link can stand, `reader` finds the links of a resource by
//! that table, and `rewrite` changes their versions. `extensions` finds the references in
//! extensions that the table does not know.

mod extensions;
mod link;
mod reader;
mod rewrite;
mod table;

pub use extensions::{ExtensionLink, links_in_extensions};
pub use link::{DependencyRole, Link, LinkRelation};
pub use reader::{links_at, links_of};
pub use rewrite::{VersionChange, rewrite_versions};
