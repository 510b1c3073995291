//! Finds and reads the files that say which packages a guide's project needs, for `--project`.

use std::path::{Path, PathBuf};

use super::terminal::print_notice;
use super::text_file::parse_text_file;
use crate::error::{Error, Result};
use crate::package::project::GuideProject;

/// Reads the project in a folder, or in the folder of a file.
pub fn read(path: &Path) -> Result<GuideProject> {
    let folder = project_folder(path);
    let sushi_config =
        find_file(folder, "sushi-config.yaml").or_else(|| find_file(folder, "sushi-config.yml"));
    let ig_ini = find_file(folder, "ig.ini");
    let package_json = find_file(folder, "package.json");

    let mut project = GuideProject::default();
    // SUSHI generates the guide resource, and a package.json in its project is for Node's tools.
    // So neither is read if there is a sushi-config.yaml.
    if let Some(sushi_config) = &sushi_config {
        parse_text_file(sushi_config, |text| project.read_sushi_config(text))?;
    } else if ig_ini.is_none() {
        let Some(package_json) = &package_json else {
            return Err(Error::invalid(format!(
                "{} has no sushi-config.yaml, ig.ini or package.json",
                folder.display()
            )));
        };
        parse_text_file(package_json, |text| project.read_package_json(text))?;
    }

    let Some(ig_ini) = ig_ini else {
        return Ok(project);
    };
    let references = parse_text_file(&ig_ini, |text| project.read_ig_ini(text))?;

    if sushi_config.is_none() {
        let guide = references.guide.map(|guide| folder.join(guide));
        if let Some(guide) = guide
            && guide.is_file()
        {
            parse_text_file(&guide, |text| project.read_guide(text))?;
        } else if let Some(package_json) = &package_json {
            parse_text_file(package_json, |text| project.read_package_json(text))?;
        } else {
            print_notice(format_args!(
                "warning: {} names no guide that exists, so only its template is known",
                ig_ini.display()
            ));
        }
    }

    if let Some(template) = references.local_template {
        let template_folder = folder.join(template).join("package");
        if let Some(package_json) = find_file(&template_folder, "package.json") {
            parse_text_file(&package_json, |text| project.read_package_json(text))?;
        }
    }
    Ok(project)
}

fn project_folder(path: &Path) -> &Path {
    let folder = if path.is_file() {
        path.parent().unwrap_or(path)
    } else {
        path
    };
    if folder.as_os_str().is_empty() {
        Path::new(".")
    } else {
        folder
    }
}

/// Finds a file whatever the letter case of its name, as most authors' machines do.
fn find_file(folder: &Path, name: &str) -> Option<PathBuf> {
    let exact = folder.join(name);
    if exact.is_file() {
        return Some(exact);
    }
    for entry in std::fs::read_dir(folder).ok()?.flatten() {
        if entry.file_name().eq_ignore_ascii_case(name) {
            return Some(entry.path());
        }
    }
    None
}
