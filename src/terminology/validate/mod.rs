//! `$validate-code` and `$batch-validate-code`.
//!
//! [`input`] reads the codings of a request, [`validator`] checks each by itself, and [`response`]
//! adds their results up to one answer.

mod coding_result;
mod concept_checks;
mod display;
mod inference;
mod input;
mod operation;
mod response;
mod target;
#[cfg(test)]
mod tests;
mod validator;
mod versions;

pub use operation::{batch_validate_code, validate_code};
