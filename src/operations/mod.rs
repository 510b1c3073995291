//! CRMI's operations on an artifact and everything that it depends on.
//!
//! Most operations work in three steps, though some need no trace:
//!
//! 1. It opens a [`finder`], which turns one reference into an artifact.
//! 2. It picks its [`target`], the artifact that the request names. This is also called the root.
//! 3. It builds a [`trace`] by following links from the root, and renders what was reached.
//!
//! [`Operations::run`] is the entry point.

mod artifact;
mod dependency_graph;
mod diff;
mod endpoints;
mod expand;
mod filter;
mod finder;
mod generated;
mod infer;
mod library_cache;
mod licenses;
mod lifecycle;
mod operation;
mod output;
mod package;
mod parameters;
mod report;
mod request;
mod requirements;
mod resolve;
mod run;
mod services;
mod target;
#[cfg(test)]
mod testing;
mod trace;

pub use dependency_graph::TracedArtifact;
pub use operation::{ArtifactOperation, LifecycleStep, PackageFormat};
pub use output::OperationOutput;
pub use package::{PackageOutput, RenderedEntry};
pub use report::OperationReport;
pub use request::OperationRequest;
pub use run::Operations;
