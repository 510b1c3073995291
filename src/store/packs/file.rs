//! The bytes of a pack file.
//!
//! A pack has three parts, each protected by CRC-32 checksums:
//!
//! 1. The frames. Each is one text, compressed with zstd on its own.
//! 2. The slots. Each has a fixed size and describes one frame, so it is found by its number.
//! 3. The footer, which has the offset of the slots and the [`CODE_VERSION`].

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use serde::Serialize;
use tempfile::NamedTempFile;
use zstd::stream::raw::{Encoder, InBuffer, Operation, OutBuffer};

use crate::fhir::IdLocation;

/// Raise this when a tarball would unpack differently: packs and the index are then rebuilt.
pub const CODE_VERSION: u32 = 5;

const COMPRESSION_LEVEL: i32 = 1;
const BUFFER_BYTES: usize = 128 * 1024;
/// Spare capacity in a decompressed text, so that giving it a longer id does not reallocate it.
const ROOM_FOR_ID_BYTES: usize = 80;

// A slot or a footer is a row of little-endian words, followed by their checksum.
const WORD_BYTES: usize = size_of::<u64>();
const CHECKSUM_BYTES: usize = size_of::<u32>();
const SLOT_WORDS: usize = 6;
const FOOTER_WORDS: usize = 2;

/// What a slot says of one frame.
#[derive(Clone, Copy)]
pub struct PackFrame {
    offset: u64,
    compressed_length: u64,
    /// The CRC-32 of the compressed bytes.
    checksum: u32,
    text_length: u64,
    /// Where in the text a resource's id is. It is all zeros for a text that is no resource.
    pub id_span: IdLocation,
}

impl PackFrame {
    fn to_words(self) -> [u64; SLOT_WORDS] {
        [
            self.offset,
            self.compressed_length,
            self.checksum.into(),
            self.text_length,
            self.id_span.start,
            self.id_span.length,
        ]
    }

    fn from_words(words: [u64; SLOT_WORDS]) -> Self {
        let [
            offset,
            compressed_length,
            checksum,
            text_length,
            start,
            length,
        ] = words;
        Self {
            offset,
            compressed_length,
            checksum: checksum as u32,
            text_length,
            id_span: IdLocation { start, length },
        }
    }
}

/// Writes a pack to a temporary file.
pub struct PackWriter {
    file: BufWriter<NamedTempFile>,
    /// How many bytes have been written.
    offset: u64,
    encoder: Encoder<'static>,
    /// Receives the encoder's output, a piece at a time.
    buffer: Vec<u8>,
}

impl PackWriter {
    pub fn new(file: NamedTempFile) -> io::Result<Self> {
        Ok(Self {
            file: BufWriter::with_capacity(BUFFER_BYTES, file),
            offset: 0,
            encoder: Encoder::new(COMPRESSION_LEVEL)?,
            buffer: vec![0; BUFFER_BYTES],
        })
    }

    /// Compresses a text into a new frame.
    pub fn add(&mut self, text: &[u8]) -> io::Result<PackFrame> {
        let frame_offset = self.offset;
        let text_length = text.len() as u64;
        self.encoder.reinit()?;
        self.encoder.set_pledged_src_size(Some(text_length))?;

        let mut input = InBuffer::around(text);
        let mut checksum = crc32fast::Hasher::new();
        let mut is_finished = false;
        while !is_finished {
            let mut output = OutBuffer::around(self.buffer.as_mut_slice());
            if input.pos() < text.len() {
                self.encoder.run(&mut input, &mut output)?;
            } else {
                let bytes_left = self.encoder.finish(&mut output, true)?;
                is_finished = bytes_left == 0;
            }
            checksum.update(output.as_slice());
            self.file.write_all(output.as_slice())?;
            self.offset += output.pos() as u64;
        }

        Ok(PackFrame {
            offset: frame_offset,
            compressed_length: self.offset - frame_offset,
            checksum: checksum.finalize(),
            text_length,
            id_span: IdLocation {
                start: 0,
                length: 0,
            },
        })
    }

    pub fn add_json(&mut self, value: &impl Serialize) -> io::Result<PackFrame> {
        self.add(&serde_json::to_vec(value)?)
    }

