//! From text to statements, with a message for each that cannot be read.

use std::ops::Range;

use lalrpop_util::ParseError;

use super::grammar::ModelParser;
use super::lexer::{Lexeme, Token, lex};
use super::tree::{Expr, ExprKind, Link, Statement};
use crate::diagnostic::{Code, Diagnostic, Error, FileId, Result, Span};
use crate::limits;
use crate::syntax::Name;

const KAPPA_3: &str = "is Kappa 3 syntax, which is not supported";
const SITES: &str = "Kappa 4 writes `A(x~p!1, y!_, z?, w)` as `A(x{p}[1], y[_], z[#], w[.])`";

pub struct Reader<'a> {
    file: FileId,
    source: &'a str,
}

/// Each statement, after its place in the text.
pub fn parse(file: FileId, source: &str) -> Result<Vec<(Range<usize>, Statement)>> {
    let (reader, tokens) = (Reader { file, source }, lex(file, source));
    let (mut rest, mut errors) = (&tokens[..], Vec::new());
    while errors.len() <= limits::MESSAGES {
        let located = rest.iter().map(|lexeme| Ok((lexeme.1.start as usize, *lexeme, lexeme.1.end as usize)));
        let position = |start: usize| rest.partition_point(|lexeme| (lexeme.1.start as usize) < start);
        let (at, error) = match ModelParser::new().parse(&reader, located) {
            Ok(statements) if errors.is_empty() => return Ok(statements),
            Ok(_) => break,
            Err(ParseError::User { error }) => (position(error.labels[0].0.start as usize), error),
            Err(ParseError::UnrecognizedToken { token, expected }) => {
                (position(token.0), reader.explain(rest, position(token.0), &expected))
            }
            Err(ParseError::UnrecognizedEof { expected, .. }) => {
                (rest.len(), reader.explain(rest, rest.len(), &expected))
            }
            Err(_) => unreachable!("the lexer cannot fail, and a model reaches to the end"),
        };
        // One sign of an older file explains all its other errors.
        if error.code == Code::Kappa3Syntax {
            return Err(error.into());
        }
        errors.push(error);
        rest = &rest[reader.next_statement(rest, at)..];
    }
    Err(Error::several(errors))
}

impl<'a> Reader<'a> {
    pub(super) fn span(&self, start: usize, end: usize) -> Span {
        Span::new(self.file, start, end)
    }

