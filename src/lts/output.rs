//! What the writers of all formats share.

use std::fmt;
use std::io::{self, BufWriter, Write};

use crate::diagnostic::{Error, Result};
use crate::monitor::Monitor;

/// A buffered stream for `write!`, which can be cancelled and gives our own errors.
pub struct Output<'a> {
    out: BufWriter<&'a mut dyn Write>,
    monitor: &'a dyn Monitor,
    writes: u64,
}

impl<'a> Output<'a> {
    pub fn new(out: &'a mut dyn Write, monitor: &'a dyn Monitor) -> Self {
        Self { out: BufWriter::with_capacity(1 << 16, out), monitor, writes: 0 }
    }

    pub fn write_fmt(&mut self, text: fmt::Arguments) -> Result<()> {
        self.writes += 1;
        if self.writes.is_multiple_of(1 << 16) {
            self.monitor.check()?;
        }
        self.out.write_fmt(text).map_err(unwritable)
    }

    pub fn finish(mut self) -> Result<()> {
        self.out.flush().map_err(unwritable)
    }
}

fn unwritable(error: io::Error) -> Error {
    Error::input(format!("cannot write the transition system: {error}"))
}

/// A state's name, cut to a length that leaves a picture or a comment readable.
pub fn abridge(name: &str) -> String {
    match name.char_indices().nth(200) {
        Some((end, _)) => format!("{}…", &name[..end]),
        None => name.to_owned(),
    }
}

/// A label without its spaces, which is how one that a user has typed is compared.
pub fn squeezed(label: &str) -> String {
    label.split_whitespace().collect()
}
