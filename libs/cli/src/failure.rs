//! The error that a subcommand returns, and the exit status that it gives the process.

use std::fmt::{self, Display};
use std::io::{self, Write};
use std::process::ExitCode;

use farhand_protocol::printable;

/// The error of a subcommand: a message and an exit status. Any error converts to one, with [`Exit::Failed`].
#[derive(Debug)]
pub struct Failure {
    exit: Exit,
    message: String,
}

impl Failure {
    /// The exit status that it gives the process.
    pub fn exit(&self) -> Exit {
        self.exit
    }
}

impl Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.message.fmt(f)
    }
}

impl<E: std::error::Error> From<E> for Failure {
    fn from(error: E) -> Self {
        Exit::Failed.because(error)
    }
}

/// The exit statuses of a subcommand that did not succeed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    /// The job failed.
    Failed = 1,
    /// The usage was wrong, or a plan was invalid.
    Usage = 2,
    /// The secret, the identity or a permission was refused.
    Refused = 3,
    /// The host cannot be reached.
    Unreachable = 4,
}

impl Exit {
    /// Makes a failure with this status. `message` is one line that gives the cause and the remedy.
    pub fn because(self, message: impl Display) -> Failure {
        Failure {
            exit: self,
            message: message.to_string(),
        }
    }
}

/// Prints a failure on one line of standard error, and returns the exit code for `main`.
pub fn report_result(program: &str, result: Result<(), Failure>) -> ExitCode {
    let Err(failure) = result else {
        return ExitCode::SUCCESS;
    };

    let _ = writeln!(io::stderr(), "{program}: {}", printable(&failure.message));
    ExitCode::from(failure.exit as u8)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_error_converts_to_a_failed_job() {
        let failure = Failure::from(io::Error::other("the disk is full"));

        assert_eq!(failure.exit(), Exit::Failed);
        assert_eq!(failure.to_string(), "the disk is full");
    }
}
