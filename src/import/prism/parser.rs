//! The parser's way through the tokens.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::Fallible;
use super::lexer::PrismToken;
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::limits;
use crate::syntax::driver::ParserInput;
use crate::syntax::{NO_BREAK_SPACES, Name};

/// What an expression can have.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Syntax {
    Model,
    Property,
    /// Temporal operators too.
    Path,
}

pub struct PrismParser<'a> {
    pub input: ParserInput<'a, PrismToken>,
    /// The next token.
    pub at: usize,
    pub syntax: Syntax,
    /// In a file of properties: the constants, formulas and variables, whose names are no operators.
    pub declared: FxHashSet<Arc<str>>,
    depth: usize,
}

impl<'a> PrismParser<'a> {
    pub fn new(input: ParserInput<'a, PrismToken>) -> Self {
        Self { input, at: 0, syntax: Syntax::Model, declared: FxHashSet::default(), depth: 0 }
    }

    pub fn peek(&self, ahead: usize) -> Option<PrismToken> {
        self.input.tokens.get(self.at + ahead).map(|lexeme| lexeme.0)
    }

    /// The text of a token, which is empty past the end.
    pub fn word(&self, ahead: usize) -> &'a str {
        self.input.tokens.get(self.at + ahead).map_or("", |lexeme| self.input.slice(lexeme.1))
    }

    /// Whether these tokens come next.
    pub fn sees(&self, tokens: &[PrismToken]) -> bool {
        tokens.iter().enumerate().all(|(ahead, &token)| self.peek(ahead) == Some(token))
    }

    /// Of the next token, or else of the last.
    pub fn here(&self) -> Span {
        let tokens = self.input.tokens;
        tokens.get(self.at).or(tokens.last()).map_or(Span::new(self.input.file, 0, 0), |lexeme| lexeme.1)
    }

    /// From `start` to the last token that was taken.
    pub fn since(&self, start: Span) -> Span {
        self.input.tokens[..self.at].last().map_or(start, |last| start.cover(last.1))
    }

    /// Takes the next token, which there must be.
    pub fn take(&mut self) -> Span {
        self.at += 1;
        self.input.tokens[self.at - 1].1
    }

    pub fn eat(&mut self, tokens: &[PrismToken]) -> bool {
        let fits = self.sees(tokens);
        self.at += if fits { tokens.len() } else { 0 };
        fits
    }

    pub fn eat_word(&mut self, word: &str) -> bool {
        self.word(0) == word && self.eat(&[PrismToken::Word])
    }

    /// `wanted` says what the token is.
    pub fn expect(&mut self, token: PrismToken, wanted: &str) -> Fallible<Span> {
        if self.peek(0) == Some(token) { Ok(self.take()) } else { Err(self.unexpected(wanted)) }
    }

    pub fn expect_word(&mut self, word: &str) -> Fallible<()> {
        if self.eat_word(word) { Ok(()) } else { Err(self.unexpected(&format!("`{word}`"))) }
    }

    pub fn name(&mut self) -> Fallible<Name> {
        if matches!(self.word(0), "true" | "false") {
            return Err(self.unexpected("a name"));
        }
        self.expect(PrismToken::Word, "a name").map(|span| self.input.word(span))
    }

    pub fn quoted(&mut self) -> Fallible<Name> {
        let span = self.expect(PrismToken::Text, "a name in quotation marks")?;
        match self.input.unquoted(span).replace(NO_BREAK_SPACES, " ").trim() {
            "" => Err(Diagnostic::error("this name is empty").at(span)),
            text => Ok(Name::new(text, span)),
        }
    }

    /// One or more, with commas between them.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Fallible<T>) -> Fallible<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(&[PrismToken::Comma]) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    pub fn within<T>(&mut self, syntax: Syntax, parse: impl FnOnce(&mut Self) -> Fallible<T>) -> Fallible<T> {
        let outer = std::mem::replace(&mut self.syntax, syntax);
        let parsed = parse(self);
        self.syntax = outer;
        parsed
    }

    pub fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Fallible<T>) -> Fallible<T> {
        if self.depth >= limits::NESTING {
            let error = Diagnostic::error(format!("this is nested more than {} levels deep", limits::NESTING));
            return Err(error.at(self.here()).with_code(Code::NestedTooDeep));
        }
        self.depth += 1;
        let parsed = limits::deeper(|| parse(self));
        self.depth -= 1;
        parsed
    }

    /// Whether the next token is the first of its line.
    pub fn starts_line(&self) -> bool {
        let last = self.input.tokens[..self.at].last().map_or(0, |lexeme| lexeme.1.end as usize);
        self.peek(0).is_some() && self.input.source[last..self.here().start as usize].contains('\n')
    }

    pub fn unexpected(&self, wanted: &str) -> Diagnostic {
        use PrismToken::*;
        let last = self.input.tokens[..self.at].last();
        if let Some(last) = last.filter(|_| self.peek(0).is_none() || wanted == "`;`" && self.starts_line()) {
            return Diagnostic::error(format!("expected {wanted} after `{}`", self.input.slice(last.1))).at(last.1);
        }
        let error = Diagnostic::error(format!("expected {wanted}, but found `{}`", self.word(0))).at(self.here());
        match (last.map(|lexeme| lexeme.0), self.peek(0), self.peek(1)) {
            (Some(Number), Some(Comma), Some(Number)) => error.note("a real is written with a point, as in `0.5`"),
            (Some(Equal), Some(Equal), _) | (Some(And), Some(And), _) => {
                error.note("PRISM writes `=`, `&` and `|` once")
            }
            (_, Some(Divide), Some(Times)) => error.note("a comment starts with `//`"),
            (_, Some(Invalid), _) if self.word(0) == "#" => error.note("run PRISM's preprocessor on this file first"),
            _ => error,
        }
    }
}
