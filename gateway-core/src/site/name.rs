//! The rules for the names of devices, handlers, chains and users.

use unicode_normalization::UnicodeNormalization;

/// The most octets of a name.
pub(crate) const MAX_NAME: usize = 64;

/// Why a text cannot be a name.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NameError {
    /// It is empty or too long.
    #[error("a name has 1 to {MAX_NAME} octets")]
    Length,
    /// It would break an event id, steer a terminal, or pass for another name.
    #[error("the name {0:?} has a colon or a control character")]
    Character(String),
}

/// Checks that a name can be a part of an event id, and be printed as it is.
pub fn check_name(name: &str) -> Result<(), NameError> {
    if !(1..=MAX_NAME).contains(&name.len()) {
        Err(NameError::Length)
    } else if name.contains(|c: char| c == ':' || c.is_control() || is_invisible(c)) {
        Err(NameError::Character(name.to_owned()))
    } else {
        Ok(())
    }
}

/// The form in which names are compared: trimmed, in lower case, with plain spaces and composed
/// accents.
///
/// ```
/// use tiot_gateway::site::folded;
/// assert_eq!(folded(" TU\u{308}R\u{a0}1"), "tür 1");
/// ```
pub fn folded(name: &str) -> String {
    match name.is_ascii() {
        true => name.trim().to_ascii_lowercase(),
        false => tidy(&name.to_lowercase()),
    }
}

/// The form in which a name is recorded: as [`folded`], but in its own letter case.
pub(crate) fn tidy(name: &str) -> String {
    let is_special_space = |c: char| c.is_whitespace() && !c.is_control();
    composed(&name.trim().replace(is_special_space, " "))
}

/// In Unicode's normal form C, whichever way a keyboard or an editor wrote its accents.
pub(crate) fn composed(text: &str) -> String {
    text.nfc().collect()
}

/// Zero-width spaces, soft hyphens, and what turns the direction of writing. The joiners are not
/// among them, since some scripts need those.
pub(crate) fn is_invisible(c: char) -> bool {
    matches!(
        c,
        '\u{ad}'
            | '\u{200b}'
            | '\u{200e}'..='\u{200f}'
            | '\u{2028}'..='\u{202e}'
            | '\u{2060}'..='\u{2069}'
            | '\u{feff}'
    )
}

/// Where `wanted` stands among `names`, in any letter case.
pub(crate) fn position<'a>(
    mut names: impl Iterator<Item = &'a String>,
    wanted: &str,
) -> Option<usize> {
    let wanted = folded(wanted);
    // Every query looks its device up, so the usual names are compared without a copy.
    names.position(|name| match name.is_ascii() {
        true => name.trim().eq_ignore_ascii_case(&wanted),
        false => folded(name) == wanted,
    })
}
