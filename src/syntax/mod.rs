//! From text to a syntax tree, and back.
//!
//! Bytes are [decoded](decode), cut into tokens (`lexer`), classed by their surroundings (`context`) and parsed by the
//! grammar in `grammar/imc.lalrpop`. The tree's `Display` is the printer, whose output parses back. The
//! importers run their own grammars through the same [`driver`].

mod ast;
mod build;
mod context;
pub mod driver;
mod encoding;
mod errors;
mod habits;
mod interactive;
mod layout;
mod lexer;
mod parser;
mod printer;
mod row;
#[cfg(test)]
pub mod tests;

lalrpop_util::lalrpop_mod!(
    #[allow(clippy::all, unused_imports)]
    grammar,
    "/imc.rs"
);

pub use ast::*;
pub use context::is_keyword;
pub use encoding::{decode, read};
pub use errors::closest;
pub use interactive::{Highlight, highlight, is_incomplete, is_offer, starts_declaration};
pub use lexer::{NO_BREAK_SPACES, is_name, real};
pub use parser::{parse_claim, parse_expr, parse_file, parse_term, parse_terms};
pub use printer::{operator_text, print_file};

/// `text` as a string literal.
pub fn quote(text: &str) -> String {
    let escaped = text.replace('\\', "\\\\").replace('"', "\\\"");
    format!("\"{}\"", escaped.replace('\n', "\\n").replace('\r', "\\r").replace('\t', "\\t"))
}

/// The label of a modal operator, in quotes if it could be taken for a part of the formula.
pub fn modal_label(name: &str) -> String {
    let is_syntax = |c: char| c.is_control() || matches!(c, '<' | '>' | '`');
    if matches!(name, "" | "prob" | "tau?") || name.contains(is_syntax) { quote(name) } else { name.to_owned() }
}

/// The first of `y`, `y_2`, `y_3` and so on that is not taken.
pub fn unused_name(plain: &str, is_taken: impl Fn(&str) -> bool) -> String {
    let numbered = (2..).map(|n| format!("{}_{n}", plain.trim_end_matches('\'')));
    std::iter::once(plain.to_owned()).chain(numbered).find(|text| !is_taken(text)).unwrap_or_default()
}
