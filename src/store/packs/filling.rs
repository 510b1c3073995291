//! Compresses and hashes resources on a second thread, while the first goes on inflating and
//! parsing the tarball.

use std::collections::HashMap;
use std::sync::mpsc;
use std::{panic, thread};

use parking_lot::Mutex;

use super::file::{PackFrame, PackWriter};
use crate::error::{Error, Result};
use crate::package::Sha256;

const MAX_QUEUED_TEXTS: usize = 8;
/// A longer text is not copied into the queue, but compressed on the first thread. So memory does
/// not grow with the size of a file.
const MAX_QUEUED_TEXT_BYTES: usize = 900_000;

/// A text that has been written to the pack.
#[derive(Clone, Copy)]
pub struct PackedText {
    pub frame: PackFrame,
    pub digest: Sha256,
}

/// The texts of a pack, by the number that each was given when it was added.
pub type PackedTexts = HashMap<usize, PackedText>;

struct QueuedText {
    number: usize,
    text: String,
}

/// The pack, which both threads add to.
struct PackInProgress<'a> {
    writer: &'a mut PackWriter,
    texts: PackedTexts,
}

/// Calls `read` with a function that adds a text to the pack and returns the text's number. Once
/// every text has been written, this returns the result of `read`, and where each text went.
pub fn fill_pack<T>(
    writer: &mut PackWriter,
    read: impl FnOnce(&mut dyn FnMut(&str) -> Result<usize>) -> Result<T>,
) -> Result<(T, PackedTexts)> {
    let pack = Mutex::new(PackInProgress {
        writer,
        texts: PackedTexts::new(),
    });

    let value = thread::scope(|scope| {
        let (queue, queued) = mpsc::sync_channel(MAX_QUEUED_TEXTS);
        let compressor =
            thread::Builder::new().spawn_scoped(scope, || add_queued(&pack, queued))?;

        let mut number = 0;
        let read_result = read(&mut |text| {
            number += 1;
            if text.len() > MAX_QUEUED_TEXT_BYTES {
                add_text(&pack, number, text)?;
            } else {
                let text = text.to_owned();
                queue
                    .send(QueuedText { number, text })
                    .map_err(Error::internal)?;
            }
            Ok(number)
        });

        // Closing the queue lets the second thread end.
        drop(queue);
        match compressor.join() {
            Ok(Ok(())) => read_result,
            // If the second thread has failed, as on a full disk, that is why reading failed too.
            Ok(Err(error)) => Err(error),
            Err(payload) => panic::resume_unwind(payload),
        }
    })?;
    Ok((value, pack.into_inner().texts))
}

fn add_queued(pack: &Mutex<PackInProgress<'_>>, queued: mpsc::Receiver<QueuedText>) -> Result<()> {
    for QueuedText { number, text } in queued {
        add_text(pack, number, &text)?;
    }
    Ok(())
}

fn add_text(pack: &Mutex<PackInProgress<'_>>, number: usize, text: &str) -> Result<()> {
    // Hashing needs no lock, so it comes first.
    let digest = Sha256::of(text.as_bytes());

    let mut pack = pack.lock();
    let frame = pack.writer.add(text.as_bytes())?;
    pack.texts.insert(number, PackedText { frame, digest });
    Ok(())
}
