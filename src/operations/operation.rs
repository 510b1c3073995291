//! The list of operations that a request can ask for.

/// One of CRMI's operations.
#[derive(Clone)]
pub enum ArtifactOperation {
    Package(PackageFormat),
    DataRequirements,
    LicenseRequirements,
    Resolve,
    /// `$infer-manifest-parameters`.
    InferManifest,
    /// `$artifact-diff`.
    Diff,
    Lifecycle(LifecycleStep),
}

/// The format in which `$package` answers.
#[derive(Clone)]
pub enum PackageFormat {
    /// A FHIR Bundle. The two urls are needed for each entry's `fullUrl`.
    Bundle {
        /// The url of the FHIR base that was called.
        base_url: String,
        server_url: String,
    },
    /// A FHIR npm package.
    Tarball,
}

/// An operation that copies an artifact, assesses it, or changes its status.
#[derive(Clone, Copy, PartialEq)]
pub enum LifecycleStep {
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
