//! Inflates a gzip stream, and says what a file seems to be when it is not one.

use std::io::{self, BufRead, BufReader, Read};

use flate2::bufread::GzDecoder;

use crate::error::{Error, Result};

const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];
const BUFFER_BYTES: usize = 64 * 1024;

/// A source, with the two bytes that were read to check it put back in front.
type WithMagic<R> = BufReader<io::Chain<&'static [u8], R>>;

/// Inflates every member of a gzip file and, like gzip itself, ignores padding after the last.
pub struct Inflater<R> {
    /// The decoder of the member that is being read. It is `None` after the last member.
    member: Option<GzDecoder<WithMagic<R>>>,
}

impl<R: Read> Inflater<R> {
    /// Fails if the source does not begin as a gzip file does.
    pub fn new(mut source: R) -> Result<Self> {
        let mut first_bytes = Vec::new();
        let mut start = source.by_ref().take(GZIP_MAGIC.len() as u64);
        start.read_to_end(&mut first_bytes)?;
        if first_bytes != GZIP_MAGIC {
            let hint = guess_format(&first_bytes);
            return Err(Error::invalid(format!(
                "not a gzipped tar: {hint}; a package is a .tgz file, as `npm pack` makes"
            )));
        }

        let whole = BufReader::with_capacity(BUFFER_BYTES, GZIP_MAGIC.as_slice().chain(source));
        Ok(Self {
            member: Some(GzDecoder::new(whole)),
        })
    }
}

impl<R: Read> Read for Inflater<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.member {
            let read = member.read(buffer)?;
            if read > 0 || buffer.is_empty() {
                return Ok(read);
            }

            let has_next_member = member.get_mut().fill_buf()?.first() == Some(&GZIP_MAGIC[0]);
            if let Some(ended) = self.member.take()
                && has_next_member
            {
                self.member = Some(GzDecoder::new(ended.into_inner()));
            }
        }
        Ok(0)
    }
}

/// Describes a file that is not gzipped, going by its first two bytes.
fn guess_format(first_bytes: &[u8]) -> &'static str {
    match first_bytes {
        [] => "it is empty",
        b"PK" => "it is a zip file",
        b"--" => {
            "it looks like a form, and the body must be the file alone, \
             as with curl --data-binary @FILE"
        }
        [b'{', ..] => "it looks like JSON",
        [b'<', ..] => "it looks like HTML or XML",
        _ => "it has no gzip header",
    }
}
