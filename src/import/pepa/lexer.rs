//! PEPA's tokens. The signs that a paper or a word processor puts in place of the plain ones are read as those.

use logos::{Lexer, Logos};
use rustc_hash::FxHashSet;

use crate::diagnostic::{FileId, Span};
use crate::syntax::driver::{self, Lexeme};

#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
#[logos(skip r"[\s\x1A\u{AD}\u{200B}-\u{200F}\u{2060}\u{FEFF}]+")]
#[rustfmt::skip]
pub enum PepaToken {
    #[regex(r"[A-Za-zµÀ-ÖØ-öø-ɏΑ-ωЀ-ӿ][A-Za-z0-9_'’′µÀ-ÖØ-öø-ɏΑ-ωЀ-ӿ]*", priority = 1)]
    #[regex("[\"“”„][^\"“”\n]+[\"“”]")] Name,
    #[regex(r"([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+−–]?[0-9]+)?")] Number,
    #[token("infty")] #[token("T")] #[token("_")] #[token("⊤")] Passive,
    #[token("//", line)] #[token("/*", |lexer| block(lexer, "*/"))] #[token("{-", |lexer| block(lexer, "-}"))] Comment,
    /// It starts a comment, or marks the definition of a rate.
    #[token("%")] Percent,
    #[token("#")] Hash,
    #[token("(")] Open,
    #[token(")")] Close,
    #[token("[")] OpenSquare,
    #[token("]")] CloseSquare,
    #[token("{")] OpenCurly,
    #[token("}")] CloseCurly,
    #[token("<")] Less,
    #[token(">")] Greater,
    #[regex(r"\|\||[∥‖]")] Bars,
    #[regex(":?=")] Define,
    #[token(";")] Semicolon,
    #[token(",")] Comma,
    #[token(".")] Dot,
    #[token("+")] Plus,
    #[regex("[-−–‐‑]")] Minus,
    #[regex("[*×∗⋅·]")] Times,
    #[regex("[/÷∕]")] Divide,
    /// Text that is no token, an unclosed comment included.
    Invalid,

    /// The name that a definition gives.
    RateHead,
    ProcessHead,
    OpenActivity,
    /// `/<`, `/{` and `][`.
    HideAngle,
    HideCurly,
    BetweenSquares,
}

pub struct LexedPepa {
    pub tokens: Vec<Lexeme<PepaToken>>,
    pub comments: Vec<Span>,
}

/// To the plug-in `%r = 1;` defines a rate, and to the others it is a comment. It counts if nothing else defines `r`.
pub fn lex(file: FileId, text: &str) -> LexedPepa {
    let unmarked = scan(file, text, |_| false).tokens;
    let heads = unmarked.windows(2).filter(|pair| pair[1].0 == PepaToken::Define);
    let defined: FxHashSet<&str> = heads.map(|pair| &text[pair[0].1.range()]).collect();
    let LexedPepa { tokens, comments } =
        scan(file, text, |rest| defined_rate(rest).is_some_and(|name| !defined.contains(name)));
    LexedPepa { tokens: classify(text, &tokens), comments }
}

/// `is_marker` is given the rest of the line after each `%`.
fn scan(file: FileId, text: &str, is_marker: impl Fn(&str) -> bool) -> LexedPepa {
    let mut lexed = LexedPepa { tokens: Vec::new(), comments: Vec::new() };
    let mut lexer = PepaToken::lexer(text);
    while let Some(token) = lexer.next() {
        let token = match token.unwrap_or(PepaToken::Invalid) {
            PepaToken::Percent
                if is_marker(lexer.remainder().split_inclusive([';', '\n']).next().unwrap_or_default()) =>
            {
                continue;
            }
            PepaToken::Percent => {
                line(&mut lexer);
                PepaToken::Comment
            }
            token => token,
        };
        let span = Span::new(file, lexer.span().start, lexer.span().end);
        match token {
            PepaToken::Comment => lexed.comments.push(span),
            _ => lexed.tokens.push(Lexeme(token, span)),
        }
    }
    lexed
}

/// The name, if the text has the form `name = expression;`.
fn defined_rate(text: &str) -> Option<&str> {
    use PepaToken::*;
    let tokens: Vec<_> = driver::lex(FileId::default(), text, Invalid).collect();
    let [Lexeme(Name, name), Lexeme(Define, _), value @ .., Lexeme(Semicolon, _)] = &tokens[..] else { return None };
    let mut is_operand_due = true;
    for Lexeme(token, _) in value {
        is_operand_due = match (token, is_operand_due) {
            (Name | Number | Passive, true) | (Close, false) => false,
            (Open | Minus, true) | (Plus | Minus | Times | Divide, false) => true,
            _ => return None,
        };
    }
    Some(&text[name.range()]).filter(|name| !is_operand_due && name.starts_with(char::is_lowercase))
}

/// Gives the grammar the tokens that it needs to look only one ahead.
fn classify(text: &str, raw: &[Lexeme<PepaToken>]) -> Vec<Lexeme<PepaToken>> {
    use PepaToken::*;
    let token = |at: usize| raw.get(at).map(|lexeme| lexeme.0);
    let is_lower_case = |at: usize| text[raw[at].1.range()].starts_with(char::is_lowercase);
    let defines_a_rate = |head: usize| {
        let first = head + 2 + raw[head + 2..].iter().take_while(|lexeme| lexeme.0 == Open).count();
        match (token(first), token(first + 1)) {
            (Some(Name), Some(Comma | Dot)) => false,
            (Some(Number | Minus | Passive), _) => true,
            (Some(Name), Some(Semicolon | Plus | Minus | Times | Divide | Close)) => {
                is_lower_case(head) || is_lower_case(first)
            }
            _ => is_lower_case(head),
        }
    };
    let mut tokens = Vec::with_capacity(raw.len());
    let mut at = 0;
    while at < raw.len() {
        let (class, length) = match (raw[at].0, token(at + 1), token(at + 2)) {
            (Hash, Some(Name | Passive), Some(Define)) => {
                at += 1;
                continue;
            }
            (Name, Some(Define), _) => (if defines_a_rate(at) { RateHead } else { ProcessHead }, 1),
            (Open, Some(Name), Some(Comma)) => (OpenActivity, 1),
            (Divide, Some(Less), _) => (HideAngle, 2),
            (Divide, Some(OpenCurly), _) => (HideCurly, 2),
            (CloseSquare, Some(OpenSquare), _) => (BetweenSquares, 2),
            (other, ..) => (other, 1),
        };
        tokens.push(Lexeme(class, raw[at].1.to(raw[at + length - 1].1)));
        at += length;
    }
    tokens
}

fn line(lexer: &mut Lexer<PepaToken>) {
    lexer.bump(lexer.remainder().find('\n').unwrap_or(lexer.remainder().len()));
}

fn block(lexer: &mut Lexer<PepaToken>, closing: &str) -> bool {
    let end = lexer.remainder().find(closing);
    lexer.bump(end.map_or(lexer.remainder().len(), |at| at + closing.len()));
    end.is_some()
}