    /// Writes a slot for each of the frames, in the order given, and then the footer.
    pub fn finish(mut self, slots: &[PackFrame]) -> io::Result<NamedTempFile> {
        for frame in slots {
            write_words(&mut self.file, &frame.to_words())?;
        }
        let footer: [u64; FOOTER_WORDS] = [self.offset, CODE_VERSION.into()];
        write_words(&mut self.file, &footer)?;
        self.file
            .into_inner()
            .map_err(io::IntoInnerError::into_error)
    }
}

/// A pack that is open for reading.
pub struct PackFile {
    file: File,
    slots_offset: u64,
}

impl PackFile {
    /// Fails if the footer is damaged, or the pack has another code version.
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        let file_length = file.metadata()?.len();
        let footer_offset = file_length.saturating_sub(stored_size(FOOTER_WORDS));
        let [slots_offset, code_version] = read_words::<FOOTER_WORDS>(&file, footer_offset)?;
        if code_version != u64::from(CODE_VERSION) {
            return Err(io::Error::other(
                "another version of fhir-registry built it",
            ));
        }
        Ok(Self { file, slots_offset })
    }

    pub fn frame(&self, slot: usize) -> io::Result<PackFrame> {
        let offset = self.slots_offset + slot as u64 * stored_size(SLOT_WORDS);
        Ok(PackFrame::from_words(read_words(&self.file, offset)?))
    }

    /// A frame's bytes, checked against their checksum.
    pub fn read_compressed(&self, frame: &PackFrame) -> io::Result<Vec<u8>> {
        let mut compressed = vec![0; frame.compressed_length as usize];
        self.file.read_exact_at(&mut compressed, frame.offset)?;
        if crc32fast::hash(&compressed) != frame.checksum {
            return Err(checksum_mismatch());
        }
        Ok(compressed)
    }

    pub fn read_text(&self, frame: &PackFrame) -> io::Result<Vec<u8>> {
        let capacity = frame.text_length as usize + ROOM_FOR_ID_BYTES;
        zstd::bulk::decompress(&self.read_compressed(frame)?, capacity)
    }
}

/// The bytes that so many words take up with their checksum.
fn stored_size(words: usize) -> u64 {
    (words * WORD_BYTES + CHECKSUM_BYTES) as u64
}

fn write_words(file: &mut impl Write, words: &[u64]) -> io::Result<()> {
    let bytes: Vec<u8> = words.iter().flat_map(|word| word.to_le_bytes()).collect();
    file.write_all(&bytes)?;
    file.write_all(&crc32fast::hash(&bytes).to_le_bytes())
}

fn read_words<const N: usize>(file: &File, offset: u64) -> io::Result<[u64; N]> {
    let mut stored = vec![0; stored_size(N) as usize];
    file.read_exact_at(&mut stored, offset)?;

    let (words, checksum) = stored.as_chunks::<WORD_BYTES>();
    if crc32fast::hash(words.as_flattened()).to_le_bytes() != checksum {
        return Err(checksum_mismatch());
    }
    Ok(std::array::from_fn(|index| {
        u64::from_le_bytes(words[index])
    }))
}

fn checksum_mismatch() -> io::Error {
    io::Error::other("it fails its checksum")
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A pack whose slots are in the opposite order to its frames.
    fn pack_of_two() -> NamedTempFile {
        let mut writer = PackWriter::new(NamedTempFile::new().unwrap()).unwrap();
        let first = writer.add(b"first").unwrap();
        let second = writer.add(b"second").unwrap();
        writer.finish(&[second, first]).unwrap()
    }

    fn read_slot(path: &Path, slot: usize) -> io::Result<Vec<u8>> {
        let pack = PackFile::open(path)?;
        pack.read_text(&pack.frame(slot)?)
    }

    #[test]
    fn a_text_is_found_by_the_number_of_its_slot() {
        let file = pack_of_two();
        assert_eq!(read_slot(file.path(), 0).unwrap(), b"second");
        assert_eq!(read_slot(file.path(), 1).unwrap(), b"first");
    }

    #[test]
    fn damage_to_any_byte_is_noticed() {
        let file = pack_of_two();
        let sound = std::fs::read(file.path()).unwrap();
        for index in 0..sound.len() {
            let mut damaged = sound.clone();
            damaged[index] ^= 1;
            std::fs::write(file.path(), damaged).unwrap();
            let is_noticed = (0..2).any(|slot| read_slot(file.path(), slot).is_err());
            assert!(is_noticed, "byte {index}");
        }
    }
}
