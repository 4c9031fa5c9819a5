//! Syntax errors in the user's words.

use super::context::DECLARATIONS;
use super::driver::{Lexeme, Unexpected};
use super::lexer::Token;
use crate::diagnostic::{Diagnostic, Span};

pub const DECIMAL_COMMA: &str = "a real is written with a point, as in `0.5`, and digits are not grouped";

/// Tokens that only carry on what is already complete, and so are never what is missing.
const OPTIONAL: &str = "+ - ++ * / % ^ == != < <= > >= .. and or | |[ |< [ ( { ; @ ! ? for where unless";

pub fn decimal_comma(span: Span) -> Diagnostic {
    Diagnostic::error("a number cannot have a comma in it").at(span).note(DECIMAL_COMMA)
}

pub fn follows_digits_and_comma(source: &str, span: Span) -> bool {
    matches!(source.as_bytes()[..span.start as usize], [.., b'0'..=b'9', b','])
}

/// The candidate that `word` is most likely a slip for, if any is near enough.
pub fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    closest_of(word, &mut candidates.into_iter())
}

/// Not generic, so that it is compiled once for its many callers.
fn closest_of<'a>(word: &str, candidates: &mut dyn Iterator<Item = &'a str>) -> Option<&'a str> {
    const LONGEST_COMPARED: usize = 100;
    let length = word.chars().count();
    let lower = word.to_lowercase();
    let comparable = |other: &&str| *other != word && other.len().max(word.len()) <= LONGEST_COMPARED;
    let scored =
        candidates.filter(comparable).map(|other| (strsim::osa_distance(&lower, &other.to_lowercase()), other));
    scored.min().filter(|best| best.0 <= length / 3).map(|best| best.1)
}

pub fn explain(unexpected: &Unexpected<Token>) -> Diagnostic {
    let mut error = unexpected.known_slip().unwrap_or_else(|| unexpected.mismatch());
    if let Some(hint) = unexpected.habit() {
        error.notes = vec![hint];
    }
    error
}

impl Token {
    fn nesting(self) -> isize {
        use Token::*;
        match self {
            Open | OpenValue | OpenSquare | OpenGuard | OpenSync | OpenCooperation | OpenCurly => 1,
            Close | CloseSquare | CloseSync | CloseCooperation | CloseCurly => -1,
            _ => 0,
        }
    }
}

