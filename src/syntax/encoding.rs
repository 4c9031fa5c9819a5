//! Files as people save them.

use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::diagnostic::{Error, Result};
use crate::limits;

/// The text of a model file, [decoded](decode).
pub fn read(path: &Path) -> Result<String> {
    let failed = |why: &dyn std::fmt::Display| Error::input(format!("cannot read `{}`: {why}", path.display()));
    let mut bytes = Vec::new();
    std::fs::File::open(path).and_then(|file| file.take(limits::MODEL_BYTES + 1).read_to_end(&mut bytes)).map_err(
        |error| match error.kind() {
            std::io::ErrorKind::NotFound => match path.with_extension("imc") {
                model if model.is_file() => {
                    failed(&format!("there is no such file, but there is `{}`", model.display()))
                }
                _ => failed(&"there is no such file"),
            },
            kind => failed(&kind),
        },
    )?;
    within_size(bytes.len() as u64).and_then(|()| decode(&bytes)).map_err(|error| failed(&error))
}

fn within_size(bytes: u64) -> Result<()> {
    match bytes <= limits::MODEL_BYTES {
        true => Ok(()),
        false => Err(Error::input(format!("a model's text can have at most {} MiB", limits::MODEL_BYTES >> 20))),
    }
}

/// UTF-8, UTF-16 or Windows-1252 (which covers Latin-1) as text, with no byte-order mark and with `\n` for line ends.
pub fn decode(bytes: &[u8]) -> Result<String> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (unmarked_encoding(bytes), 0));
    let bytes = &bytes[mark..];
    let text = match encoding == UTF_8 {
        true => mixed(bytes),
        false => encoding
            .decode_without_bom_handling_and_without_replacement(bytes)
            .ok_or_else(|| Error::input("this is not text, or it is UTF-16 that has been cut short or damaged"))?
            .into_owned(),
    };
    if text.contains('\0') {
        return Err(Error::input("this is not text in UTF-8, UTF-16 or Latin-1"));
    }
    Ok(if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n") } else { text })
}

/// Text has no zero bytes, except that in UTF-16 every ASCII character has one.
fn unmarked_encoding(bytes: &[u8]) -> &'static Encoding {
    let sample = &bytes[..bytes.len().min(1 << 16)];
    let zeros = |offset| sample.iter().skip(offset).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros(0), zeros(1)) {
        (even, odd) if even.max(odd) * 16 <= sample.len() => UTF_8,
        (even, odd) if even > odd => UTF_16BE,
        _ => UTF_16LE,
    }
}

/// UTF-8 where it is valid and Windows-1252 elsewhere, so that one pasted comment does not garble the names.
fn mixed(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for line in bytes.split_inclusive(|&byte| matches!(byte, b'\n' | b'\r')) {
        match std::str::from_utf8(line) {
            Ok(line) => text.push_str(line),
            Err(_) => text.push_str(&WINDOWS_1252.decode_without_bom_handling(line).0),
        }
    }
    text
}
