//! What the stored formats share: JSON with the name and version of the format, the release and a checksum.

use std::io::Read;
use std::path::Path;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value as Json, json};

use super::{Error, Result};
use crate::{limits, syntax};

/// Another release may draw other paths from the same seed.
pub const RELEASE: &str = env!("CARGO_PKG_VERSION");

/// A new field needs a default. Any other change needs a new version, and a way to read the old ones, of which the tests
/// have samples.
pub struct StoredFormat {
    /// What such a file is called, and the key of its content.
    pub noun: &'static str,
    pub version: u64,
    /// How to make one, how to make a damaged one again, and how to make it smaller.
    pub advice: [&'static str; 3],
}

impl StoredFormat {
    pub fn encode(&self, content: &impl Serialize) -> Result<String> {
        let (noun, content) = (self.noun, json!(content));
        let mut whole = json!({"format": format!("imc-{noun}"), "version": self.version, "release": RELEASE, "checksum": checksum(&content)});
        whole[noun] = content;
        let text = whole.to_string() + "\n";
        if text.len() as u64 > limits::PART_BYTES {
            return Err(Error::limit(format!("a {noun} can have at most {} MiB", limits::PART_BYTES >> 20))
                .note(self.advice[2]));
        }
        Ok(text)
    }

    /// The content, and the release that wrote it as JSON. Messages call the file `name`.
    pub fn decode<T: DeserializeOwned>(&self, name: &str, bytes: &[u8]) -> Result<(T, String)> {
        let Self { noun, version, advice } = *self;
        let format = format!("imc-{noun}");
        let text = syntax::decode(bytes).unwrap_or_default();
        let damaged = || Error::input(format!("`{name}` is damaged or cut short")).note(advice[1]);
        let mut whole = match serde_json::from_str::<Json>(&text) {
            Ok(whole) if whole["format"] == format => whole,
            Err(_) if text.contains(&format) || bytes.is_empty() => return Err(damaged()),
            _ => return Err(Error::input(format!("`{name}` is not a {noun}")).note(advice[0])),
        };
        if whole["version"] != version {
            return Err(Error::input(format!("`{name}` was written by another version of imc")).note(format!(
                "it has format {} from release {}, and this is format {version} from release \"{RELEASE}\"",
                whole["version"], whole["release"]
            )));
        }
        if whole["checksum"] != checksum(&whole[noun]) {
            return Err(damaged());
        }
        Ok((serde_json::from_value(whole[noun].take()).map_err(|_| damaged())?, whole["release"].to_string()))
    }
}

pub fn bytes(path: &Path) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(limits::PART_BYTES).read_to_end(&mut bytes))
        .map_err(|error| Error::input(format!("cannot read `{}`: {}", path.display(), error.kind())))?;
    Ok(bytes)
}

/// The 64-bit Fowler–Noll–Vo hash, variant 1a. It guards against accidents only.
fn checksum(content: &Json) -> String {
    let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    format!("{:016x}", content.to_string().bytes().fold(0xcbf2_9ce4_8422_2325, step))
}
