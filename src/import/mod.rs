//! Other tools' languages, translated to our own syntax tree.

mod build;
pub mod kappa;
pub mod spim;

use crate::diagnostic::{Diagnostic, FileId};
use crate::syntax::Declaration;

/// The file and the position of a message, for putting it in order.
fn place(message: &Diagnostic) -> Option<(FileId, u32)> {
    message.labels.first().map(|label| (label.0.file, label.0.start))
}

#[derive(Default)]
pub struct Translation {
    /// Their spans point into the files that were translated.
    pub declarations: Vec<Declaration>,
    pub warnings: Vec<Diagnostic>,
}
