//! npm's registry protocol, and the public FHIR registries' dialect of it.

pub mod accounts;
pub mod documents;
pub mod editing;
pub mod login;
pub mod publishing;
pub mod search;
pub mod tarballs;
pub mod tokens;
