//! What a client can ask of a package document.

use std::sync::Arc;

/// The variants of a package document.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum DocumentForm {
    Full,
    /// npm's form with only what an install needs.
    Abbreviated,
    /// The form for npm to edit and send back, with each version once, under npm's spelling.
    Editable,
}

/// How a package document should be rendered for one client.
#[derive(Clone)]
pub struct DocumentRequest {
    /// The URL that tarball links begin with.
    pub base: Arc<str>,
    pub form: DocumentForm,
    /// Whether the client installs what `dependencies` names. FHIR clients do not read it.
    pub needs_dependencies: bool,
}
