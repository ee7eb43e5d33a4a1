//! Turns the bytes of a file, as an editor saved it, into text.

use crate::lang::diagnostic::{Diagnostic, Problem};
use crate::lang::limits::DOCUMENT_BYTES;

const SAVE_AS_UTF8: &str = "save the file as UTF-8";

/// Reads UTF-8, UTF-16 or UTF-32, and drops the byte order mark.
pub fn decode(bytes: &[u8]) -> Result<String, Diagnostic> {
    // UTF-32 spends four bytes on what UTF-8 says in one, and four on its mark.
    if bytes.len() > 4 * DOCUMENT_BYTES + 4 {
        return Err(too_large("the document"));
    }
    let text = match bytes {
        [0xEF, 0xBB, 0xBF, rest @ ..] => utf8(rest),
        [0xFF, 0xFE, 0, 0, rest @ ..] => utf32(rest, u32::from_le_bytes),
        [0, 0, 0xFE, 0xFF, rest @ ..] => utf32(rest, u32::from_be_bytes),
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes),
        // A document begins with an ASCII character, so a zero beside it gives the encoding away.
        [1..=127, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0, 1..=127, ..] => utf32(bytes, u32::from_be_bytes),
        [1..=127, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0, 1..=127, ..] => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes),
    }?;
    if text.len() > DOCUMENT_BYTES { Err(too_large("the document")) } else { Ok(text) }
}

pub(super) fn too_large(what: &str) -> Diagnostic {
    Diagnostic::new(Problem::TooLarge, format!("{what} is larger than {} MB", DOCUMENT_BYTES >> 20))
        .hint("move repeated conditions into functions or sets, and long lists of values into tables")
}

fn utf8(bytes: &[u8]) -> Result<String, Diagnostic> {
    let Some(chunk) = bytes.utf8_chunks().next() else { return Ok(String::new()) };
    let Some(byte) = chunk.invalid().first() else { return Ok(chunk.valid().to_owned()) };
    let line = last_line(chunk.valid());
    Err(Diagnostic::new(Problem::Encoding, format!("the document is not UTF-8: line {line} has the byte 0x{byte:02X}"))
        .hint(format!(
            "it is probably Windows-1252: {SAVE_AS_UTF8}, or convert it with iconv -f WINDOWS-1252 -t UTF-8"
        )))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, Diagnostic> {
    let (units, rest) = bytes.as_chunks();
    collect("UTF-16", char::decode_utf16(units.iter().copied().map(unit)).map(Result::ok), rest)
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Result<String, Diagnostic> {
    let (units, rest) = bytes.as_chunks();
    collect("UTF-32", units.iter().copied().map(unit).map(char::from_u32), rest)
}

fn collect(encoding: &str, chars: impl Iterator<Item = Option<char>>, rest: &[u8]) -> Result<String, Diagnostic> {
    let mut text = String::new();
    for c in chars.chain((!rest.is_empty()).then_some(None)) {
        let Some(c) = c else {
            let message = format!("the document begins as {encoding}, but line {} is not {encoding}", last_line(&text));
            return Err(Diagnostic::new(Problem::Encoding, message).hint(SAVE_AS_UTF8));
        };
        text.push(c);
    }
    Ok(text)
}

fn last_line(text: &str) -> usize {
    1 + text.matches(['\n', '\r']).count() - text.matches("\r\n").count()
}
