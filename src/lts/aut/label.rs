//! The text of a label, and the rate or probability that CADP puts into it.

use std::fmt::Write;

use super::multi_action;
use crate::diagnostic::Diagnostic;
use crate::syntax::NO_BREAK_SPACES;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum LabelKind {
    Action,
    Rate(f64),
    Chance(f64),
}

#[derive(Clone, Debug)]
pub struct FileLabel {
    /// None for `rate 2` and `prob 0.5`.
    pub action: Option<String>,
    pub kind: LabelKind,
}

impl FileLabel {
    /// The warning for an action such as `a; rate mu` or `rate 2 per day`, which may have been meant as a rate.
    pub fn doubt(&self) -> Option<Diagnostic> {
        let text = self.action.as_deref()?;
        let (action, word, value) = split_at_word(text)?;
        (!is_numeric(value) && (action.is_some() || starts_as_number(value))).then(|| {
            Diagnostic::warning(format!("the label `{}` is read as an action", excerpt(text)))
                .note(format!("only a number can follow `{word}`, as in `a; {word} 0.5`"))
        })
    }
}

/// From all that stands between the first and the last comma of a line.
pub fn parse(field: &str) -> Result<FileLabel, String> {
    let field = field.trim().replace(NO_BREAK_SPACES, " ");
    let text = match field.strip_prefix(['"', '“', '”', '„']) {
        Some(rest) => rest.strip_suffix(['"', '”', '“']).ok_or("the label has no closing quote")?,
        None if field.is_empty() => return Err("the label is missing".to_owned()),
        None if field.matches('"').count() == 1 => return Err("the label has no opening quote".to_owned()),
        None => &field,
    };
    let Some((action, word, value)) = split_weight(text) else {
        return Ok(FileLabel { action: Some(action_name(text)), kind: LabelKind::Action });
    };
    let kind = match (word, number(value)) {
        ("rate", Some(rate)) if rate > 0.0 && rate.is_finite() => LabelKind::Rate(rate),
        _ if number(&value.replace(',', ".")).is_some() && value.contains(',') => {
            return Err(format!("a number cannot have a comma in it: write `{}` with a point", excerpt(value)));
        }
        ("rate", _) => return Err(format!("a rate must be a positive, finite number, not `{}`", excerpt(value))),
        (_, Some(p)) if p > 0.0 && p <= 1.0 => LabelKind::Chance(p),
        _ => return Err(format!("a probability must be above 0 and at most 1, not `{}`", excerpt(value))),
    };
    Ok(FileLabel { action: action.map(action_name), kind })
}

fn action_name(text: &str) -> String {
    let name = unescape(text);
    multi_action::sorted(&name).unwrap_or(name)
}

/// The three parts of `a; rate 2` or `prob 0.5`. `rate limit` is an action.
pub fn split_weight(text: &str) -> Option<(Option<&str>, &str, &str)> {
    split_at_word(text).filter(|parts| is_numeric(parts.2))
}

fn starts_as_number(value: &str) -> bool {
    value.starts_with(|c: char| c.is_ascii_digit() || matches!(c, '.' | '+' | '-' | '−'))
}

/// Whether this is a number, or an attempt at one such as `1,5`.
fn is_numeric(value: &str) -> bool {
    let has_word = value.split_whitespace().any(|word| word.starts_with(char::is_alphabetic));
    number(value).is_some() || starts_as_number(value) && !has_word
}

/// What stands before `rate` or `prob`, that word, and what follows it. `rate !2` is a gate with an offer.
fn split_at_word(text: &str) -> Option<(Option<&str>, &str, &str)> {
    let (action, tail) = text.rsplit_once(';').map_or((None, text), |(action, tail)| (Some(action.trim()), tail));
    let (word, value) = tail.trim().split_once(char::is_whitespace)?;
    let value = value.trim();
    (matches!(word, "rate" | "prob") && !value.starts_with(['!', '?', '('])).then_some((action, word, value))
}

/// A real, or a fraction of two.
pub fn number(text: &str) -> Option<f64> {
    let text = text.replace('−', "-");
    let Some((above, below)) = text.split_once('/') else { return text.parse().ok() };
    // mCRL2's fractions can have more digits than a real has range.
    let excess = below.len().saturating_sub(200);
    let scaled = |digits: &str| if excess == 0 { digits.parse() } else { format!("{digits}e-{excess}").parse::<f64>() };
    Some(scaled(above.trim()).ok()? / scaled(below.trim()).ok()?)
}

/// The format has no escapes of its own, and other tools pass backslashes through. So only `\u{…}` is given a
/// meaning, which is unlikely to stand in a label by accident.
pub fn escape(name: &str, spaces_too: bool) -> String {
    let mut text = String::new();
    for (index, c) in name.char_indices() {
        let is_syntax = c == '"' || c.is_control() || NO_BREAK_SPACES.contains(&c) || name[index..].starts_with("\\u{");
        if is_syntax || (spaces_too && c.is_whitespace()) {
            let _ = write!(text, "{}", c.escape_unicode());
        } else {
            text.push(c);
        }
    }
    text
}

fn unescape(text: &str) -> String {
    let mut pieces = text.split("\\u{");
    let mut name = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let code = |(hex, rest)| Some((char::from_u32(u32::from_str_radix(hex, 16).ok()?)?, rest));
        let _ = match piece.split_once('}').and_then(code) {
            Some((c, rest)) => write!(name, "{c}{rest}"),
            None => write!(name, "\\u{{{piece}"),
        };
    }
    name
}

/// Enough of a text to recognise it in a message.
pub fn excerpt(text: &str) -> String {
    let shown: String = text.chars().take(80).map(|c| if c.is_control() { '�' } else { c }).collect();
    if text.chars().nth(80).is_some() { shown + "…" } else { shown }
}
