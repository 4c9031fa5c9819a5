//! PRISM's tokens. Every word is a name here. The signs that a word processor puts in place of the plain ones are read as
//! those.

use logos::{Lexer, Logos};

use crate::diagnostic::{FileId, Span};
use crate::syntax::driver::{self, Lexeme};

#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
#[logos(skip r"[\s\x1A\u{AD}\u{200B}-\u{200F}\u{2060}\u{FEFF}]+")]
#[rustfmt::skip]
pub enum PrismToken {
    #[regex("[A-Za-z_][A-Za-z0-9_]*")] Word,
    #[regex(r"([0-9]+(\.[0-9]+)?|\.[0-9]+)([eE][-+−–]?[0-9]+)?")] Number,
    #[regex("[\"“”„][^\"“”\n]*[\"“”]")] Text,
    #[token("//", line)] Comment,
    #[token("(")] Open,
    #[token(")")] Close,
    #[token("[")] OpenSquare,
    #[token("]")] CloseSquare,
    #[token("{")] OpenCurly,
    #[token("}")] CloseCurly,
    #[token(":")] Colon,
    #[token(";")] Semicolon,
    #[token(",")] Comma,
    #[token("..")] Dots,
    #[regex("['’′]")] Prime,
    #[token("?")] Question,
    #[regex("[-−–]>|→")] Arrow,
    #[regex("[!¬]")] Not,
    #[regex("[&∧]")] And,
    #[regex("[|∨]")] Or,
    #[regex("=>|⇒")] Implies,
    #[regex("<=>|⇔")] Iff,
    #[token("=")] Equal,
    #[regex("!=|≠")] Unequal,
    #[token("<")] Less,
    #[regex("<=|≤")] AtMost,
    #[token(">")] Greater,
    #[regex(">=|≥")] AtLeast,
    #[token("+")] Plus,
    #[regex("[-−–‐‑]")] Minus,
    #[regex("[*×∗⋅·]")] Times,
    #[regex("[/÷∕]")] Divide,
    #[token("^")] Power,
    Invalid,
}

pub struct LexedPrism {
    pub tokens: Vec<Lexeme<PrismToken>>,
    pub comments: Vec<Span>,
}

pub fn lex(file: FileId, text: &str) -> LexedPrism {
    let (comments, tokens): (Vec<_>, Vec<_>) =
        driver::lex(file, text, PrismToken::Invalid).partition(|lexeme| lexeme.0 == PrismToken::Comment);
    LexedPrism { tokens, comments: comments.into_iter().map(|lexeme| lexeme.1).collect() }
}

fn line(lexer: &mut Lexer<PrismToken>) {
    let rest = lexer.remainder();
    lexer.bump(rest.find(['\n', '\u{85}', '\u{2028}', '\u{2029}']).unwrap_or(rest.len()));
}
