//! Indents JSON as it streams past, so that `_pretty` never needs a long Bundle in memory.

use std::collections::VecDeque;
use std::io::{self, Read};

const SPACES_PER_LEVEL: usize = 2;
/// How much of the source is read at a time.
const CHUNK_BYTES: usize = 4096;

/// Reads valid JSON from `source`, and gives it laid out as serde_json's pretty printer would.
pub struct PrettyJsonReader<R> {
    source: R,
    /// The indented bytes that the caller has not read yet.
    output: VecDeque<u8>,
    /// How many objects and arrays are open.
    depth: usize,
    is_in_string: bool,
    /// Whether the last byte was a backslash that escapes the next one.
    is_escaped: bool,
    /// Whether the last byte written opened an object or an array.
    is_just_opened: bool,
}

impl<R> PrettyJsonReader<R> {
    pub fn new(source: R) -> Self {
        Self {
            source,
            output: VecDeque::new(),
            depth: 0,
            is_in_string: false,
            is_escaped: false,
            is_just_opened: false,
        }
    }

    /// Goes on with the same JSON text, from another source.
    pub fn with_source<S>(self, source: S) -> PrettyJsonReader<S> {
        PrettyJsonReader {
            source,
            output: self.output,
            depth: self.depth,
            is_in_string: self.is_in_string,
            is_escaped: self.is_escaped,
            is_just_opened: self.is_just_opened,
        }
    }

    fn write(&mut self, byte: u8) {
        if self.is_in_string {
            self.write_within_string(byte);
        } else if matches!(byte, b'}' | b']') {
            self.write_closing_bracket(byte);
        } else if !byte.is_ascii_whitespace() {
            self.write_outside_string(byte);
        }
    }

    fn write_within_string(&mut self, byte: u8) {
        self.output.push_back(byte);
        if self.is_escaped {
            self.is_escaped = false;
        } else if byte == b'\\' {
            self.is_escaped = true;
        } else if byte == b'"' {
            self.is_in_string = false;
        }
    }

    fn write_closing_bracket(&mut self, bracket: u8) {
        self.depth = self.depth.saturating_sub(1);
        // An empty object or array stays on one line.
        if !self.is_just_opened {
            self.break_line();
        }
        self.is_just_opened = false;
        self.output.push_back(bracket);
    }

    fn write_outside_string(&mut self, byte: u8) {
        if self.is_just_opened {
            self.is_just_opened = false;
            self.break_line();
        }

        self.output.push_back(byte);
        match byte {
            b'{' | b'[' => {
                self.depth += 1;
                self.is_just_opened = true;
            }
            b',' => self.break_line(),
            b':' => self.output.push_back(b' '),
            b'"' => self.is_in_string = true,
            _ => {}
        }
    }

    fn break_line(&mut self) {
        self.output.push_back(b'\n');
        self.output
            .extend(std::iter::repeat_n(b' ', SPACES_PER_LEVEL * self.depth));
    }
}

impl<R: Read> Read for PrettyJsonReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut chunk = [0; CHUNK_BYTES];
        // A chunk of nothing but whitespace gives no output, which must not pass for the end.
        while self.output.is_empty() {
            let length = self.source.read(&mut chunk)?;
            if length == 0 {
                break;
            }
            for &byte in &chunk[..length] {
                self.write(byte);
            }
        }
        self.output.read(buffer)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded_cases())]

        #[test]
        fn it_writes_what_serde_would(text in r#"[a\\"{}\[\],: \n]{0,12}"#) {
            let value = json!({ &text: [text, {}, [], { "n": [1, null] }] });
            let compact = value.to_string();
            let pretty = io::read_to_string(PrettyJsonReader::new(compact.as_bytes())).unwrap();
            prop_assert_eq!(pretty, format!("{value:#}"));
        }
    }
}
