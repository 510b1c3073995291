//! Walks a gzipped tar within limits. Entry paths are only ever labels: nothing is extracted.

use std::io::{self, BufRead, BufReader, Read};
use std::ops::ControlFlow;

use flate2::bufread::GzDecoder;
use tar::EntryType;

use crate::config::{Limit, Limits};
use crate::error::{Error, Result};
use crate::text::{quote, shorten};

const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];
const MAX_PATH_BYTES: usize = 1024;
const MAX_EXTENSION_BYTES: u64 = 1024 * 1024;
const MAX_EXTENSIONS_PER_ENTRY: usize = 8;

/// An entry other than a folder.
pub struct Entry<'a> {
    /// With forward slashes, and without `./`.
    pub path: String,
    pub size: u64,
    pub mode: u32,
    /// The bytes of a regular file, or why this entry is not to be read.
    pub content: Result<&'a mut dyn Read, &'static str>,
}

/// Shows each entry to `visit`. Unless `visit` breaks off, the gzip checksum is checked as well.
pub fn walk(
    source: impl Read,
    limits: &Limits,
    mut visit: impl FnMut(Entry<'_>) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let mut archive = tar::Archive::new(Inflater::new(source)?);
    let (mut entries, mut unpacked) = (0, 0_u64);
    let mut extensions = Extensions::default();
    // Raw, because under Simplifier's header magic the tar crate ignores long names, and because it
    // would read a long name of any size into memory.
    for raw in archive.entries().map_err(damage)?.raw(true) {
        let mut raw = raw.map_err(damage)?;
        let (kind, size) = (raw.header().entry_type(), raw.size());
        unpacked = unpacked.saturating_add(size);
        if extensions.take_in(kind, size, &mut raw)? {
            limits.check(Limit::Unpacked, unpacked)?;
            continue;
        }
        let written = std::mem::take(&mut extensions).path_of(raw.header(), size)?;
        entries += 1;
        limits.check(Limit::Entries, entries)?;
        limits
            .check(Limit::File, size)
            .map_err(|error| error.about(quote(&written)))?;
        limits.check(Limit::Unpacked, unpacked)?;
        if kind.is_dir() || (kind.is_file() && written.ends_with('/')) {
            continue;
        }
        let mode = raw.header().mode().unwrap_or(0o644);
        let mut body = Body {
            source: &mut raw,
            left: size,
        };
        let entry = match tidy(&written).and_then(|path| readable(kind).map(|()| path)) {
            Ok(path) => Entry {
                path,
                size,
                mode,
                content: Ok(&mut body),
            },
            Err(reason) => Entry {
                path: shorten(&written, 256).into_owned(),
                size,
                mode,
                content: Err(reason),
            },
        };
        if visit(entry)?.is_break() {
            return Ok(());
        }
    }
    let room = limits
        .of(Limit::Unpacked)
        .saturating_sub(unpacked)
        .saturating_add(MAX_EXTENSION_BYTES);
    let padding =
        io::copy(&mut archive.into_inner().take(room), &mut io::sink()).map_err(damage)?;
    if padding == room {
        Err(limits.exceeded(Limit::Unpacked))
    } else {
        Ok(())
    }
}

fn readable(kind: EntryType) -> Result<(), &'static str> {
    match kind {
        EntryType::Regular | EntryType::Continuous => Ok(()),
        EntryType::Symlink | EntryType::Link => Err("it is a link, and links are not followed"),
        _ => Err("it is not a regular file"),
    }
}

fn tidy(written: &str) -> Result<String, &'static str> {
    let parts: Vec<&str> = written
        .split(['/', '\\'])
        .filter(|part| !matches!(*part, "" | "."))
        .collect();
    if written.len() > MAX_PATH_BYTES {
        Err("its path is longer than 1024 bytes")
    } else if written.starts_with(['/', '\\']) || parts.contains(&"..") {
        Err("its path is absolute or has \"..\", so it leads outside the package")
    } else {
        Ok(parts.join("/"))
    }
}

/// What GNU and pax headers have said of the entry that follows them.
#[derive(Default)]
struct Extensions {
    count: usize,
    path: Option<Vec<u8>>,
    size: Option<u64>,
}

