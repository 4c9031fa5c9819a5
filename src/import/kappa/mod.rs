//! Kappa 4, translated to facts and rules.
//!
//! An agent is a node whose attributes are the internal states of its sites, or a token if it never binds. Each pair
//! of sites that can bind is an edge type, and a site is free `unless` it has such an edge, so that deleting an agent
//! frees its partners with no further work. Our matches are injective and all count, as Kappa's embeddings do. A Kappa
//! token, or a variable that is updated, is one fact that holds a real.
//!
//! The language is that of Boutillier, Feret, Krivine and Fontana, "The Kappa Language and Kappa Tools".

mod comments;
mod controller;
mod effects;
mod lexer;
mod lower;
mod mixture;
mod names;
mod parser;
mod patterns;
mod rules;
mod signature;
#[cfg(test)]
mod tests;
mod tree;
mod values;
mod variables;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all, unused_imports)]
    grammar,
    "/kappa.rs"
);

use super::{Translation, build};
use crate::diagnostic::{Error, FileId, Result, Sources, Span};

/// The model that one or more files make together.
pub fn translate(sources: &Sources, files: &[FileId]) -> Result<Translation> {
    let mut statements = Vec::new();
    let mut places = Vec::new();
    let mut errors = Vec::new();
    for &file in files {
        match parser::parse(file, sources.text(file)) {
            Ok(parsed) => {
                places.push(parsed.iter().map(|(place, _)| place.clone()).collect::<Vec<_>>());
                statements.extend(parsed.into_iter().map(|(_, statement)| statement));
            }
            Err(error) => errors.extend_from_slice(error.diagnostics()),
        }
    }
    if !errors.is_empty() {
        return Err(Error::several(errors));
    }
    let mut translation = lower::lower(&statements, Span::new(files[0], 0, 0))?;
    // A comment goes before those that a declaration has already, so the last file comes first.
    for (&file, places) in files.iter().zip(&places).rev() {
        let own = statements.split_off(statements.len() - places.len());
        comments::carry_over(file, sources.text(file), &own, places, &mut translation.declarations);
    }
    Ok(translation)
}
