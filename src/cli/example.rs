//! The `example` command. It writes the files of `examples/`, which are built into the binary for
//! those who installed it without its source.

use std::fs;
use std::path::{Path, PathBuf};

use clap::Args;

use super::terminal::print_line;
use crate::error::{Error, ErrorContext, Result};

macro_rules! embedded {
    ($($path:literal,)*) => {
        [$(($path, include_str!(concat!("../../examples/", $path))),)*]
    };
}

/// The path and the text of each file.
const FILES: [(&str, &str); 4] = embedded![
    "package/package.json",
    "package/StructureDefinition-example-flag.json",
    "sushi-config.yaml",
    "input/fsh/allergy-flag.fsh",
];

#[derive(Args)]
pub struct ExampleCommand {
    /// The folder to write to
    #[arg(default_value = "examples", value_name = "DIR")]
    folder: PathBuf,
}

impl ExampleCommand {
    /// Writes nothing if any of the files exists with other content.
    pub fn run(self) -> Result<()> {
        for (name, text) in FILES {
            let path = self.folder.join(name);
            if fs::read(&path).is_ok_and(|existing| existing != text.as_bytes()) {
                return Err(Error::invalid(format!(
                    "{} exists, with other content; name another folder",
                    path.display()
                )));
            }
        }

        for (name, text) in FILES {
            let path = self.folder.join(name);
            write_with_folders(&path, text)
                .context(|| format!("cannot write {}", path.display()))?;
        }
        print_line(format_args!(
            "wrote an example package and a SUSHI project to {}",
            self.folder.display()
        ));
        Ok(())
    }
}

fn write_with_folders(path: &Path, text: &str) -> std::io::Result<()> {
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder)?;
    }
    fs::write(path, text)
}
