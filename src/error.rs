//! The one error vocabulary. Every layer returns [`Error`]; only the edge turns it into a status.

use std::fmt::{self, Display};
use std::io;
use std::time::Duration;

use rustix::io::Errno;

/// The result of nearly every function in the crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, as far as a caller can act on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ErrorKind {
    /// The request is malformed.
    Invalid,
    Unauthenticated,
    Forbidden,
    NotFound,
    /// What was asked for existed, and was deleted.
    Gone,
    MethodNotAllowed,
    NotAcceptable,
    UnsupportedMedia,
    Conflict,
    /// A condition of the request, such as `If-Match`, does not hold.
    Precondition,
    /// The request is well formed, and a rule forbids it.
    Refused,
    /// The version is taken, and versions never change.
    Exists,
    TooLarge,
    /// The client took too long to send its request.
    TimedOut,
    /// Another registry failed or gave a wrong answer.
    Uplink,
    /// The server cannot answer now. The caller should ask again after the given time.
    Unavailable(Duration),
    /// The caller has failed too often, and must wait for the given time.
    Throttled(Duration),
    StorageFull,
    /// Stored bytes are missing or fail their checksum.
    Damaged,
    /// The server itself failed. The message is for the log, not for the caller.
    Internal,
}

/// A failure, with a message that says what was wrong and what to do.
#[derive(Clone, Debug)]
pub struct Error {
    kind: ErrorKind,
    message: String,
    /// The part of the request that is wrong, as a FHIRPath expression.
    expression: Option<String>,
    classification: Option<Box<IssueClassification>>,
    /// The underlying failure. It may name hosts and paths, so it is only for the operator.
    cause: Option<Box<str>>,
}

/// The codes that an OperationOutcome gives an error. An empty one is left out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct IssueClassification {
    /// The value of `issue.code`.
    pub code: &'static str,
    /// One of HL7's terminology issue types.
    pub detail: &'static str,
    /// The id under which HL7's tools know this message.
    pub message_id: &'static str,
}

impl IssueClassification {
    pub fn of(code: &'static str) -> Self {
        Self {
            code,
            detail: "",
            message_id: "",
        }
    }
}

impl Error {
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self {
            kind,
            message: message.into(),
            expression: None,
            classification: None,
            cause: None,
        }
    }

    pub fn invalid(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Invalid, message)
    }

    pub fn not_found(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::NotFound, message)
    }

    pub fn internal(cause: impl Display) -> Self {
        Self::new(ErrorKind::Internal, cause.to_string())
    }

    /// An error for a state that will soon end by itself.
    pub fn try_again(reason: impl Display) -> Self {
        Self::new(
            ErrorKind::Unavailable(Duration::from_secs(2)),
            format!("{reason}; try again"),
        )
    }

    pub fn disk_full() -> Self {
        Self::new(
            ErrorKind::StorageFull,
            "the disk is full; free some space and try again",
        )
    }

    /// Adds the underlying failure, which [`Self::public_message`] leaves out.
    pub fn with_cause(self, cause: impl Display) -> Self {
        Self {
            cause: Some(cause.to_string().into()),
            ..self
        }
    }

    /// The message without anything that only the operator should see.
    pub fn public_message(&self) -> &str {
        if self.kind == ErrorKind::Internal {
            "the server failed; its log has the cause"
        } else {
            &self.message
        }
    }

    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// Puts `subject` in front of the message.
    pub fn about(self, subject: impl Display) -> Self {
        Self {
            message: format!("{subject}: {}", self.message),
            ..self
        }
    }

    /// Names the element of the request that is wrong, in the message and for an OperationOutcome.
    pub fn at(self, expression: String) -> Self {
        Self {
            expression: Some(expression.clone()),
            ..self.about(expression)
        }
    }

    pub fn with_kind(self, kind: ErrorKind) -> Self {
        Self { kind, ..self }
    }

    pub fn with_classification(self, classification: IssueClassification) -> Self {
        Self {
            classification: Some(Box::new(classification)),
            ..self
        }
    }

    pub fn classification(&self) -> Option<IssueClassification> {
        self.classification.as_deref().copied()
    }

    /// The FHIRPath expression that was given to [`Self::at`].
    pub fn expression(&self) -> Option<&str> {
        self.expression.as_deref()
    }
}

impl Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)?;
        if let Some(cause) = &self.cause {
            write!(formatter, " ({cause})")?;
        }
        Ok(())
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        // Our own readers and writers wrap an `Error` in an `io::Error`, which is undone here.
        let error = match error.downcast::<Self>() {
            Ok(original) => return original,
            Err(error) => error,
        };
        match error.kind() {
            io::ErrorKind::StorageFull
            | io::ErrorKind::QuotaExceeded
            | io::ErrorKind::FileTooLarge => Self::disk_full(),
            _ if has_errno(&error, Errno::MFILE) || has_errno(&error, Errno::NFILE) => {
                Self::try_again("the server has too many files and connections open")
            }
            _ => Self::internal(error),
        }
    }
}

/// tempfile adds a path to the system's error, and keeps the error's number only in the text.
fn has_errno(error: &io::Error, errno: Errno) -> bool {
    let marker = format!("(os error {})", errno.raw_os_error());
    error.to_string().contains(&marker)
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        Self::other(error)
    }
}

/// Says what was being done when an error happened.
pub trait ErrorContext<T> {
    fn context<S: Display>(self, subject: impl FnOnce() -> S) -> Result<T>;
}

impl<T, E: Into<Error>> ErrorContext<T> for Result<T, E> {
    fn context<S: Display>(self, subject: impl FnOnce() -> S) -> Result<T> {
        self.map_err(|error| error.into().about(subject()))
    }
}

/// An error and its causes on one line, for libraries whose own message says little.
pub fn with_causes(error: &dyn std::error::Error) -> String {
    let mut line = error.to_string();
    let mut next = error.source();
    while let Some(cause) = next {
        line.push_str(&format!(": {cause}"));
        next = cause.source();
    }
    line
}
