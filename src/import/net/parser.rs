//! The text of one value of a net as an expression, with its names not yet looked up.

use logos::Logos;

use super::Fallible;
use super::grammar::ValueParser;
use crate::diagnostic::{Diagnostic, Span};
use crate::import::build::At;
use crate::import::xml::Field;
use crate::syntax::Expr;
use crate::syntax::driver::{self, Lexeme, ParserInput, Unexpected};

/// The functions that stand for `#P` and for `cap(P)`. Their argument is the text of `P`.
pub const TOKENS: &str = "#";
pub const CAPACITY: &str = "#cap";

#[derive(Logos, Clone, Copy, Debug, PartialEq, Eq)]
#[logos(skip r"\s+")]
#[rustfmt::skip]
pub enum NetToken {
    #[regex(r"[A-Za-z_À-ÖØ-öø-ɏΑ-ωЀ-ӿ][A-Za-z0-9_À-ÖØ-öø-ɏΑ-ωЀ-ӿ]*")] Name,
    #[regex(r"([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+−]?[0-9]+)?")] Number,
    #[regex(r"# *[A-Za-z0-9_À-ÖØ-öø-ɏΑ-ωЀ-ӿ]+|(#|cap)\([^()]+\)")] Place,
    #[token("(")] Open,
    #[token(")")] Close,
    #[token("[")] OpenSquare,
    #[token("]")] CloseSquare,
    #[token(",")] Comma,
    #[token("+")] Plus,
    #[regex("[-−–]")] Minus,
    #[regex("[*×]")] Times,
    #[token("/")] Divide,
    #[token("!")] Not,
    #[token("&&")] And,
    #[token("||")] Or,
    #[token("==")] Equal,
    #[token("!=")] Unequal,
    #[token("<")] Less,
    #[token("<=")] AtMost,
    #[token(">")] Greater,
    #[token(">=")] AtLeast,
    Invalid,
}

/// The spans of the expression are offsets in the field's text. Those of an error are in the file.
pub fn parse(field: &Field) -> Fallible<Expr> {
    let file = field.span.file;
    let tokens: Vec<_> = driver::lex(file, &field.text, NetToken::Invalid).collect();
    let input = ParserInput { file, source: &field.text, tokens: &tokens };
    input.parse(|tokens| ValueParser::new().parse(&input, tokens)).map_err(|error| {
        let mut error = error.explained(explain);
        error.labels.iter_mut().for_each(|(span, _)| *span = field.locate(span.range()));
        error
    })
}

impl ParserInput<'_, NetToken> {
    pub(super) fn place(&self, span: Span) -> Expr {
        let text = self.slice(span);
        let function = if text.starts_with('#') { TOKENS } else { CAPACITY };
        let name = text.split_once('(').map_or(&text[1..], |(_, rest)| rest.trim_end_matches(')'));
        At(span).call(function, vec![At(span).text(name.trim().into())])
    }
}

fn explain(unexpected: &Unexpected<NetToken>) -> Diagnostic {
    let input = unexpected.input;
    let classes = [("number", "a value"), (")", "`)`"), ("]", "`]`")];
    let wanted = classes.iter().find(|class| unexpected.expects(class.0)).map_or("an operator", |class| class.1);
    let Some(&Lexeme(token, span)) = unexpected.rest.first() else {
        let whole = Span::new(input.file, 0, input.source.len());
        return Diagnostic::error(format!("expected {wanted} at the end of this")).at(whole);
    };
    let error = Diagnostic::error(format!("expected {wanted}, but found `{}`", input.slice(span))).at(span);
    match (unexpected.previous(), token) {
        (Some(NetToken::Number), NetToken::Comma) => error.note("a number has no comma: write 0.5 or 10000"),
        (None, NetToken::Less) => super::coloured(span),
        _ => error,
    }
}