impl Extensions {
    /// Whether this entry was an extension header.
    fn take_in(&mut self, kind: EntryType, size: u64, entry: &mut impl Read) -> Result<bool> {
        use EntryType::{GNULongLink, GNULongName, XGlobalHeader, XHeader};
        if !matches!(kind, GNULongName | GNULongLink | XHeader | XGlobalHeader) {
            return Ok(false);
        }
        self.count += 1;
        if size > MAX_EXTENSION_BYTES || self.count > MAX_EXTENSIONS_PER_ENTRY {
            return Err(Error::invalid(
                "the archive has an oversized tar header; pack it again",
            ));
        }
        let mut data = Vec::new();
        Body {
            source: entry,
            left: size,
        }
        .read_to_end(&mut data)?;
        if kind == GNULongName {
            self.path = data.split(|byte| *byte == 0).next().map(<[u8]>::to_vec);
        } else if kind == XHeader {
            for record in tar::PaxExtensions::new(&data).flatten() {
                match record.key_bytes() {
                    b"path" => self.path = Some(record.value_bytes().to_vec()),
                    b"size" => self.size = record.value().ok().and_then(|size| size.parse().ok()),
                    _ => {}
                }
            }
        }
        Ok(true)
    }

    fn path_of(self, header: &tar::Header, size: u64) -> Result<String> {
        // Readers would disagree on where the next entry begins, and so on what the package holds.
        if self.size.is_some_and(|stated| stated != size) {
            return Err(Error::invalid(
                "the archive states two sizes for one file; pack it again",
            ));
        }
        let path = self.path.unwrap_or_else(|| {
            // With the version put right, the crate also reads the prefix field under Simplifier's magic.
            let mut header = header.clone();
            if header.as_bytes()[257..263] == *b"ustar\0" {
                header.as_mut_bytes()[263..265].copy_from_slice(b"00");
            }
            header.path_bytes().into_owned()
        });
        Ok(String::from_utf8_lossy(&path).into_owned())
    }
}

/// An entry's bytes. It fails where they end early, which the tar crate lets pass.
struct Body<R> {
    source: R,
    left: u64,
}

impl<R: Read> Read for Body<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.source.read(buffer).map_err(damage)?;
        if read == 0 && self.left > 0 && !buffer.is_empty() {
            return Err(damage(io::ErrorKind::UnexpectedEof.into()).into());
        }
        self.left = self.left.saturating_sub(read as u64);
        Ok(read)
    }
}

/// Inflates every member of a gzip file and, like gzip itself, ignores padding after the last.
struct Inflater<R> {
    member: Option<GzDecoder<WithMagic<R>>>,
}

/// A source, with the two bytes that were read to check it put back in front.
type WithMagic<R> = BufReader<io::Chain<&'static [u8], R>>;

impl<R: Read> Inflater<R> {
    fn new(mut source: R) -> Result<Self> {
        let mut magic = Vec::new();
        source.by_ref().take(2).read_to_end(&mut magic)?;
        let hint = match &magic[..] {
            magic if magic == GZIP_MAGIC => {
                let source =
                    BufReader::with_capacity(64 * 1024, GZIP_MAGIC.as_slice().chain(source));
                return Ok(Self {
                    member: Some(GzDecoder::new(source)),
                });
            }
            [] => "it is empty",
            b"PK" => "it is a zip file",
            b"--" => {
                "it looks like a form, and the body must be the file alone, as with curl --data-binary @FILE"
            }
            [b'{', ..] => "it looks like JSON",
            [b'<', ..] => "it looks like HTML or XML",
            _ => "it has no gzip header",
        };
        Err(Error::invalid(format!(
            "not a gzipped tar: {hint}; a package is a .tgz file, as `npm pack` makes"
        )))
    }
}

impl<R: Read> Read for Inflater<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.member {
            let read = member.read(buffer)?;
            if read > 0 || buffer.is_empty() {
                return Ok(read);
            }
            let has_more = member.get_mut().fill_buf()?.first() == Some(&GZIP_MAGIC[0]);
            self.member = self
                .member
                .take()
                .filter(|_| has_more)
                .map(|ended| GzDecoder::new(ended.into_inner()));
        }
        Ok(0)
    }
}

/// Blames the archive, unless the fault lay in reading it from its source.
fn damage(error: io::Error) -> Error {
    if error.raw_os_error().is_some() || error.get_ref().is_some_and(|cause| cause.is::<Error>()) {
        return error.into();
    }
    if error.kind() == io::ErrorKind::UnexpectedEof || error.to_string().contains("unexpected EOF")
    {
        return Error::invalid("the archive is cut short (truncated); pack or download it again");
    }
    Error::invalid(format!(
        "the archive is damaged or is not a gzipped tar ({}); pack it again",
        quote(&error.to_string())
    ))
}
