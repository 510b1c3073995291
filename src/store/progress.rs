//! How a long job reports its progress.

use crate::error::Result;

/// Is called with the number of steps that are done, and the number of all steps. If it fails,
/// the job ends with its error.
pub type ProgressCallback<'a> = &'a mut dyn FnMut(u64, u64) -> Result<()>;
