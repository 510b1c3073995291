//! The proof that code runs on a thread which is allowed to block.

/// A function that reads the disk, or waits for the network without `.await`, takes this as a
/// parameter or is a method of a type that holds it.
///
/// [`super::blocking`] hands it out, so such a function cannot be called on an HTTP worker by
/// mistake.
#[derive(Clone, Copy, Debug)]
pub struct MayBlock(());

impl MayBlock {
    /// For the first line of a thread that runs no async tasks, and for a unit test.
    pub fn on_own_thread() -> Self {
        Self(())
    }

    /// For a caller that is known to be on a blocking thread, but has not been handed the proof.
    pub fn assumed() -> Self {
        Self(())
    }
}
