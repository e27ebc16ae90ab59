//! The rule for the names of devices, handlers, chains and users.

/// The most octets of a name.
const MAX_NAME: usize = 64;

/// Why a text cannot be a name.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NameError {
    /// It is empty or too long.
    #[error("a name has 1 to {MAX_NAME} octets")]
    Length,
    /// It would break an event id, or steer a terminal.
    #[error("the name {0:?} has a colon or a control character")]
    Character(String),
}

/// Checks that a name can be a part of an event id, and be printed as it is.
pub fn check_name(name: &str) -> Result<(), NameError> {
    if !(1..=MAX_NAME).contains(&name.len()) {
        Err(NameError::Length)
    } else if name.contains(|c: char| c == ':' || c.is_control()) {
        Err(NameError::Character(name.to_owned()))
    } else {
        Ok(())
    }
}
