//! Reports on versions, for people: the versions of a name, and all that is known of a stored one.

mod model;
mod reports;
mod warnings;

pub use model::{DependencyResolution, VersionReport, VersionSummary};
pub use reports::VersionReports;
