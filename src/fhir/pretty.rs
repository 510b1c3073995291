//! Indents JSON as it passes, so that a long Bundle need not be in memory for that.

use std::collections::VecDeque;
use std::io::{self, Read};

// RENAME: PrettyJsonReader
pub struct Pretty<R> {
    source: R,
    ready: VecDeque<u8>,
    depth: usize,
    is_in_string: bool,
    is_escaped: bool,
    /// Whether the last thing written opened an object or an array.
    is_just_opened: bool,
}

impl<R> Pretty<R> {
    pub fn new(source: R) -> Self {
        Self {
            source,
            ready: VecDeque::new(),
            depth: 0,
            is_in_string: false,
            is_escaped: false,
            is_just_opened: false,
        }
    }

    fn take(&mut self, byte: u8) {
        if self.is_in_string {
            self.is_in_string = self.is_escaped || byte != b'"';
            self.is_escaped = !self.is_escaped && byte == b'\\';
            return self.ready.push_back(byte);
        }
        if byte.is_ascii_whitespace() {
            return;
        }
        let closes = matches!(byte, b'}' | b']');
        self.depth = self.depth.saturating_sub(closes.into());
        if std::mem::take(&mut self.is_just_opened) != closes {
            self.break_line();
        }
        self.ready.push_back(byte);
        match byte {
            b'{' | b'[' => (self.depth, self.is_just_opened) = (self.depth + 1, true),
            b',' => self.break_line(),
            b':' => self.ready.push_back(b' '),
            _ => self.is_in_string = byte == b'"',
        }
    }

    fn break_line(&mut self) {
        self.ready.push_back(b'\n');
        self.ready.extend(std::iter::repeat_n(b' ', 2 * self.depth));
    }
}

impl<R: Read> Read for Pretty<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut chunk = [0; 4096];
        while self.ready.is_empty() {
            match self.source.read(&mut chunk)? {
                0 => break,
                read => chunk[..read].iter().for_each(|byte| self.take(*byte)),
            }
        }
        self.ready.read(buffer)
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
            prop_assert_eq!(io::read_to_string(Pretty::new(value.to_string().as_bytes())).unwrap(), format!("{value:#}"));
        }
    }
}
