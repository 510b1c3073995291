//! The files of `examples/`, built into the binary for those who installed it without its source.

use std::fs;
use std::path::PathBuf;

use clap::Args;

use super::say;
use crate::error::{Context, Error, Result};

macro_rules! embedded {
    ($($path:literal,)*) => {
        [$(($path, include_str!(concat!("../../examples/", $path))),)*]
    };
}

const FILES: [(&str, &str); 4] = embedded![
    "package/package.json",
    "package/StructureDefinition-example-flag.json",
    "sushi-config.yaml",
    "input/fsh/allergy-flag.fsh",
];

#[derive(Args)]
pub struct Example {
    /// The folder to write to
    #[arg(default_value = "examples", value_name = "DIR")]
    folder: PathBuf,
}

impl Example {
    pub fn run(self) -> Result<()> {
        let files = FILES.map(|(path, text)| (self.folder.join(path), text));
        if let Some((changed, _)) = files
            .iter()
            .find(|(path, text)| fs::read(path).is_ok_and(|found| found != text.as_bytes()))
        {
            return Err(Error::invalid(format!(
                "{} exists, with other content; name another folder",
                changed.display()
            )));
        }
        for (path, text) in files {
            let written = path
                .parent()
                .map_or(Ok(()), fs::create_dir_all)
                .and_then(|()| fs::write(&path, text));
            written.context(|| format!("cannot write {}", path.display()))?;
        }
        say(format_args!(
            "wrote an example package and a SUSHI project to {}",
            self.folder.display()
        ));
        Ok(())
    }
}
