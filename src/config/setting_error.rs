//! The error for a wrong setting in the configuration file.

use std::ops::Range;

/// A wrong setting, and where in the file it is.
#[derive(Debug)]
pub struct SettingError {
    /// The bytes of the file that hold the setting.
    pub span: Range<usize>,
    pub message: String,
}

impl SettingError {
    /// Returns the number of the line that the setting starts on, counting from 1.
    pub fn line_in(&self, file_text: &str) -> usize {
        let before = file_text.bytes().take(self.span.start);
        before.filter(|byte| *byte == b'\n').count() + 1
    }
}
