//! From tokens to a program, or to the reason why they are none.

use super::Fallible;
use super::grammar::ProgramParser;
use super::lexer::SpimToken;
use super::tree::{Guarded, ProcessKind, SpimItem, SpimValue, ValueKind};
use crate::diagnostic::{Diagnostic, Span};
use crate::syntax::Name;
use crate::syntax::driver::{Lexeme, ParserInput, Unexpected};

const END: &str = "the end of the program";

pub fn parse(input: &ParserInput<SpimToken>) -> Fallible<Vec<SpimItem>> {
    input.parse(|tokens| ProgramParser::new().parse(input, tokens)).map_err(|error| error.explained(explain))
}

impl ParserInput<'_, SpimToken> {
    pub(super) fn name(&self, span: Span) -> Name {
        Name::new(&self.slice(span).replace(['’', '′'], "'"), span)
    }

    pub(super) fn text(&self, span: Span) -> Name {
        Name::new(&self.unquoted(span).replace("\\\"", "\""), span)
    }

    pub(super) fn char(&self, span: Span) -> char {
        let text = self.unquoted(span);
        let code = text.strip_prefix('\\').and_then(|digits| char::from_u32(digits.parse().ok()?));
        match text {
            "\\n" => '\n',
            "\\r" => '\r',
            "\\t" => '\t',
            "\\b" => '\u{8}',
            _ => code.or(text.chars().next_back()).expect("the lexer found a character"),
        }
    }

    pub(super) fn int(&self, span: Span) -> Fallible<ValueKind> {
        let too_large = |_| Diagnostic::error("this number does not fit in the 64 bits of an `int`").at(span);
        self.slice(span).parse().map(ValueKind::Int).map_err(too_large)
    }

    pub(super) fn float(&self, span: Span) -> Fallible<ValueKind> {
        let value = crate::syntax::real(self.slice(span));
        let beyond = |fault| Diagnostic::error(format!("this number is too {fault} for a `float`")).at(span);
        value.map(ValueKind::Float).map_err(beyond)
    }

    pub(super) fn count(&self, span: Span) -> Fallible<SpimValue> {
        let is_number = self.slice(span).starts_with(|c: char| c.is_ascii_digit());
        Ok(SpimValue { kind: if is_number { self.int(span)? } else { ValueKind::Name(self.name(span)) }, span })
    }
}