impl Unexpected<'_, Token> {
    fn touches_previous(&self) -> bool {
        self.before.last().zip(self.rest.first()).is_some_and(|(last, found)| last.1.end == found.1.start)
    }

    /// Errors whose cause is plain, and is not that something else was expected.
    fn known_slip(&self) -> Option<Diagnostic> {
        let &Lexeme(token, span) = self.rest.first()?;
        let after_digits = self.before.last().filter(|last| last.0 == Token::Int && last.1.end == span.start);
        let number = |next: &&Lexeme<Token>| matches!(next.0, Token::Int | Token::Real) && next.1.start == span.end;
        let before_digits = self.rest.get(1).filter(number);
        let half_real = |span, written: String| {
            let error = Diagnostic::error("a real needs digits on both sides of its point").at(span);
            error.note(format!("write `{written}`"))
        };
        match (token, after_digits, before_digits) {
            (Token::Invalid, ..) => Some(invalid(self.input.slice(span), span)),
            (Token::Comma, Some(_), Some(_)) => Some(decimal_comma(span)),
            (Token::Int, ..) if follows_digits_and_comma(self.input.source, span) => Some(decimal_comma(span)),
            (Token::Dot, Some(digits), _) if self.expects("*") => {
                Some(half_real(digits.1.to(span), format!("{}.0", self.input.slice(digits.1))))
            }
            (Token::Dot, _, Some(digits)) if self.expects("true") => {
                Some(half_real(span.to(digits.1), format!("0.{}", self.input.slice(digits.1))))
            }
            (Token::Dot, ..) if self.expects("of") && matches!(self.previous(), Some(Token::Int | Token::Real)) => {
                let rate = self.before.last()?.1;
                let error = Diagnostic::error("a delay needs brackets around it").at(rate);
                Some(error.note(format!("write `({}).P`", self.input.slice(rate))))
            }
            (Token::Tau, ..) if self.expects("name") => {
                Some(Diagnostic::error("`tau` is the internal action, so it cannot name anything else").at(span))
            }
            _ => None,
        }
    }

    fn mismatch(&self) -> Diagnostic {
        let wanted = self.wanted();
        let mut error = match (self.rest.first(), self.before.last()) {
            (Some(found), _) => {
                Diagnostic::error(format!("expected {wanted}, but found {}", self.show(found))).at(found.1)
            }
            (None, Some(last)) => Diagnostic::error(format!("expected {wanted} after {}", self.show(last))).at(last.1),
            (None, None) => Diagnostic::error(format!("expected {wanted}, but there is nothing")),
        };
        if let Some(open) = self.open_bracket().filter(|_| !self.closes_later()) {
            error = error.label(open.1, "this bracket is still open");
        }
        error.notes.extend(self.hint());
        error
    }

    fn show(&self, lexeme: &Lexeme<Token>) -> String {
        match self.input.slice(lexeme.1) {
            text if text.len() > 60 => "this".to_owned(),
            text => format!("`{text}`"),
        }
    }

    fn open_bracket(&self) -> Option<&Lexeme<Token>> {
        let mut depth = 0;
        self.before.iter().rfind(|lexeme| {
            depth += lexeme.0.nesting();
            depth > 0
        })
    }

    fn closes_later(&self) -> bool {
        self.rest.iter().map(|lexeme| lexeme.0.nesting()).sum::<isize>() < 0
    }

    /// Whether all that came before is a whole declaration, or nothing.
    pub(super) fn between_declarations(&self) -> bool {
        let ended = self.expects(";") || self.expected.is_empty();
        self.expects("proc") || ended && self.open_bracket().is_none()
    }

    fn wanted(&self) -> String {
        let phrase = match () {
            _ if self.expects("proc") || self.expected.is_empty() => "a declaration",
            _ if self.expects("hide") => "a process",
            _ if self.expects("value(") => "a prefix",
            _ if self.expects("true") => "a value",
            _ if self.expects("tau") => "an action",
            _ if self.expects("name") && self.expects("(") => "a type",
            _ if self.expects("name") => "a name",
            _ if self.expects("text") => "a file or module in quotation marks",
            _ if self.expects("keep") => "`keep`, `take`, `where`, `unless`, `@` or `->`",
            _ if self.between_declarations() => "an operator or the next declaration",
            _ => "",
        };
        if !phrase.is_empty() {
            return phrase.to_owned();
        }
        // A lone name could still become a prefix, but the user took it for a call.
        let complete = self.expects("|");
        let needed = |t: &&str| !(OPTIONAL.split(' ').any(|other| other == *t) || complete && matches!(*t, "." | "of"));
        let mut terminals: Vec<_> = self.expected.iter().map(String::as_str).filter(needed).collect();
        if terminals.is_empty() && self.expects("+") || terminals == [","] && complete {
            return "an operator".to_owned();
        } else if terminals.is_empty() {
            terminals.extend(self.expected.iter().map(String::as_str));
        }
        let quoted: Vec<_> = terminals.iter().map(|terminal| format!("`{terminal}`")).collect();
        match quoted.split_last() {
            Some((last, others @ [_, ..])) => format!("{} or {last}", others.join(", ")),
            _ => quoted.concat(),
        }
    }

    fn hint(&self) -> Option<String> {
        use Token::*;
        let found = self.rest.first().map(|lexeme| lexeme.0);
        let hint = match (self.previous(), found) {
            (Some(Int | Real), Some(Name | Open)) if self.touches_previous() => "a product is written with `*`",
            (_, Some(Name)) if self.between_declarations() => return self.declaration_hint(),
            (_, Some(Comma)) if self.expects("}") => "branches have `;` between them",
            (_, Some(Comma)) if self.between_declarations() => {
                "facts and processes have `|` between them, and each declaration has a keyword of its own"
            }
            (Some(Keep | Take | Unless), Some(Int)) => "a pattern lists each fact that it needs, as in `take A, A`",
            (_, Some(Dot)) if self.expects("*") && self.open_bracket().is_some_and(|open| open.0 == OpenValue) => {
                "brackets before a `.` hold a delay: only a prefix can be followed by a process"
            }
            (_, Some(Define)) if self.expects("==") => "equality is written `==`",
            (_, Some(Equal | Unequal | Less | AtMost | Greater | AtLeast)) if self.expects("and") => {
                "comparisons do not chain: write `a < b and b < c`"
            }
            (_, Some(Send)) if self.expects("true") => "negation is written `not`",
            (_, Some(If | Not)) if self.expects("true") => "after an operator, this needs brackets around it",
            (_, Some(Keep | Take | Where | Unless)) if self.expects("->") => {
                "the order is `keep … take … where … unless … @ … ->`"
            }
            (_, Some(Name)) if self.expects("keep") => "atoms follow `keep` or `take`",
            (Some(Name), _) if self.expects(":") && self.expected.len() == 1 => {
                "write a name and its type, as in `n: int`"
            }
            (Some(Dot), _) if self.expects("hide") => "a process that stops ends in `0`, as in `a.0`",
            _ if self.expects("else") => "`if` needs an `else`; a process that has none is a guard, `[c] P`",
            _ if self.expects(".") && self.expects("{") => "a process follows each send and receive, as in `x!.0`",
            _ => return None,
        };
        Some(hint.to_owned())
    }

    fn declaration_hint(&self) -> Option<String> {
        let word = self.input.slice(self.rest[0].1);
        match closest(word, DECLARATIONS.map(|entry| entry.0)) {
            Some(keyword) => Some(format!("did you mean `{keyword}`?")),
            None if self.rest.iter().any(|lexeme| lexeme.0 == Token::Define) => {
                Some("a definition starts with a keyword, such as `proc` or `const`".to_owned())
            }
            None => None,
        }
    }
}

fn invalid(text: &str, span: Span) -> Diagnostic {
    if text.starts_with("/*") {
        let opening = Span { end: span.start + 2, ..span };
        return Diagnostic::error("this comment is never closed").at(opening).note("end it with `*/`");
    }
    if text.starts_with(['"', '“', '”', '„']) {
        return Diagnostic::error("this quotation mark is not closed on its line").at(span);
    }
    let shown = match text.chars().next() {
        Some(c) if c.is_control() => format!("the character U+{:04X}", u32::from(c)),
        _ => format!("`{text}`"),
    };
    let error = Diagnostic::error(format!("{shown} has no meaning here")).at(span);
    error.note(match text {
        "||" => "write `|` between processes, and `or` between conditions",
        "&&" | "&" => "write `and`",
        "=>" => "write `->` for an arrow, or `>=` to compare",
        ":=" => "write `=`",
        "**" => "a power is written with `^`",
        "#" => "a comment starts with `//`",
        "'" | "‘" | "’" => "text goes between double quotation marks",
        "\\" => "write `hide a in P` to hide an action, or `new a in P` to restrict a channel",
        _ => "it can stand only in a comment or in quoted text",
    })
}
