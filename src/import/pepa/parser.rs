//! From tokens to a model, or to the reason why they are none.

use super::Fallible;
use super::grammar::ModelParser;
use super::lexer::PepaToken;
use super::tree::PepaModel;
use crate::diagnostic::{Diagnostic, Span};
use crate::syntax::Name;
use crate::syntax::driver::{Lexeme, ParserInput, Unexpected};

pub fn parse(input: &ParserInput<PepaToken>) -> Fallible<PepaModel> {
    input.parse(|tokens| ModelParser::new().parse(input, tokens)).map_err(|error| error.explained(explain))
}

impl ParserInput<'_, PepaToken> {
    pub(super) fn name(&self, span: Span) -> Name {
        match self.slice(span) {
            word if word.starts_with(char::is_alphabetic) => {
                Name::new(&word.replace(['’', '′'], "'").replace('µ', "μ"), span)
            }
            _ => Name::new(&self.unquoted(span).replace(crate::syntax::NO_BREAK_SPACES, " "), span),
        }
    }
}

pub fn immediate_action(span: Span) -> Diagnostic {
    Diagnostic::error("ipc's immediate actions are not read")
        .at(span)
        .note("every activity needs a rate, as in `(a, r).P`; an `.imc` model can have `(immediate(w)).a.P`")
}

fn explain(unexpected: &Unexpected<PepaToken>) -> Diagnostic {
    use PepaToken::*;
    let &Unexpected { input, before, rest, .. } = unexpected;
    let last = before.last().map(|lexeme| lexeme.1);
    let Some(&Lexeme(token, span)) = rest.first() else {
        let last = last.expect("the empty text is a model");
        return Diagnostic::error(format!("expected {} after `{}`", wanted(unexpected), input.slice(last))).at(last);
    };
    let word = input.slice(span);
    let is_word = |lexeme: &&Lexeme<PepaToken>| input.slice(lexeme.1) == "immediate";
    if let Some(found) = before.last().into_iter().chain(rest.iter().take(2)).find(is_word) {
        return immediate_action(found.1);
    } else if token == Invalid && word.starts_with(['/', '{']) {
        return Diagnostic::error("this comment never ends").at(Span { end: span.start + 2, ..span });
    }
    let error = Diagnostic::error(format!("expected {}, but found `{word}`", wanted(unexpected))).at(span);
    match (unexpected.previous().zip(last), token) {
        (Some((Name, last)), _) if input.slice(last) == "if" => Diagnostic::error("ipc's `if` is not read")
            .at(last)
            .note("what a component does cannot depend on the state of others"),
        (Some((Name, last)), Dot) if input.slice(last).starts_with(char::is_lowercase) => immediate_action(last),
        (_, Passive) if word == "T" => error.note("`T` is the passive rate, so it can name nothing else"),
        (Some((_, last)), RateHead | ProcessHead) if unexpected.expects(";") => {
            Diagnostic::error("expected `;` after this")
                .at(last)
                .label(span, "a definition starts here, but the system equation has to come last")
        }
        (_, RateHead | ProcessHead) if !unexpected.expects("name") => {
            error.note("the system equation comes after all definitions")
        }
        (Some((Number, _)), Comma) => error.note("a real is written with a point, as in `0.5`"),
        (_, Invalid) if word == "|" => error.note("components that share no action are joined by `||` or `<>`"),
        (Some((Close, _)), _) if unexpected.expects(".") => {
            error.note("a process follows an activity, as in `(a, r).P`")
        }
        _ => error,
    }
}

/// The parser's list of tokens, in a few words.
fn wanted(unexpected: &Unexpected<PepaToken>) -> &'static str {
    const CLASSES: [(&str, &str); 12] = [
        ("rate=", "a definition or the system equation"),
        ("activity(", "a process"),
        ("passive", "a rate"),
        ("name", "an action"),
        (".", "`.`"),
        (")", "`)`"),
        (">", "`>`"),
        ("}", "`}`"),
        ("]", "`]`"),
        (";", "`;`"),
        (",", "`,`"),
        ("=", "`=`"),
    ];
    CLASSES.iter().find(|class| unexpected.expects(class.0)).map_or("the end of the model", |class| class.1)
}
