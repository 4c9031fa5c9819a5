//! SPiM 0.05, the language of Phillips and Cardelli's Stochastic Pi Machine.
//!
//! Its processes are ours under another syntax. Its names are scoped in the order of the text, where ours are all
//! declared at once, so some are renamed. Its operators are overloaded and its definitions can be polymorphic, so the
//! translation checks types as it goes.

mod annotations;
mod definitions;
mod labels;
mod lexer;
mod lower;
mod parser;
mod patterns;
mod plots;
mod precedence;
mod processes;
#[cfg(test)]
mod tests;
mod tree;
mod types;
mod values;
mod waiting;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all, unused_imports)]
    grammar,
    "/spim.rs"
);

use super::Translation;
use super::comments::attach_to_nearest;
use crate::diagnostic::{Diagnostic, FileId, Result, Sources, Span};
use crate::syntax::driver::ParserInput;

type Fallible<T> = Result<T, Diagnostic>;

/// The program that has the items of one or more files, in their order.
pub fn translate(sources: &Sources, files: &[FileId]) -> Result<Translation> {
    let mut program = Vec::new();
    let mut words = rustc_hash::FxHashSet::default();
    let mut end = Span::default();
    let lexed: Vec<_> = files.iter().map(|&file| lexer::lex(file, sources.text(file))).collect();
    for (&file, (tokens, _)) in files.iter().zip(&lexed) {
        let source = sources.text(file);
        let input = ParserInput { file, source, tokens };
        program.extend(parser::parse(&input)?);
        words.extend(tokens.iter().filter(|it| it.0 == lexer::SpimToken::Name).map(|it| input.name(it.1).text));
        end = Span::new(file, source.len(), source.len());
    }
    let mut translation = lower::lower(&program, words, end)?;
    for (&file, (tokens, comments)) in files.iter().zip(&lexed) {
        let input = ParserInput { file, source: sources.text(file), tokens };
        attach_to_nearest(&mut translation.declarations, &input, comments, &['*', '∗']);
    }
    Ok(translation)
}
