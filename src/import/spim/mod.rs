//! SPiM 0.05, the language of Phillips and Cardelli's Stochastic Pi Machine.
//!
//! Its processes are ours under another syntax. Its names are scoped in the order of the text, where ours are all
//! declared at once, so some are renamed. Its operators are overloaded and its definitions can be polymorphic, so the
//! translation checks types as it goes.

mod annotations;
mod comments;
mod definitions;
mod labels;
mod lexer;
mod lower;
mod names;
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
use crate::diagnostic::{Diagnostic, Result, Sources, Span};

type Outcome<T> = Result<T, Diagnostic>;

/// The program in `text`, which is added to `sources` under `name`.
pub fn translate(sources: &mut Sources, name: &str, text: &str) -> Result<Translation> {
    let file = sources.add(name, text);
    let (tokens, comments) = lexer::lex(file, text);
    let reader = parser::Reader { file, source: text, tokens: &tokens };
    let program = reader.parse()?;
    let words = tokens.iter().filter(|it| it.0 == lexer::Token::Name).map(|it| reader.name(it.1).text);
    let mut translation = lower::lower(&program, words.collect(), Span::new(file, text.len(), text.len()))?;
    comments::attach(&mut translation.declarations, &comments, &tokens, text);
    Ok(translation)
}
