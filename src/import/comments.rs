//! Comments: skipping those that nest, and carrying their words over to the declarations of a converted model.
//!
//! [`attach_to_nearest`] serves a language that is translated declaration by declaration. Where one statement comes to
//! several declarations, or several to one, [`StatementComments`] lets the importer say which gets the comment.

use std::ops::Range;

use crate::diagnostic::Span;
use crate::sort::ColdSort;
use crate::syntax::Declaration;
use crate::syntax::driver::ParserInput;

/// How far a comment reaches into the `rest` of the text after its opening, with the comments inside it. None if it
/// never ends.
pub fn nested_length(rest: &str, openings: &[&str], closings: &[&str]) -> Option<usize> {
    let mut unread = rest.as_bytes();
    let mut depth = 1_usize;
    while depth > 0 {
        let (first, others) = unread.split_first()?;
        let after = |signs: &[&str]| {
            let mut candidates = signs.iter().map(|sign| sign.as_bytes()).filter(|sign| sign.first() == Some(first));
            candidates.find_map(|sign| unread.strip_prefix(sign))
        };
        unread = if let Some(inside) = after(openings) {
            depth += 1;
            inside
        } else if let Some(outside) = after(closings) {
            depth -= 1;
            outside
        } else {
            others
        };
    }
    Some(rest.len() - unread.len())
}

/// The lines of some comments, without the white space and the `decoration` at their ends, and without empty ones.
fn bare_lines<'a>(comments: &'a str, decoration: &'a [char]) -> impl Iterator<Item = &'a str> {
    let bare = comments.lines().map(|line| line.trim_matches(|c: char| c.is_whitespace() || decoration.contains(&c)));
    bare.filter(|line| !line.is_empty())
}

/// Gives each comment to the declaration that it stands in or ends a line of, and else to the next one. Those that
/// start the file stay at its start. `comments` are the spans of their texts.
pub fn attach_to_nearest<T: Copy>(
    declarations: &mut [Declaration],
    input: &ParserInput<T>,
    comments: &[Span],
    decoration: &[char],
) {
    let mut order: Vec<usize> =
        (0..declarations.len()).filter(|&index| declarations[index].span.file == input.file).collect();
    let first = order.first().copied();
    order.cold_sort_by_key(|&index| declarations[index].span.start);
    for &comment in comments {
        let next = order.partition_point(|&index| declarations[index].span.start < comment.start);
        let before = input.tokens[..input.tokens_before(comment.start as usize)].last();
        let owner = before.map_or(first, |token| {
            let ends_line = !input.source[token.1.end as usize..comment.start as usize].contains('\n');
            let previous = order[..next].last().filter(|&&it| ends_line || declarations[it].span.end > comment.start);
            previous.or(order.get(next)).or(order.last()).copied()
        });
        let Some(owner) = owner else { continue };
        for line in bare_lines(input.slice(comment), decoration) {
            match &mut declarations[owner].comment {
                Some(earlier) => earlier.extend(["\n", line]),
                empty => *empty = Some(line.to_owned()),
            }
        }
    }
}

/// The lines of the comments between the statements of a file, without those that only draw a ruler.
pub struct StatementComments<'a> {
    /// What an empty line parts from the first statement.
    heading: Vec<&'a str>,
    /// For each statement, those above it and at the end of its last line.
    lines: Vec<Vec<&'a str>>,
}

impl<'a> StatementComments<'a> {
    /// The statements are at `places` in the `text`, and all else is comment.
    pub fn new(text: &'a str, places: &[Range<usize>], decoration: &'a [char]) -> Self {
        let words = |part| bare_lines(part, decoration).filter(|line| line.contains(char::is_alphanumeric));
        let mut lines = vec![Vec::new(); places.len()];
        let mut heading = Vec::new();
        let ends = [0].into_iter().chain(places.iter().map(|place| place.end));
        let starts = places.iter().map(|place| place.start).chain([text.len()]);
        for (next, (from, to)) in ends.zip(starts).enumerate() {
            let gap = &text[from..to];
            let (earlier, later) = match next {
                0 => gap.rsplit_once("\n\n").unwrap_or(("", gap)),
                _ => gap.split_once('\n').unwrap_or((gap, "")),
            };
            next.checked_sub(1).map_or(&mut heading, |last| &mut lines[last]).extend(words(earlier));
            if let Some(lines) = lines.get_mut(next) {
                lines.extend(words(later));
            }
        }
        Self { heading, lines }
    }

    /// Puts the comments of these statements above any that the declaration has. Each is given away only once.
    pub fn give(&mut self, statements: &[usize], declaration: &mut Declaration) {
        let mut lines = Vec::new();
        statements.iter().for_each(|&statement| lines.append(&mut self.lines[statement]));
        prepend(lines, declaration);
    }

    /// Puts the heading above the first declaration, and apart from its own comment.
    pub fn give_heading(mut self, declarations: &mut [Declaration]) {
        if let Some(first) = declarations.first_mut()
            && !self.heading.is_empty()
        {
            self.heading.extend(first.comment.as_ref().map(|_| ""));
            prepend(self.heading, first);
        }
    }
}

fn prepend(lines: Vec<&str>, declaration: &mut Declaration) {
    if !lines.is_empty() {
        let lines: Vec<_> = lines.into_iter().chain(declaration.comment.as_deref()).collect();
        declaration.comment = Some(lines.join("\n"));
    }
}

#[cfg(test)]
mod tests {
    use super::nested_length;

    #[test]
    fn a_comment_ends_after_those_inside_it() {
        let length = |rest| nested_length(rest, &["(*", "(∗"], &["*)", "∗)"]);
        assert_eq!(length("*) a"), Some(2));
        assert_eq!(length("é (∗ *) ∗) *)"), Some("é (∗ *) ∗)".len()));
        assert_eq!(length("(*) *)"), None);
    }
}
