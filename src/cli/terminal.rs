//! What commands print: results on standard output, and progress and warnings on standard error.

use std::fmt::Display;
use std::io::Write;

/// A longer cell is printed whole, but does not widen its column for the other rows.
const MAX_COLUMN_WIDTH: usize = 60;

/// The form in which a command prints its result.
#[derive(Clone, Copy, PartialEq)]
pub enum OutputFormat {
    Text,
    /// Chosen by `--json`, for scripts.
    Json,
}

impl OutputFormat {
    /// Prints whichever form of a result belongs to this format.
    pub fn print(self, json: serde_json::Value, text: impl Display) {
        match self {
            Self::Text => print_line(text),
            Self::Json => print_line(json),
        }
    }
}

/// Prints a line of the result. A reader that has closed the pipe, as `head` does, is not an error.
pub fn print_line(line: impl Display) {
    writeln!(std::io::stdout(), "{}", without_control_characters(line)).ok();
}

/// Prints a line of progress, a warning or an error.
pub fn print_notice(line: impl Display) {
    writeln!(std::io::stderr(), "{}", without_control_characters(line)).ok();
}

/// Prints rows under a header, in aligned columns.
pub fn print_table<const N: usize>(header: [&str; N], rows: impl Iterator<Item = [String; N]>) {
    let mut table = vec![header.map(str::to_owned)];
    table.extend(rows);

    let mut widths = [0; N];
    for row in &table {
        for (column, cell) in row.iter().enumerate() {
            let width = cell.chars().count().min(MAX_COLUMN_WIDTH);
            widths[column] = widths[column].max(width);
        }
    }

    for row in &table {
        let mut line = String::new();
        for (cell, width) in row.iter().zip(widths) {
            line.push_str(&format!("{:width$}  ", cell.replace('\n', " ")));
        }
        print_line(line.trim_end());
    }
}

/// Text from a package or a server must not be able to send commands to the terminal.
fn without_control_characters(text: impl Display) -> String {
    text.to_string()
        .replace(|c: char| c.is_control() && c != '\n', " ")
}
