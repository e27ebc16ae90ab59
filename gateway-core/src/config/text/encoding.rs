//! Text in the encodings that editors save.

use crate::config::SiteError;

/// How a file was saved.
#[derive(Clone, Copy, Default)]
pub(crate) struct Encoding {
    form: Form,
    /// Whether it begins with a byte-order mark.
    marked: bool,
}

#[derive(Clone, Copy, Default)]
enum Form {
    #[default]
    Utf8,
    Utf16Le,
    Utf16Be,
}

impl Encoding {
    pub fn encode(self, text: &str) -> Vec<u8> {
        let text = [if self.marked { "\u{feff}" } else { "" }, text].concat();
        match self.form {
            Form::Utf8 => text.into(),
            Form::Utf16Le => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            Form::Utf16Be => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        }
    }
}

/// Reads UTF-8 or UTF-16, and makes a line feed of each lone carriage return.
pub(crate) fn decode(octets: &[u8]) -> Result<(String, Encoding), SiteError> {
    let (form, (text, flaw)) = match octets {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => {
            let flaw = "this is UTF-32, or no text at all; save it as UTF-8";
            (Form::Utf8, (String::new(), Some(flaw.to_owned())))
        }
        // TOML begins with an ASCII character and has no NUL, so UTF-16 needs no mark.
        [0xff, 0xfe, ..] | [_, 0, ..] => (Form::Utf16Le, utf16(octets, u16::from_le_bytes)),
        [0xfe, 0xff, ..] | [0, ..] => (Form::Utf16Be, utf16(octets, u16::from_be_bytes)),
        _ => (Form::Utf8, utf8(octets)),
    };
    let marked = text.starts_with('\u{feff}');
    let text = with_line_feeds(text.trim_start_matches('\u{feff}'));
    let (end, message) = match (text.find('\0'), flaw) {
        (Some(nul), _) => (nul, "there is a NUL, which text does not have".to_owned()),
        (None, Some(flaw)) => (text.len(), flaw),
        (None, None) => return Ok((text, Encoding { form, marked })),
    };
    Err(SiteError {
        path: None,
        line: Some(text[..end].split('\n').count()),
        message,
    })
}

/// The text up to the first flaw, and what that is.
fn utf8(octets: &[u8]) -> (String, Option<String>) {
    let Some(chunk) = octets.utf8_chunks().next() else {
        return Default::default();
    };
    // Nothing says which code page it is, and a wrong guess would put wrong names in the ledger.
    let flaw = chunk.invalid().first().map(|octet| {
        format!(
            "the octet {octet:#04X} is not UTF-8, but perhaps from a code page such as Latin-1; \
             save the file as UTF-8"
        )
    });
    (chunk.valid().to_owned(), flaw)
}

fn utf16(octets: &[u8], unit: fn([u8; 2]) -> u16) -> (String, Option<String>) {
    let characters = char::decode_utf16(octets.as_chunks().0.iter().copied().map(unit));
    let text: String = characters.map_while(Result::ok).collect();
    let is_whole = 2 * text.encode_utf16().count() == octets.len();
    let flaw = (!is_whole).then(|| "the UTF-16 text breaks off; save the file as UTF-8".into());
    (text, flaw)
}

fn with_line_feeds(text: &str) -> String {
    let mut rest = text.chars().peekable();
    let next = || match rest.next()? {
        '\r' if rest.peek() != Some(&'\n') => Some('\n'),
        other => Some(other),
    };
    std::iter::from_fn(next).collect()
}
