//! The list of operations that a request can ask for.

// RENAME: ArtifactOperation
/// One of CRMI's operations.
#[derive(Clone)]
pub enum Operation {
    Package(Form),
    DataRequirements,
    LicenseRequirements,
    Resolve,
    /// `$infer-manifest-parameters`.
    InferManifest,
    /// `$artifact-diff`.
    Diff,
    Lifecycle(Step),
}

// RENAME: PackageFormat
/// The format in which `$package` answers.
#[derive(Clone)]
pub enum Form {
    /// A FHIR Bundle. The two urls are needed for each entry's `fullUrl`.
    Bundle {
        /// The url of the FHIR base that was called.
        base_url: String,
        server_url: String,
    },
    /// A FHIR npm package.
    Tarball,
}

// RENAME: LifecycleStep
/// An operation that copies an artifact, assesses it, or changes its status.
#[derive(Clone, Copy, PartialEq)]
pub enum Step {
    Draft,
    Clone,
    Review,
    Approve,
    Release,
    Retire,
    /// Deletes a draft.
    Withdraw,
    /// Deletes a retired artifact.
    Archive,
}
