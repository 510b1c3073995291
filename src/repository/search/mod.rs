//! FHIR search. A request's parameters are parsed into a plan, which has a query for the index, and
//! the query's hits become results whose text is read only while the response is sent.

mod plan;
mod related;
mod request;
mod results;
mod run;

pub use plan::CURSOR_PARAMETER;
pub(super) use plan::SearchPlan;
pub use request::SearchRequest;
pub use results::SearchMatch;
