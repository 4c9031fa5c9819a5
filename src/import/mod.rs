//! Other tools' languages, translated to our own syntax tree.
//!
//! An importer is a lexer, a grammar and a lowering to [`Declaration`]s whose spans point into the user's file. It is
//! listed in [`IMPORTERS`], and takes the rest from this kit:
//!
//! | Module | Gives |
//! |---|---|
//! | [`syntax::driver`](crate::syntax::driver) | tokens with spans, the run of a parser, and where it stopped |
//! | [`comments`] | nested comments for a lexer, and the way of comments into a converted model |
//! | [`names`] | names that are legal in our language and differ from each other |
//! | [`scope`] | what each name means in a language with lexical scope |
//! | [`build`] | short ways to make our syntax |
//! | [`xml`] | elements and their values with spans, for a language that is written in XML |

mod build;
mod comments;
mod kappa;
mod names;
mod net;
mod pepa;
mod prism;
mod sbml;
mod scope;
mod spim;
#[cfg(test)]
mod testing;
mod xml;

pub use self::names::identifier;

use crate::diagnostic::{Diagnostic, FileId, Result, Sources};
use crate::sort::ColdSort;
use crate::syntax::Declaration;

/// A language that can be read.
#[derive(Debug)]
pub struct Importer {
    /// Of its files, in lower case and without the dot.
    extensions: &'static [&'static str],
    translate: fn(&Sources, &[FileId], &ImportOptions) -> Result<Translation>,
}

#[derive(Clone, Debug, Default)]
pub struct ImportOptions {
    /// Which of the nets in a file is meant, if not the first.
    pub net: Option<String>,
    /// How many molecules one unit of amount is in SBML.
    pub scale: Option<f64>,
}

static IMPORTERS: &[Importer] = &[
    Importer { extensions: &["ka"], translate: |sources, files, _| kappa::translate(sources, files) },
    Importer { extensions: &["spi"], translate: |sources, files, _| spim::translate(sources, files) },
    Importer { extensions: &["pepa"], translate: |sources, files, _| pepa::translate(sources, files) },
    Importer { extensions: prism::EXTENSIONS, translate: |sources, files, _| prism::translate(sources, files) },
    Importer { extensions: &["xml", "pnml", "pnpro", "sbml"], translate: translate_xml },
];

impl Importer {
    /// The one for files with this extension, in either case.
    pub fn for_extension(extension: &str) -> Option<&'static Self> {
        IMPORTERS.iter().find(|importer| importer.extensions.iter().any(|own| own.eq_ignore_ascii_case(extension)))
    }

    /// The one for a text that shows its language, whatever its file is called.
    pub fn for_text(text: &str) -> Option<&'static Self> {
        let start = text.trim_start();
        ["<?xml", "<!--", "<pnml", "<project", "<sbml"]
            .iter()
            .any(|sign| start.starts_with(sign))
            .then(|| Self::for_extension("xml"))?
    }

    /// The one for a file of properties, whatever that is called.
    pub fn prism() -> &'static Self {
        IMPORTERS.iter().find(|importer| importer.extensions == prism::EXTENSIONS).expect("it is listed")
    }

    pub fn reads_xml(&self) -> bool {
        self.extensions.contains(&"xml")
    }

    /// The model that one or more files make together.
    pub fn translate(&self, sources: &Sources, files: &[FileId], options: &ImportOptions) -> Result<Translation> {
        debug_assert!(!files.is_empty());
        (self.translate)(sources, files, options)
    }
}

impl PartialEq for Importer {
    fn eq(&self, other: &Self) -> bool {
        self.extensions == other.extensions
    }
}

impl Eq for Importer {}

#[derive(Default)]
pub struct Translation {
    /// Their spans point into the files that were translated.
    pub declarations: Vec<Declaration>,
    pub warnings: Vec<Diagnostic>,
}

impl Translation {
    /// With the first of the `warnings`, in the order of the text.
    fn new(declarations: Vec<Declaration>, mut warnings: Vec<Diagnostic>) -> Self {
        sort_messages(&mut warnings);
        warnings.truncate(crate::limits::MESSAGES);
        Self { declarations, warnings }
    }
}

/// The root of an XML file shows its language.
fn translate_xml(sources: &Sources, files: &[FileId], options: &ImportOptions) -> Result<Translation> {
    if let Some(&second) = files.get(1) {
        let error = Diagnostic::error(format!("`{}` cannot be added to a model in XML", sources.name(second)));
        return Err(error.note("`--with` can add observables, measures and assertions in `.imc`").into());
    }
    let file = xml::XmlFile::parse(files[0], sources.text(files[0]))?;
    let root = file.root();
    let misplaced = |message: &str| Err(Diagnostic::error(message).at(root.span()).into());
    match root.name() {
        "sbml" if options.net.is_some() => misplaced("`--net` picks a Petri net, and this is SBML"),
        "sbml" => Ok(sbml::translate(root, options.scale)?),
        _ if options.scale.is_some() => misplaced("`--scale` is for SBML, and this is none"),
        _ => net::translate(root, options.net.as_deref()),
    }
}

/// The file and the offset that a message points at.
fn place(message: &Diagnostic) -> Option<(FileId, u32)> {
    message.labels.first().map(|label| (label.0.file, label.0.start))
}

/// Puts messages in the order of the text.
fn sort_messages(messages: &mut [Diagnostic]) {
    messages.cold_sort_by_key(place);
}

/// Lets nodes of a tree be dropped however deeply they nest. Each has a field `kind`, which is given a leaf.
macro_rules! drop_at_any_depth {
    ($($node:ident => $leaf:expr,)*) => {$(
        impl Drop for $node {
            fn drop(&mut self) {
                $crate::limits::deeper(|| self.kind = $leaf);
            }
        }
    )*};
}

use drop_at_any_depth;
