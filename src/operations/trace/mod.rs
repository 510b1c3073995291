//! Tracing: following links from a root artifact to everything that it depends on.
//!
//! All operations use this one tracer. It goes breadth first and takes each resource's links in
//! their order, so the same artifacts always give the same trace.

mod examples;
mod extra_links;
mod graph;
mod scope;
mod test_cases;
mod tracer;

pub use graph::{IncomingLink, ROOT, Trace, TraceNode};
pub use scope::TraceScope;
pub use tracer::trace_from;
