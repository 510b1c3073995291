//! The FHIR bases that the server offers, and what each of them allows.

use crate::error::{Error, ErrorKind, Result};
use crate::fhir::Release;
use crate::package::Dependency;

/// A FHIR base, as a request names it.
#[derive(Clone, Debug)]
pub enum Base {
    /// A base such as `/fhir/r4`, with every resource of one FHIR release.
    Release(Release),
    /// `/fhir/packages/{name}/{version}`, with the resources of a package and its dependencies.
    Package(Dependency),
}

impl Base {
    pub fn is_writable(&self) -> bool {
        self.release_to_write().is_ok()
    }

    /// Refuses the STU3 base, which is the only one without FHIR operations.
    pub fn check_has_operations(&self) -> Result<()> {
        if matches!(self, Self::Release(Release::R3)) {
            return Err(Error::new(
                ErrorKind::MethodNotAllowed,
                "the STU3 base only reads and searches; \
                 call this on /fhir/packages/{name}/{version}",
            ));
        }
        Ok(())
    }

    /// Returns the release that a write on this base goes to, or an error if it is read-only.
    pub fn release_to_write(&self) -> Result<Release> {
        match self {
            Self::Release(Release::R3) => Err(read_only("the STU3 base")),
            Self::Release(release) => Ok(*release),
            Self::Package(package) => Err(read_only(&format!("the base of the package {package}"))),
        }
    }
}

fn read_only(base: &str) -> Error {
    Error::new(
        ErrorKind::MethodNotAllowed,
        format!("{base} is read-only; write to /fhir/r4, /fhir/r4b or /fhir/r5"),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_bases_of_r4_and_later_are_writable() {
        assert!(Base::Release(Release::R4).is_writable());
        assert!(Base::Release(Release::R5).is_writable());
        assert!(!Base::Release(Release::R3).is_writable());
        assert!(!Base::Package("a.b@1.0.0".parse().unwrap()).is_writable());
    }

    #[test]
    fn every_base_but_stu3_has_operations() {
        let package = Base::Package("a.b@1.0.0".parse().unwrap());
        assert!(package.check_has_operations().is_ok());
        assert!(Base::Release(Release::R4).check_has_operations().is_ok());
        assert!(Base::Release(Release::R3).check_has_operations().is_err());
    }
}