fn explain(unexpected: &Unexpected<SpimToken>) -> Diagnostic {
    let &Unexpected { input, before, rest, ref expected } = unexpected;
    let expects = |token: &str| unexpected.expects(token);
    let bracket = open_bracket(before);
    let Some(&Lexeme(token, span)) = rest.first() else {
        let last = before.last().expect("the empty text is a program").1;
        return match bracket.filter(|_| expects(")")) {
            Some(bracket) => Diagnostic::error("this bracket is never closed").at(bracket),
            None => Diagnostic::error(format!("expected {} after `{}`", wanted(&expects), input.slice(last))).at(last),
        };
    };
    let word = input.slice(span);
    if token == SpimToken::Invalid && word.starts_with(['(', '"', '“', '”', '„']) {
        let (what, signs) = if word.starts_with('(') { ("comment", 2) } else { ("string", 1) };
        let first =
            Span { end: span.start + word.chars().take(signs).map(char::len_utf8).sum::<usize>() as u32, ..span };
        return Diagnostic::error(format!("this {what} never ends")).at(first);
    }
    let shown = word.lines().next().unwrap_or_default();
    let error = Diagnostic::error(format!("expected {}, but found `{shown}`", wanted(&expects))).at(span);
    let is_keyword = token != SpimToken::Count && word.starts_with(char::is_alphabetic);
    let previous = unexpected.previous();
    let note = match (token, word) {
        (_, "//" | "/*" | "#" | "%") => "SPiM writes a comment as `(* … *)`",
        (_, ".") if previous == Some(SpimToken::Int) || expects("float") => {
            "a float has digits on both sides of its point"
        }
        (_, ".") => "a process follows an action after `;`",
        (SpimToken::Let, _) if bracket.is_some() && !expects(")") => "`let` stands only outside all brackets",
        (SpimToken::Let | SpimToken::And | SpimToken::Run | SpimToken::New | SpimToken::Val, _) if expects(")") => {
            let error = error.label(bracket.unwrap_or(span), "this bracket is still open");
            return if token == SpimToken::Let { error.note("`let` stands only outside all brackets") } else { error };
        }
        _ if matches!(before, [.., Lexeme(SpimToken::Chan, _), Lexeme(SpimToken::OpenArguments, _)]) => {
            "a bracket after `chan` holds types; put `run` before it if it starts a process"
        }
        (SpimToken::Equal, _) if previous == Some(SpimToken::Close) && bracket.is_none() => {
            "a definition starts with `let` or `and`"
        }
        (SpimToken::Let | SpimToken::Run | SpimToken::New | SpimToken::Val | SpimToken::Type, _)
            if wanted(&expects) == END =>
        {
            "only the last process of a program can leave out its `run`"
        }
        (SpimToken::Comma, _) if expects("as") => "plot points are separated by `;`",
        (SpimToken::Comma, _) if previous == Some(SpimToken::Int) => "a float is written with a point, as in `0.5`",
        (SpimToken::Bar, _) => "a parallel composition has brackets of its own, as in `(P() | Q())`",
        (SpimToken::Plus, _) if expects(";") => "a choice is written `do !x; P() or ?y; Q()`",
        (SpimToken::Or, _) if !expects("name") || expects("run") => "`or` goes on with a `do` in the same brackets",
        (SpimToken::Of, _) => "the number of copies is a whole number or a name",
        (SpimToken::Name, _) if expects("!") && !expects("name") => "here a process must start with an action",
        _ if previous == Some(SpimToken::Name) && expects("arguments(") && !expects("*") && !expects("=") => {
            "a process has brackets even if it has no arguments, as in `P()`"
        }
        _ if is_keyword && token != SpimToken::Name && expects("name") && expected.len() == 1 => {
            "this word is one of SPiM's keywords"
        }
        _ => return error,
    };
    error.note(note)
}

impl ProcessKind {
    /// A `do` with one branch has usually lost the others to a `do` inside it.
    pub(super) fn choice(keyword: Span, mut branches: Vec<Guarded>, last: Guarded) -> Fallible<Self> {
        if branches.is_empty() {
            let error = Diagnostic::error("this `do` has only one branch").at(keyword);
            return Err(error.note("an `or` belongs to the nearest `do`, unless brackets close that one"));
        }
        branches.push(last);
        Ok(Self::Choice(branches))
    }
}

/// The innermost bracket that is open after these tokens.
fn open_bracket(tokens: &[Lexeme<SpimToken>]) -> Option<Span> {
    let mut open = Vec::new();
    for &Lexeme(token, span) in tokens {
        match token {
            SpimToken::Open | SpimToken::OpenArguments => open.push(span),
            SpimToken::Close => drop(open.pop()),
            _ => {}
        }
    }
    open.pop()
}

/// The parser's list of tokens, in a few words.
fn wanted(expects: &dyn Fn(&str) -> bool) -> String {
    const CLASSES: [(&str, &str); 10] = [
        ("let", "a declaration"),
        ("new", "a declaration or a process"),
        ("do", "a process"),
        ("true", "a value"),
        ("chan", "a type"),
        ("_", "a pattern"),
        ("sample", "`sample`, `plot` or `graph`"),
        ("float", "a number"),
        ("text", "a string"),
        ("!", "an action"),
    ];
    if let Some((token, class)) = CLASSES.iter().find(|class| expects(class.0)) {
        return match *token {
            "new" if expects(")") && expects("|") => "`|` or `)`".to_owned(),
            "!" if expects("name") => "an action or a process to plot".to_owned(),
            _ => (*class).to_owned(),
        };
    }
    let signs = [")", "|", ",", ":", "then", "case", "->", "]", "@"].into_iter().filter(|sign| expects(sign));
    let mut words: Vec<_> = signs.map(|sign| format!("`{sign}`")).collect();
    words.extend((expects("=") && !expects("+")).then(|| "`=`".to_owned()));
    words.extend(expects("name").then(|| "a name".to_owned()));
    match words.join(" or ") {
        none if none.is_empty() => if expects("arguments(") { "`(`" } else { END }.to_owned(),
        words => words,
    }
}
