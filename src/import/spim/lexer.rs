//! SPiM's tokens. The signs that a paper or a word processor puts in place of the plain ones are read as those.

use logos::{Lexer, Logos};

use crate::diagnostic::{FileId, Span};
use crate::import::comments;
use crate::syntax::driver::{self, Lexeme};

#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
#[logos(skip r"[\s\x1A\u{AD}\u{200B}-\u{200F}\u{2060}\u{FEFF}]+")]
#[rustfmt::skip]
pub enum SpimToken {
    #[regex("[A-Za-z][A-Za-z0-9_'’′]*|_[A-Za-z0-9_'’′]+")] Name,
    #[regex("[0-9]+")] Int,
    #[regex(r"[0-9]+(\.[0-9]+|(\.[0-9]+)?[eE][-+−–]?[0-9]+)")] Float,
    #[regex(r"['‘’]([^'‘’\\\n]|\\['\\nrtb]|\\[0-9][0-9][0-9])['’]")] Char,
    #[regex("[\"“”„]", text)] Text,
    #[regex(r"\([*∗]", comment)] Comment,
    #[token("int")] #[token("float")] #[token("bool")] #[token("char")] #[token("string")] Basic,

    #[token("(")] Open,
    #[token(")")] Close,
    #[token("[")] OpenSquare,
    #[token("]")] CloseSquare,
    /// TeX's default font prints `|` as a long dash.
    #[regex("[|∣—]")] Bar,
    #[token(",")] Comma,
    #[token(";")] Semicolon,
    #[token(":")] Colon,
    #[token("::")] Cons,
    #[regex("[-−–]>|[→⟶]")] Arrow,
    #[token("!")] Send,
    #[token("?")] Receive,
    #[token("@")] At,
    #[token("_")] Any,
    #[regex("['‘’]")] Prime,
    #[token("+")] Plus,
    #[regex("[-−–‐‑]")] Minus,
    #[regex("[*×∗⋅·]")] Times,
    #[regex("[/÷∕]")] Divide,
    #[token("=")] Equal,
    #[regex("<>|≠")] Unequal,
    #[token("<")] Less,
    #[regex("<=|[≤⩽]")] AtMost,
    #[token(">")] Greater,
    #[regex(">=|[≥⩾]")] AtLeast,

    #[token("and")] And,
    #[token("as")] As,
    #[token("case")] Case,
    #[token("chan")] Chan,
    #[token("delay")] Delay,
    #[token("directive")] Directive,
    #[token("do")] Do,
    #[token("else")] Else,
    #[token("false")] False,
    #[token("float_of_int")] FloatOfInt,
    #[token("if")] If,
    #[token("int_of_float")] IntOfFloat,
    #[token("let")] Let,
    #[token("list")] List,
    #[token("match")] Match,
    #[token("new")] New,
    #[token("of")] Of,
    #[token("or")] Or,
    #[token("plot")] Plot,
    #[token("proc")] Proc,
    #[token("replicate")] Replicate,
    #[token("run")] Run,
    #[token("sample")] Sample,
    #[token("show")] Show,
    #[token("sqrt")] Sqrt,
    #[token("then")] Then,
    #[token("true")] True,
    #[token("type")] Type,
    #[token("val")] Val,

    /// Text that is no token, an unclosed string or comment included.
    #[token("//")] #[token("/*")] Invalid,
    /// A `(` after a word that can take arguments.
    OpenArguments,
    /// A whole number or a name before `of`.
    Count,
}

/// The tokens of `text`, and its comments without their brackets.
pub fn lex(file: FileId, text: &str) -> (Vec<Lexeme<SpimToken>>, Vec<Span>) {
    use SpimToken::*;
    let mut tokens = Vec::new();
    let mut comments = Vec::new();
    for Lexeme(token, span) in driver::lex(file, text, Invalid) {
        let token = match (token, &mut tokens[..]) {
            (Comment, _) => {
                comments.push(Span { start: span.start + 1, end: span.end - 1, ..span });
                continue;
            }
            (Open, [.., Lexeme(Directive, _), _]) => Open,
            (Open, [.., Lexeme(Name | Chan | Proc | List, _)]) => OpenArguments,
            (Of, [.., Lexeme(count @ (Int | Name), _)]) => {
                *count = Count;
                Of
            }
            (token, _) => token,
        };
        tokens.push(Lexeme(token, span));
    }
    (tokens, comments)
}

fn text(lexer: &mut Lexer<SpimToken>) -> bool {
    let curly = lexer.slice() != "\"";
    let rest = lexer.remainder();
    let closes = |&(at, c): &(usize, char)| (c == '"' || curly && "“”".contains(c)) && !rest[..at].ends_with('\\');
    let end = rest.char_indices().find(closes);
    lexer.bump(end.map_or(rest.len(), |(at, c)| at + c.len_utf8()));
    end.is_some()
}

/// Comments nest.
fn comment(lexer: &mut Lexer<SpimToken>) -> bool {
    let length = comments::nested_length(lexer.remainder(), &["(*", "(∗"], &["*)", "∗)"]);
    lexer.bump(length.unwrap_or(lexer.remainder().len()));
    length.is_some()
}
