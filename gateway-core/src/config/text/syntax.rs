//! From text to tables, with what people mistype in TOML put into words.

use std::collections::BTreeSet;

use serde::de::DeserializeOwned;
use toml_parser::Source;
use toml_parser::lexer::TokenKind;

use super::error::{Fault, suggestion};
use crate::site::is_invisible;

/// The most brackets around a value, and the most parts of a dotted key. The parser recurses
/// through their product.
const MAX_NESTING: usize = 16;
/// The parser takes about a kilobyte for a table and 50 octets for a token, before any key is
/// checked. A site with the most devices and chains has a third of the one and half of the other.
const MAX_TABLES: usize = 200_000;
const MAX_TOKENS: usize = 3_000_000;
const CURLY_QUOTES: &str = "“”„‟‘’‚‛«»‹›″′´＂";

pub(crate) fn parse<T: DeserializeOwned>(text: &str) -> Result<T, Fault> {
    check_size(text)?;
    let explained = |error: toml::de::Error, explain: fn(&str, &str, usize) -> String| {
        // `[[chain.rule]]` after `[[chian]]` makes a `chain` of the wrong kind.
        if ["duplicate key", "invalid type: map, expected a sequence"].contains(&error.message())
            && let Some(fault) = unknown_table::<T>(text)
        {
            return fault;
        }
        let (line, column) = line_at(text, error.span().unwrap_or_default().start);
        Fault {
            span: error.span(),
            message: explain(error.message().trim_end(), line, column),
        }
    };
    let tables = toml::Deserializer::parse(text).map_err(|e| explained(e, explain_syntax))?;
    T::deserialize(tables).map_err(|e| explained(e, |message, line, _| explain_key(message, line)))
}

/// Refuses what would take the parser too much stack or memory.
fn check_size(text: &str) -> Result<(), Fault> {
    let (mut open, mut dots, mut tables, mut in_value) = (Vec::new(), 0, 0, false);
    for (tokens, token) in Source::new(text).lex().enumerate() {
        match token.kind() {
            TokenKind::LeftSquareBracket => open.push(TokenKind::RightSquareBracket),
            TokenKind::LeftCurlyBracket => {
                open.push(TokenKind::RightCurlyBracket);
                tables += 1;
            }
            TokenKind::Dot => dots += 1,
            TokenKind::Equals => (tables, dots, in_value) = (tables + dots, 0, true),
            TokenKind::Comma => dots = 0,
            TokenKind::Newline => (dots, in_value) = (0, in_value && !open.is_empty()),
            kind => {
                let closed = open.pop_if(|closer| *closer == kind).is_some();
                if closed && open.is_empty() && !in_value {
                    tables += dots.max(1);
                }
            }
        }
        let message = if open.len() > MAX_NESTING || dots >= MAX_NESTING {
            format!("tables and lists nest at most {MAX_NESTING} deep")
        } else if tables > MAX_TABLES {
            format!("a file has at most {MAX_TABLES} tables")
        } else if tokens >= MAX_TOKENS {
            format!("a file has at most {MAX_TOKENS} words, signs and gaps")
        } else {
            continue;
        };
        let span = Some(token.span().start()..token.span().end());
        return Err(Fault { span, message });
    }
    Ok(())
}

/// The first header that names no key of `T`.
fn unknown_table<T: DeserializeOwned>(text: &str) -> Option<Fault> {
    let (mut end, mut tried) = (0, BTreeSet::new());
    text.split_inclusive('\n').find_map(|line| {
        end += line.len();
        let header = line.trim_start().strip_prefix('[')?;
        let name = header
            .trim_start_matches('[')
            .split(['.', ']'])
            .next()?
            .trim();
        let is_bare = |octet: u8| octet.is_ascii_alphanumeric() || b"-_".contains(&octet);
        (name.bytes().all(is_bare) && tried.insert(name)).then_some(())?;
        let error = toml::from_str::<T>(&format!("{name} = 0")).err()?;
        error.message().starts_with("unknown field").then(|| Fault {
            span: Some(end - line.len()..end),
            message: explain_key(error.message(), line),
        })
    })
}

/// The line around an octet, and the octet's position in it.
fn line_at(text: &str, octet: usize) -> (&str, usize) {
    let (before, _) = text.split_at(text.floor_char_boundary(octet));
    let start = before.rfind('\n').map_or(0, |end| end + 1);
    let line = text[start..].lines().next().unwrap_or_default();
    (line, before.len() - start)
}

