//! FHIR search, reduced to terms so that the index needs to know nothing of FHIR.
//!
//! `table` lists the search parameters. By that table, `extract` turns a resource into terms, and
//! `criteria` turns each criterion of a search into a condition on terms.

mod condition;
mod criteria;
mod dates;
mod escaping;
mod extract;
mod prefix;
mod quantities;
mod table;
mod term;
mod tokens;
mod words;

pub use condition::{PartsTest, TermCondition};
pub use dates::TimeSpan;
pub use escaping::split_values;
pub use table::{SearchParameter, SearchParameterKind};
pub use term::{SearchTerms, parts_of, term};
pub use words::fold;
