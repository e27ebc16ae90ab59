//! How a command ends when it does not succeed.

use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;

use tiot_gateway::http::TokenError;
use tiot_gateway::ledger;
use tiot_gateway::mqtt::StartError;
use tiot_gateway::site::SiteError;

/// An error with its exit status. `?` makes a failed run of any error, unless its type says that
/// the user's arguments or files caused it.
#[derive(Debug)]
pub(super) enum Failure {
    /// A check or a run failed: status 1.
    Run(anyhow::Error),
    /// The arguments or an input file are bad: status 2.
    Input(anyhow::Error),
    /// Nobody reads the results any more. `tiot events | head` has got what it wanted: status 0.
    ReaderLeft,
    /// A signal has cut the work short, and this is its status.
    Interrupted(u8),
}

impl Failure {
    /// Blames the user's input, as in `.map_err(Failure::input)`, unless the cause may pass by
    /// itself. The service starts again after status 1, but not after 2.
    pub(super) fn input(error: impl Into<anyhow::Error>) -> Self {
        use ErrorKind::{AddrInUse, AddrNotAvailable, QuotaExceeded, ResourceBusy, StorageFull};
        let error = error.into();
        let may_pass = (error
            .chain()
            .filter_map(|cause| cause.downcast_ref().map(io::Error::kind)))
        .any(|kind| {
            matches!(
                kind,
                AddrInUse | AddrNotAvailable | QuotaExceeded | ResourceBusy | StorageFull
            )
        });
        match may_pass {
            true => Self::Run(error),
            false => Self::Input(error),
        }
    }

    /// For an error in writing results. A broken pipe anywhere else is a failed run.
    pub(super) fn output(error: io::Error) -> Self {
        match error.kind() {
            ErrorKind::BrokenPipe => Self::ReaderLeft,
            _ => Self::Run(anyhow::Error::new(error).context("cannot write the results")),
        }
    }

    /// Prints the message and gives the exit status.
    pub(super) fn report(self) -> ExitCode {
        let (error, status) = match self {
            Self::Run(error) => (error, 1),
            Self::Input(error) => (error, 2),
            Self::ReaderLeft => return ExitCode::SUCCESS,
            Self::Interrupted(status) => return status.into(),
        };
        tell(&format!("error: {error:#}"));
        ExitCode::from(status)
    }
}

impl<E: Into<anyhow::Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        match error.into() {
            error if is_usage(&error) => Self::Input(error),
            error => Self::Run(error),
        }
    }
}

/// Writes a line to standard error that no log filter can hide.
pub(super) fn tell(line: &str) {
    let _ = writeln!(io::stderr(), "{line}");
}

fn is_usage(error: &anyhow::Error) -> bool {
    let of_start = |error: &StartError| match error {
        StartError::Ledger(error) => error.is_usage(),
        StartError::System(_) => false,
        _ => true,
    };
    let of_token = |error: &TokenError| !matches!(error, TokenError::Io(..));
    error.is::<SiteError>()
        || error.downcast_ref().is_some_and(ledger::Error::is_usage)
        || error.downcast_ref().is_some_and(of_start)
        || error.downcast_ref().is_some_and(of_token)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gateway_that_hangs_up_on_a_check_is_no_success() {
        let broken = || io::Error::from(ErrorKind::BrokenPipe);
        let hung_up = Failure::from(ledger::Error::Disconnected(broken()));
        assert_eq!(hung_up.report(), ExitCode::FAILURE);
        assert_eq!(Failure::output(broken()).report(), ExitCode::SUCCESS);
    }
}
