//! The proof that code runs on a thread which is allowed to block.

use std::marker::PhantomData;

/// A function that waits for the disk or the database, without `.await`, takes this as a parameter
/// or is a method of a type that holds it.
///
/// [`super::blocking`] hands it out. It is not `Send`, so it cannot be carried from there to an
/// HTTP worker, and such a function cannot be called on one by mistake.
#[derive(Clone, Copy, Debug)]
pub struct MayBlock {
    not_send: PhantomData<*const ()>,
}

impl MayBlock {
    /// For a thread that answers no requests: a dedicated one, the main thread, or a unit test's.
    pub fn on_own_thread() -> Self {
        Self {
            not_send: PhantomData,
        }
    }
}
