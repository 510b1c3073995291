//! A blob that a change has made unnecessary, and that is to be deleted without waiting for `gc`.

use std::sync::Arc;

use super::record::Tarball;
use crate::package::Sha256;

pub(super) enum DisusedBlob {
    /// The same version may be stored again before this is deleted, and then it has to stay.
    Tarball(Arc<Tarball>),
    /// A password's hash. It is salted, so no later record can refer to the same blob.
    Password(Sha256),
}
