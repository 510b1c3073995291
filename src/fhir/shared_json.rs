//! JSON text that owns its bytes, for values that outlive the request or file that they came from.

use bytes::Bytes;

use super::raw::RawJson;

/// Valid JSON. It shares the bytes of the text that it was found in, so it is cheap to clone.
#[derive(Clone, Default)]
pub struct SharedJson(pub Bytes);

impl SharedJson {
    /// Borrows the text, to read values out of it.
    pub fn raw(&self) -> RawJson<'_> {
        RawJson(std::str::from_utf8(&self.0).unwrap_or_default())
    }

    /// Owns a value within this text without copying it. `part` must have been read from `self`.
    pub fn part(&self, part: RawJson<'_>) -> Self {
        Self(self.0.slice_ref(part.0.as_bytes()))
    }
}
