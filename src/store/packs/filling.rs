//! Compresses and hashes resources on a second thread, while the first goes on inflating and parsing.

use std::collections::HashMap;
use std::sync::mpsc;

use parking_lot::Mutex;

use super::file::{Frame, PackWriter};
use crate::error::{Error, Result};
use crate::package::Sha256;

const MAX_WAITING: usize = 8;
/// A longer text is dealt with in place, so that memory does not grow with a file's size.
const MAX_COPIED_BYTES: usize = 900_000;

/// Where each text went and its digest, by the number that it was given.
pub type Added = HashMap<usize, (Frame, Sha256)>;

/// Gives `read` a function that adds a text to the pack, and numbers it.
pub fn fill<T>(
    writer: &mut PackWriter,
    read: impl FnOnce(&mut dyn FnMut(&str) -> Result<usize>) -> Result<T>,
) -> Result<(T, Added)> {
    let pack = Mutex::new((writer, Added::new()));
    let add = |number: usize, text: &str| {
        let (content, (writer, added)) = (Sha256::of(text.as_bytes()), &mut *pack.lock());
        added.insert(number, (writer.add(text.as_bytes())?, content));
        Ok(())
    };
    let outcome = std::thread::scope(|scope| {
        let (queue, waiting) = mpsc::sync_channel::<(usize, String)>(MAX_WAITING);
        let helper = std::thread::Builder::new().spawn_scoped(scope, || {
            waiting
                .into_iter()
                .try_for_each(|(number, text)| add(number, &text))
        })?;
        let mut count = 0;
        let outcome = read(&mut |text| {
            count += 1;
            match text.len() {
                ..=MAX_COPIED_BYTES => queue
                    .send((count, text.to_owned()))
                    .map_err(Error::internal),
                _ => add(count, text),
            }
            .map(|()| count)
        });
        drop(queue);
        // If the helper has failed, as on a full disk, that is why the reading did.
        helper
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            .and(outcome)
    })?;
    Ok((outcome, pack.into_inner().1))
}
