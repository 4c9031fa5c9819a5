//! What the parsers of all languages share, ours and the imported ones.
//!
//! A language has a `logos` lexer for its tokens `T`, and a LALRPOP grammar whose terminals are [`Lexeme`]s and whose
//! parameter is the [`ParserInput`]. The actions that read the text are methods in an `impl ParserInput<'_, T>` of the
//! language's own. All that is left to it is to put a [`SyntaxError`] into words.

use lalrpop_util::ParseError;
use logos::{Lexer, Logos};

use super::Name;
use crate::diagnostic::{Diagnostic, FileId, Span};

/// A token, and where it stands.
#[derive(Clone, Copy, Debug)]
pub struct Lexeme<T>(pub T, pub Span);

/// The tokens of `text`. What is no token becomes the `invalid` one, so that only the parser fails.
pub fn lex<'a, T>(file: FileId, text: &'a str, invalid: T) -> impl Iterator<Item = Lexeme<T>>
where
    T: Logos<'a, Source = str, Extras = ()> + Copy,
{
    let lexemes = Lexer::<T>::new(text).spanned();
    lexemes.map(move |(token, at)| Lexeme(token.unwrap_or(invalid), Span::new(file, at.start, at.end)))
}

/// The text of a file, and those of its tokens that are to be parsed.
#[derive(Clone, Copy)]
pub struct ParserInput<'a, T> {
    pub file: FileId,
    pub source: &'a str,
    pub tokens: &'a [Lexeme<T>],
}

/// Tokens as a generated parser takes them, each between its two offsets.
pub struct Located<'a, T>(std::slice::Iter<'a, Lexeme<T>>);

impl<T: Copy> Iterator for Located<'_, T> {
    type Item = Result<(usize, Lexeme<T>, usize), Diagnostic>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.0.next().map(|&lexeme| Ok((lexeme.1.start as usize, lexeme, lexeme.1.end as usize)))
    }
}

pub enum SyntaxError<'a, T> {
    /// By an action of the grammar.
    Refused(Diagnostic),
    Unexpected(Unexpected<'a, T>),
}

/// Where a parser stopped, as the next token does not fit or there is none.
pub struct Unexpected<'a, T> {
    pub input: ParserInput<'a, T>,
    pub before: &'a [Lexeme<T>],
    /// From the token that does not fit to the end of the input.
    pub rest: &'a [Lexeme<T>],
    /// The terminals that would fit, as the grammar names them.
    pub expected: Vec<String>,
}

impl<'a, T: Copy> ParserInput<'a, T> {
    /// Runs a generated parser on the tokens.
    pub fn parse<Tree>(
        &self,
        parser: impl FnOnce(Located<'a, T>) -> Result<Tree, ParseError<usize, Lexeme<T>, Diagnostic>>,
    ) -> Result<Tree, SyntaxError<'a, T>> {
        debug_assert!(self.tokens.is_sorted_by_key(|lexeme| lexeme.1.start));
        parser(Located(self.tokens.iter())).map_err(|error| self.locate(error))
    }

    fn locate(&self, error: ParseError<usize, Lexeme<T>, Diagnostic>) -> SyntaxError<'a, T> {
        let (offset, expected) = match error {
            ParseError::User { error } => return SyntaxError::Refused(error),
            ParseError::UnrecognizedEof { expected, .. } => (usize::MAX, expected),
            ParseError::UnrecognizedToken { token, expected } => (token.0, expected),
            ParseError::ExtraToken { token } => (token.0, Vec::new()),
            ParseError::InvalidToken { location } => (location, Vec::new()),
        };
        let (before, rest) = self.tokens.split_at(self.tokens_before(offset));
        let expected = expected.iter().map(|terminal| terminal.trim_matches('"').to_owned()).collect();
        SyntaxError::Unexpected(Unexpected { input: *self, before, rest, expected })
    }

    /// How many tokens start before this offset in the text.
    pub fn tokens_before(&self, offset: usize) -> usize {
        self.tokens.partition_point(|lexeme| (lexeme.1.start as usize) < offset)
    }

    /// From a grammar's `@L` to its `@R`. Where the last part of a construct is left out, the parser puts the latter at
    /// the next token, and this takes it back to the last one.
    pub fn span(&self, start: usize, end: usize) -> Span {
        let last = self.tokens[..self.tokens_before(end)].last();
        Span::new(self.file, start, last.map_or(end, |last| last.1.end as usize))
    }

    pub fn slice(&self, span: Span) -> &'a str {
        &self.source[span.range()]
    }

    /// The text at `span` as a name, just as it is spelt.
    pub fn word(&self, span: Span) -> Name {
        Name::new(self.slice(span), span)
    }

    /// The text at `span` without its first and last character.
    pub fn unquoted(&self, span: Span) -> &'a str {
        let mut chars = self.slice(span).chars();
        chars.next();
        chars.next_back();
        chars.as_str()
    }
}

impl<'a, T> SyntaxError<'a, T> {
    pub fn explained(self, explain: impl FnOnce(&Unexpected<'a, T>) -> Diagnostic) -> Diagnostic {
        match self {
            Self::Refused(error) => error,
            Self::Unexpected(unexpected) => explain(&unexpected),
        }
    }
}

impl<T: Copy> Unexpected<'_, T> {
    pub fn expects(&self, terminal: &str) -> bool {
        self.expected.iter().any(|expected| expected == terminal)
    }

    pub fn previous(&self) -> Option<T> {
        self.before.last().map(|lexeme| lexeme.0)
    }
}
