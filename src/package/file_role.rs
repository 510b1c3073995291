//! What a file's path in a tarball says about the file.

/// The places where a README may be, the preferred first.
const README_PATHS: [&str; 5] = [
    "package/readme.md",
    "package/readme.markdown",
    "package/readme.txt",
    "package/readme",
    "package/other/readme.md",
];

/// What a file is to the registry.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FileRole {
    /// The file `package/package.json`.
    PackageJson,
    /// A `package.json` in a top folder of another name, which npm accepts and FHIR tools do not.
    MisplacedPackageJson,
    /// A JSON file in a place where FHIR tools look for resources.
    PossibleResource {
        is_example: bool,
    },
    /// A README. Of several, the one with the lowest rank is shown.
    Readme {
        rank: usize,
    },
    /// A file that its author may have meant as a resource, with the reason why it is not read.
    Unread(&'static str),
    Other,
}

impl FileRole {
    /// Letter case is ignored, as it is on most authors' machines.
    pub fn of(path: &str) -> Self {
        let path = path.to_ascii_lowercase();
        if let Some(rank) = README_PATHS.iter().position(|readme| *readme == path) {
            return Self::Readme { rank };
        }

        let is_json = path.ends_with(".json");
        let segments: Vec<_> = path.split('/').collect();
        let is_example = match segments[..] {
            ["package", "package.json"] => return Self::PackageJson,
            [_, "package.json"] => return Self::MisplacedPackageJson,
            ["package", _] => false,
            ["package", "example" | "examples", _] => true,
            ["example" | "examples", file] if is_json && !file.starts_with('.') => {
                return Self::Unread("it is outside package/; examples belong in package/example/");
            }
            _ => return Self::Other,
        };

        if is_json {
            Self::PossibleResource { is_example }
        } else if path.ends_with(".xml") {
            Self::Unread("it is XML, and only JSON resources are read")
        } else {
            Self::Other
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn resources_are_json_files_in_the_package_folder_or_its_examples() {
        let resource = FileRole::PossibleResource { is_example: false };
        let example = FileRole::PossibleResource { is_example: true };
        assert_eq!(FileRole::of("Package/A.JSON"), resource);
        assert_eq!(FileRole::of("package/example/a.json"), example);
        assert_eq!(FileRole::of("package/examples/a.json"), example);
        assert_eq!(FileRole::of("package/other/a.json"), FileRole::Other);
    }

    #[test]
    fn xml_and_misplaced_examples_are_reported() {
        for path in ["package/a.xml", "examples/a.json"] {
            assert!(matches!(FileRole::of(path), FileRole::Unread(_)), "{path}");
        }
    }

    #[test]
    fn package_json_and_the_readme_are_known_by_their_paths() {
        assert_eq!(FileRole::of("package/package.json"), FileRole::PackageJson);
        assert_eq!(
            FileRole::of("a/package.json"),
            FileRole::MisplacedPackageJson
        );
        assert_eq!(
            FileRole::of("package/README.md"),
            FileRole::Readme { rank: 0 }
        );
    }
}