/// No message repeats a value, which may be a key.
fn explain_syntax(message: &str, line: &str, column: usize) -> String {
    if let Some(problem) = stray_character(line) {
        problem
    } else if line.starts_with("```") {
        "this is a fence from Markdown; delete it".to_owned()
    } else if let Some(hint) = bare_value(line, column) {
        format!("{message}; {hint}")
    } else if line.contains('\\') && (message.contains("escape") || message.contains("unicode")) {
        "a backslash between \" and \" begins an escape; put a path in single quotes".to_owned()
    } else {
        message.to_owned()
    }
}

/// What a word processor or a web page leaves outside quotes and comments.
fn stray_character(line: &str) -> Option<String> {
    // The space keeps the lexer from passing over a byte-order mark, and is column 0.
    let line = &format!(" {line}");
    Source::new(line).lex().find_map(|token| {
        let (start, end) = (token.span().start(), token.span().end());
        let text = &line[start..end];
        let is_bare = match token.kind() {
            TokenKind::Atom => true,
            TokenKind::BasicString if !text.ends_with('"') => false,
            TokenKind::LiteralString if !text.ends_with('\'') => false,
            _ => return None,
        };
        text.char_indices().find_map(|(offset, c)| {
            let (what, cure) = match c {
                _ if CURLY_QUOTES.contains(c) => ("a curly quote", "write a straight \""),
                _ if !is_bare => return None,
                _ if c.is_control() || is_invisible(c) => ("an invisible character", "delete it"),
                _ if c.is_whitespace() => ("a no-break or special space", "write a plain one"),
                _ => return None,
            };
            let (column, code) = (line[..start + offset].chars().count(), u32::from(c));
            Some(format!("column {column} has {what} (U+{code:04X}); {cure}"))
        })
    })
}

/// Advice on the value that stands without quotes at `column`, or just before it.
fn bare_value(line: &str, column: usize) -> Option<&'static str> {
    let tokens = Source::new(line).lex();
    let before = tokens.take_while(|token| token.span().start() <= column);
    let equals = before.filter(|it| it.kind() == TokenKind::Equals).last()?;
    let rest = &line[equals.span().end()..];
    let (value, after) = rest.split_at(rest.find([',', '#', '}']).unwrap_or(rest.len()));
    let value = value.trim();
    let is_digit = |c: char| c.is_ascii_digit();
    if value.is_empty() || value.starts_with(['"', '\'', '[', '{']) {
        None
    } else if value.ends_with(is_digit)
        && after
            .strip_prefix(',')
            .is_some_and(|it| it.starts_with(is_digit))
    {
        Some("write decimals with a point, and no comma between thousands")
    } else if value.parse::<toml::Value>().is_ok() {
        None
    } else if ["true", "false", "yes", "no"].contains(&value.to_lowercase().as_str()) {
        Some("write true or false, in lower case")
    } else {
        Some("text, and a number with its unit, go in quotes")
    }
}

/// Rewords what serde says of a key or its value.
fn explain_key(message: &str, line: &str) -> String {
    // It says: unknown field `nmae`, expected one of `name`, `cut`
    let unknown = message.strip_prefix("unknown field `");
    if let Some((key, known)) = unknown.and_then(|rest| rest.rsplit_once("`, expected ")) {
        let hint = match key {
            "region" | "transmit" | "cut" | "timezone" | "location" | "expires" => {
                "; it belongs above the first table".to_owned()
            }
            "rule" => "; write [[chain.rule]]".to_owned(),
            "input" | "output" => format!("; write [[node.{key}]]"),
            _ => suggestion(key, known.split('`').skip(1).step_by(2)),
        };
        return format!("{message}{hint}");
    }
    let Some((found, wanted)) = message.rsplit_once(", expected ") else {
        return message.to_owned();
    };
    let is_table = found == "invalid type: map";
    let is_double = line.trim_start().starts_with("[[");
    let wanted = match wanted {
        "a sequence" if is_table && is_double => {
            return "this needs its own table above it, as [[chain.rule]] needs [[chain]]".into();
        }
        "a sequence" if is_table => {
            return "there can be many such tables, so write it in double brackets: [[…]]".into();
        }
        _ if is_table && is_double => {
            return "there is only one such table, so write it in single brackets".into();
        }
        "i64" => "a whole number, without quotes",
        "a boolean" => "true or false, without quotes",
        "a string" => "text in quotes",
        "a sequence" => "a list of tables",
        _ if wanted.starts_with("struct ") => "a table",
        _ => wanted,
    };
    format!("{found}, expected {wanted}")
}
