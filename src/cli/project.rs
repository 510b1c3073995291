//! Finds the files of a guide's project.

use std::path::{Path, PathBuf};

use crate::error::{Context, Error, Result};
use crate::package::project::Project;
use crate::text;

/// Far above any real one: the largest guides' ImplementationGuide resources have a few megabytes.
const MAX_FILE_BYTES: u64 = 64 * 1024 * 1024;

/// Reads the project in a folder, or in the folder of a file.
pub fn read(path: &Path) -> Result<Project> {
    let folder = path.parent().filter(|_| path.is_file()).unwrap_or(path);
    let folder = if folder.as_os_str().is_empty() {
        Path::new(".")
    } else {
        folder
    };
    let sushi_config =
        find(folder, "sushi-config.yaml").or_else(|| find(folder, "sushi-config.yml"));
    let (ini, manifest) = (find(folder, "ig.ini"), find(folder, "package.json"));
    let mut project = Project::default();
    // SUSHI makes the guide resource, and a package.json beside its file is for Node's tools.
    match (&sushi_config, &ini, &manifest) {
        (Some(config), _, _) => with_text(config, |text| project.read_sushi_config(text))?,
        (None, None, Some(manifest)) => {
            with_text(manifest, |text| project.read_package_json(text))?
        }
        (None, Some(_), _) => {}
        (None, None, None) => {
            return Err(Error::invalid(format!(
                "{} has no sushi-config.yaml, ig.ini or package.json",
                folder.display()
            )));
        }
    }
    let Some(ini) = ini else { return Ok(project) };
    let references = with_text(&ini, |text| project.read_ig_ini(text))?;
    if sushi_config.is_none() {
        match (references.guide.map(|guide| folder.join(guide)), manifest) {
            (Some(guide), _) if guide.is_file() => {
                with_text(&guide, |text| project.read_guide(text))?
            }
            (_, Some(manifest)) => with_text(&manifest, |text| project.read_package_json(text))?,
            _ => super::note(format_args!(
                "warning: {} names no guide that exists, so only its template is known",
                ini.display()
            )),
        }
    }
    if let Some(template) = references
        .local_template
        .and_then(|template| find(&folder.join(template).join("package"), "package.json"))
    {
        with_text(&template, |text| project.read_package_json(text))?;
    }
    Ok(project)
}

/// Letter case is ignored, as it is on most authors' machines.
fn find(folder: &Path, name: &str) -> Option<PathBuf> {
    let in_any_case = || {
        std::fs::read_dir(folder)
            .ok()?
            .flatten()
            .find(|entry| entry.file_name().eq_ignore_ascii_case(name))
    };
    Some(folder.join(name))
        .filter(|exact| exact.is_file())
        .or_else(|| in_any_case().map(|entry| entry.path()))
}

/// Reads a text file as people save it.
pub fn with_text<T>(path: &Path, read: impl FnOnce(&str) -> Result<T>) -> Result<T> {
    let outcome = || {
        if std::fs::metadata(path)?.len() > MAX_FILE_BYTES {
            return Err(Error::invalid("it is larger than the limit of 64 MB"));
        }
        let bytes = std::fs::read(path)?;
        // All that is read from these files is ASCII, so a code page in a title or a comment does no harm.
        read(&text::decode(&bytes).or_else(|error| {
            if bytes.contains(&0) {
                Err(error)
            } else {
                Ok(String::from_utf8_lossy(&bytes))
            }
        })?)
    };
    outcome().context(|| path.display())
}
