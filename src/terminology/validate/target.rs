//! What codes are validated against.

use std::sync::Arc;

use crate::fhir::Canonical;
use crate::terminology::model::{CodeSystem, ValueSet};
use crate::terminology::resources::LoadedResource;

/// The value set or the code system that a code must be in to be valid.
pub enum ValidationTarget {
    ValueSet(LoadedResource<ValueSet>),
    CodeSystem(TargetCodeSystem),
}

/// The code system of a call of `CodeSystem/$validate-code`.
pub struct TargetCodeSystem {
    /// The system that the request names. Without one, each coding is checked against its own.
    pub named: Option<Canonical>,
    /// The resource that the operation is called on, or that was sent with it.
    pub instance: Option<Arc<CodeSystem>>,
}
