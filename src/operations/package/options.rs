//! The parameters of `$package`, read and checked before any work is done.

use super::capabilities::TargetCapabilities;
use super::layout::BundleLayout;
use crate::error::Result;
use crate::operations::filter::TraceFilter;
use crate::operations::operation::PackageFormat;
use crate::operations::request::OperationRequest;
use crate::operations::trace::TraceScope;

/// What a request wants in its package, and in what shape.
pub struct PackageOptions {
    pub filter: TraceFilter,
    pub capabilities: TargetCapabilities,
    pub layout: BundleLayout,
    /// With `None`, problems are reported only in the response's headers.
    pub error_behavior: Option<ErrorBehavior>,
    /// `packageOnly`: whether artifacts from outside the root's own package are left out.
    pub package_only: bool,
    pub scope: TraceScope,
}

/// What to do if a reference cannot be resolved or a value set cannot be expanded.
#[derive(Clone, Copy)]
pub enum ErrorBehavior {
    /// Go on, and list the problems in an OperationOutcome inside the root.
    Loose,
    /// Refuse the request.
    Strict,
}

const ERROR_BEHAVIORS: [(&str, ErrorBehavior); 2] = [
    ("loose", ErrorBehavior::Loose),
    ("strict", ErrorBehavior::Strict),
];

impl PackageOptions {
    pub fn read(request: &OperationRequest, format: &PackageFormat) -> Result<Self> {
        let filter = TraceFilter::read(request)?;
        Ok(Self {
            capabilities: TargetCapabilities::read(request)?,
            layout: BundleLayout::read(request, format)?,
            error_behavior: request.choice("errorBehavior", &ERROR_BEHAVIORS)?,
            package_only: request.is_set("packageOnly")?,
            scope: TraceScope {
                tests: true,
                examples: filter.asks_for("examples"),
                ..TraceScope::read(request)?
            },
            filter,
        })
    }
}
