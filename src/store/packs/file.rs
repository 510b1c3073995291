//! The bytes of a pack: zstd frames, then a slot of fixed size for each, then a footer.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use serde::Serialize;
use tempfile::NamedTempFile;
use zstd::stream::raw::{Encoder, InBuffer, Operation, OutBuffer};

use super::CODE_VERSION;
use crate::fhir::IdPlace;

const LEVEL: i32 = 1;
const SLOT_WORDS: usize = 6;
const FOOTER_WORDS: usize = 2;

/// Where one compressed text lies.
#[derive(Clone, Copy)]
pub struct Frame {
    pub offset: u64,
    pub length: u64,
    pub checksum: u32,
    pub text_length: u64,
    pub id_place: IdPlace,
}

pub struct PackWriter {
    file: BufWriter<NamedTempFile>,
    offset: u64,
    encoder: Encoder<'static>,
    buffer: Vec<u8>,
}

impl PackWriter {
    pub fn new(file: NamedTempFile) -> io::Result<Self> {
        let file = BufWriter::with_capacity(128 * 1024, file);
        Ok(Self {
            file,
            offset: 0,
            encoder: Encoder::new(LEVEL)?,
            buffer: vec![0; 128 * 1024],
        })
    }

    pub fn add(&mut self, text: &[u8]) -> io::Result<Frame> {
        let (offset, text_length) = (self.offset, text.len() as u64);
        let (mut input, mut checksum) = (InBuffer::around(text), crc32fast::Hasher::new());
        self.encoder.reinit()?;
        self.encoder.set_pledged_src_size(Some(text_length))?;
        let mut is_finished = false;
        while !is_finished {
            let mut output = OutBuffer::around(self.buffer.as_mut_slice());
            if input.pos() < text.len() {
                self.encoder.run(&mut input, &mut output)?;
            } else {
                is_finished = self.encoder.finish(&mut output, true)? == 0;
            }
            checksum.update(output.as_slice());
            self.file.write_all(output.as_slice())?;
            self.offset += output.pos() as u64;
        }
        let id_place = IdPlace {
            start: 0,
            length: 0,
        };
        Ok(Frame {
            offset,
            length: self.offset - offset,
            checksum: checksum.finalize(),
            text_length,
            id_place,
        })
    }

    pub fn add_json(&mut self, value: &impl Serialize) -> io::Result<Frame> {
        self.add(&serde_json::to_vec(value)?)
    }

    pub fn finish(mut self, slots: &[Frame]) -> io::Result<NamedTempFile> {
        for &Frame {
            offset,
            length,
            checksum,
            text_length,
            id_place,
        } in slots
        {
            let words: [u64; SLOT_WORDS] = [
                offset,
                length,
                checksum.into(),
                text_length,
                id_place.start,
                id_place.length,
            ];
            write_words(&mut self.file, &words)?;
        }
        write_words(&mut self.file, &[self.offset, CODE_VERSION.into()])?;
        self.file
            .into_inner()
            .map_err(io::IntoInnerError::into_error)
    }
}

pub struct PackFile {
    file: File,
    slots_offset: u64,
}

impl PackFile {
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        let footer_offset = file
            .metadata()?
            .len()
            .saturating_sub(stored_size(FOOTER_WORDS));
        let [slots_offset, code_version] = read_words::<FOOTER_WORDS>(&file, footer_offset)?;
        if code_version != u64::from(CODE_VERSION) {
            return Err(io::Error::other(
                "another version of fhir-registry built it",
            ));
        }
        Ok(Self { file, slots_offset })
    }

    pub fn frame(&self, slot: usize) -> io::Result<Frame> {
        let at = self.slots_offset + slot as u64 * stored_size(SLOT_WORDS);
        let [offset, length, checksum, text_length, start, id_length] =
            read_words::<SLOT_WORDS>(&self.file, at)?;
        Ok(Frame {
            offset,
            length,
            checksum: checksum as u32,
            text_length,
            id_place: IdPlace {
                start,
                length: id_length,
            },
        })
    }

    pub fn read(&self, frame: &Frame) -> io::Result<Vec<u8>> {
        let mut packed = vec![0; frame.length as usize];
        self.file.read_exact_at(&mut packed, frame.offset)?;
        if crc32fast::hash(&packed) == frame.checksum {
            Ok(packed)
        } else {
            Err(damaged())
        }
    }

    pub fn inflate(&self, frame: &Frame) -> io::Result<Vec<u8>> {
        // With room for a longer id.
        zstd::bulk::decompress(&self.read(frame)?, frame.text_length as usize + 80)
    }
}

/// Words are stored little-endian, and followed by their CRC-32.
fn stored_size(words: usize) -> u64 {
    words as u64 * 8 + 4
}

fn write_words(file: &mut impl Write, words: &[u64]) -> io::Result<()> {
    let bytes: Vec<u8> = words.iter().flat_map(|word| word.to_le_bytes()).collect();
    file.write_all(&bytes)?;
    file.write_all(&crc32fast::hash(&bytes).to_le_bytes())
}

fn read_words<const N: usize>(file: &File, offset: u64) -> io::Result<[u64; N]> {
    let mut stored = vec![0; stored_size(N) as usize];
    file.read_exact_at(&mut stored, offset)?;
    let (words, checksum) = stored.as_chunks::<8>();
    if crc32fast::hash(words.as_flattened()).to_le_bytes() != checksum {
        return Err(damaged());
    }
    Ok(std::array::from_fn(|index| {
        u64::from_le_bytes(words[index])
    }))
}

fn damaged() -> io::Error {
    io::Error::other("it fails its checksum")
}
