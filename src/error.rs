//! The one error vocabulary. Every layer returns [`Error`]; only the edge turns it into a status.

use std::fmt::Display;
use std::io;
use std::time::Duration;

use rustix::io::Errno;

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, as far as a caller can act on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Invalid,
    Unauthenticated,
    Forbidden,
    NotFound,
    /// It existed, and was deleted.
    Gone,
    MethodNotAllowed,
    NotAcceptable,
    UnsupportedMedia,
    Conflict,
    /// What the request said must be so, is not.
    Precondition,
    /// The request is well formed, and a rule forbids it.
    Refused,
    /// The version is taken, and versions never change.
    Exists,
    TooLarge,
    /// The client is too slow.
    TimedOut,
    /// Another registry failed or gave a wrong answer.
    Uplink,
    /// Worth asking again after the given time.
    Unavailable(Duration),
    /// The caller has failed too often, and must wait for the given time.
    Throttled(Duration),
    StorageFull,
    /// Stored bytes are missing or fail their checksum.
    Damaged,
    /// Our fault. The message is for the log, not for the caller.
    Internal,
}

/// A failure, with a message that says what was wrong and what to do.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}{}", cause.as_ref().map(|cause| format!(" ({cause})")).unwrap_or_default())]
pub struct Error {
    kind: Kind,
    message: String,
    /// The part of the request that is at fault, as a FHIRPath.
    place: Option<String>,
    label: Option<Box<Label>>,
    /// For the operator, and not for a caller: it may name hosts and paths.
    cause: Option<Box<str>>,
}

/// How an OperationOutcome classes a fault. An empty part is left out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Label {
    pub code: &'static str,
    /// One of HL7's terminology issue types.
    pub detail: &'static str,
    pub message_id: &'static str,
}

impl Label {
    pub fn of(code: &'static str) -> Self {
        Self {
            code,
            detail: "",
            message_id: "",
        }
    }
}

impl Error {
    pub fn new(kind: Kind, message: impl Into<String>) -> Self {
        Self {
            kind,
            message: message.into(),
            place: None,
            label: None,
            cause: None,
        }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(Kind::Invalid, message)
    }

    pub fn not_found(message: impl Into<String>) -> Self {
        Self::new(Kind::NotFound, message)
    }

    pub fn internal(cause: impl Display) -> Self {
        Self::new(Kind::Internal, cause.to_string())
    }

    /// For a state that ends by itself, and soon.
    pub fn try_again(fault: impl Display) -> Self {
        Self::new(
            Kind::Unavailable(Duration::from_secs(2)),
            format!("{fault}; try again"),
        )
    }

    pub fn disk_full() -> Self {
        Self::new(
            Kind::StorageFull,
            "the disk is full; free some space and try again",
        )
    }

    pub fn because(self, cause: impl Display) -> Self {
        Self {
            cause: Some(cause.to_string().into()),
            ..self
        }
    }

    /// What a caller may be told.
    pub fn public_message(&self) -> &str {
        if self.kind == Kind::Internal {
            "the server failed; its log has the cause"
        } else {
            &self.message
        }
    }

    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// Puts `subject` in front of the message.
    pub fn about(self, subject: impl Display) -> Self {
        Self {
            message: format!("{subject}: {}", self.message),
            ..self
        }
    }

    pub fn at(self, place: String) -> Self {
        Self {
            place: Some(place.clone()),
            ..self.about(place)
        }
    }

    pub fn of_kind(self, kind: Kind) -> Self {
        Self { kind, ..self }
    }

    pub fn labelled(self, label: Label) -> Self {
        Self {
            label: Some(Box::new(label)),
            ..self
        }
    }

    pub fn label(&self) -> Option<Label> {
        self.label.as_deref().copied()
    }

    pub fn place(&self) -> Option<&str> {
        self.place.as_deref()
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        // Readers and writers of ours pass their errors through `io::Error`.
        let error = match error.downcast::<Self>() {
            Ok(ours) => return ours,
            Err(error) => error,
        };
        // tempfile adds a path to the system's error, and keeps its number only in the text.
        let is = |number: Errno| {
            error
                .to_string()
                .contains(&format!("(os error {})", number.raw_os_error()))
        };
        match error.kind() {
            io::ErrorKind::StorageFull
            | io::ErrorKind::QuotaExceeded
            | io::ErrorKind::FileTooLarge => Self::disk_full(),
            _ if is(Errno::MFILE) || is(Errno::NFILE) => {
                Self::try_again("the server has too many files and connections open")
            }
            _ => Self::internal(error),
        }
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        Self::other(error)
    }
}

/// Says what was being done when an error happened.
pub trait Context<T> {
    fn context<S: Display>(self, subject: impl FnOnce() -> S) -> Result<T>;
}

impl<T, E: Into<Error>> Context<T> for Result<T, E> {
    fn context<S: Display>(self, subject: impl FnOnce() -> S) -> Result<T> {
        self.map_err(|error| error.into().about(subject()))
    }
}

/// An error and its causes on one line, for libraries whose own message says little.
pub fn with_causes(error: &dyn std::error::Error) -> String {
    let causes = std::iter::successors(Some(error), |error| error.source());
    causes
        .map(ToString::to_string)
        .collect::<Vec<_>>()
        .join(": ")
}