    fn slice(&self, span: Span) -> &'a str {
        &self.source[span.range()]
    }

    pub(super) fn name(&self, span: Span) -> Name {
        Name::new(self.slice(span), span)
    }

    pub(super) fn unquoted(&self, span: Span) -> Name {
        let mut text = self.slice(span).chars();
        text.next();
        text.next_back();
        Name::new(text.as_str(), span)
    }

    pub(super) fn primitive(&self, span: Span) -> Name {
        Name::new(self.unquoted(span).text.trim(), span)
    }

    pub(super) fn column(&self, value: &Expr) -> Name {
        match &value.kind {
            ExprKind::Variable(name) => name.clone(),
            _ => Name::new(&self.slice(value.span).split_whitespace().collect::<Vec<_>>().join(" "), value.span),
        }
    }

    pub(super) fn number(&self, span: Span) -> Expr {
        let text = self.slice(span).replace(['−', '–'], "-");
        let real = |_| ExprKind::Real(text.parse().expect("the lexer's numbers are Rust's too"));
        Expr { kind: text.parse().map_or_else(real, ExprKind::Int), span }
    }

    /// Kappa 4 would take `x~p` for the name of a site.
    pub(super) fn site(&self, span: Span) -> Result<Name, Diagnostic> {
        match self.slice(span).contains('~') {
            true => Err(Diagnostic::error(format!("`~` on a site {KAPPA_3}"))
                .with_code(Code::Kappa3Syntax)
                .at(span)
                .note(SITES)),
            false => Ok(self.name(span)),
        }
    }

    pub(super) fn bond(&self, span: Span) -> Result<Link, Diagnostic> {
        let error = |_| Diagnostic::error("a bond is named by a small whole number").at(span);
        self.slice(span).parse().map(Link::Bond).map_err(error)
    }

    fn starts_line(&self, tokens: &[Lexeme], at: usize) -> bool {
        at > 0 && self.source[tokens[at - 1].1.end as usize..tokens[at].1.start as usize].contains('\n')
    }

    /// Where to go on after an error: at a directive, or at a line that follows a rate or starts a labelled rule.
    fn next_statement(&self, tokens: &[Lexeme], error: usize) -> usize {
        let mut rated = false;
        let starts = |&at: &usize| {
            rated |= tokens[at].0 == Token::At;
            let rule = match &tokens[at..] {
                [Lexeme(Token::Label, _), Lexeme(Token::Name | Token::Dot, _), ..] => at > error,
                [Lexeme(Token::Name | Token::Dot, _), ..] => rated,
                _ => false,
            };
            tokens[at].0.is_directive() || (rule && self.starts_line(tokens, at))
        };
        (error.max(1)..tokens.len()).find(starts).unwrap_or(tokens.len())
    }

    fn explain(&self, tokens: &[Lexeme], at: usize, expected: &[String]) -> Diagnostic {
        let previous = tokens[at.saturating_sub(1)];
        let wanted = wanted(expected);
        let Some(&Lexeme(token, span)) = tokens.get(at).filter(|found| !found.0.is_directive() || at == 0) else {
            return Diagnostic::error(format!("expected {wanted} after `{}`", self.slice(previous.1))).at(previous.1);
        };
        let word = self.slice(span);
        let old = |what: &str| Diagnostic::error(format!("{what} {KAPPA_3}")).with_code(Code::Kappa3Syntax);
        let after_site = matches!(tokens[..at], [.., Lexeme(Token::Open | Token::Comma, _), Lexeme(Token::Name, _)]);
        let in_braces = matches!(previous.0, Token::OpenState);
        match (token, word) {
            (_, "=" | ">" | "<" | "+" | "-") if in_braces => Diagnostic::error("counters are not supported"),
            (_, "!" | "?" | "~") if after_site => old(&format!("`{word}` on a site")).note(SITES),
            (_, "\\") if !self.source[span.end as usize..].trim_start_matches([' ', '\t']).starts_with('\n') => {
                Diagnostic::error("`\\` between agents is not supported").note("write `,`")
            }
            (_, "\\") => {
                old("`\\` at the end of a line").note("in Kappa 4 a statement simply goes on in the next line")
            }
            (_, "#") => old("a comment after `#`").note("Kappa 4 starts one with `//`"),
            (_, "until") => old("`until`").note("Kappa 4 writes `%mod: CONDITION do EFFECT; repeat CONDITION`"),
            (Token::Repeat, _) if previous.0 == Token::Mod => old("`repeat` before the condition"),
            (_, "=" | ">" | "<") if matches!(previous.0, Token::Less | Token::Greater | Token::Equal) => {
                Diagnostic::error("Kappa compares with `<`, `>`, `=` and `<>` only")
            }
            (_, "$FLUX") => old("`$FLUX`").note("Kappa 4 calls it `$DIN`"),
            (_, "#[") => Diagnostic::error("guards on rules are not supported"),
            (Token::OpenComment, _) => {
                return Diagnostic::error("this comment never ends").at(Span { end: span.start + 2, ..span });
            }
            (Token::Unknown, _) if word.starts_with(['\'', '"', '‘', '’', '“', '”']) => {
                Diagnostic::error("this quotation is empty or never ends")
            }
            (Token::Unknown, _) if word.len() > 1 && word.starts_with(['%', '$']) => {
                Diagnostic::error(format!("`{word}` is not supported"))
            }
            _ => Diagnostic::error(format!("expected {wanted}, but found `{word}`")),
        }
        .at(span)
    }
}

/// The parser's list of tokens, in a few words.
fn wanted(expected: &[String]) -> String {
    let has = |token: &str| expected.iter().any(|it| it.trim_matches('"') == token);
    let mut words = Vec::new();
    if has("[constant]") {
        return if has("do") { "a condition or `do`" } else { "a value" }.to_owned();
    } else if has("$ADD") && !has("%var") {
        return "an effect, such as `$ADD`".to_owned();
    } else if has("%var") {
        return "a rule or a directive".to_owned();
    } else if has("@") {
        return "`@` and a rate".to_owned();
    }
    words.extend(
        [("name", "a name"), ("number", "a number"), ("text", "a text in `\"`")]
            .iter()
            .filter(|it| has(it.0))
            .map(|it| it.1.to_owned()),
    );
    let signs = ["(", ")", "]", "}", ";", "do", "[:]", ".", "|"];
    words.extend(signs.iter().filter(|sign| has(sign)).map(|sign| format!("`{sign}`")));
    if words.is_empty() { "something else".to_owned() } else { words.join(" or ") }
}
