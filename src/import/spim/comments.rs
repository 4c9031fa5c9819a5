//! The comments of a program, carried over to the declarations that they speak of.

use super::lexer::Token;
use crate::diagnostic::{FileId, Span};
use crate::syntax::Declaration;
use crate::syntax::driver::Lexeme;

/// A comment goes with the declaration that it stands in or ends a line of, and else with the next one. Those that
/// start the file stay at its start.
pub fn attach(
    declarations: &mut [Declaration],
    file: FileId,
    comments: &[Span],
    tokens: &[Lexeme<Token>],
    source: &str,
) {
    let mut order: Vec<usize> =
        (0..declarations.len()).filter(|&index| declarations[index].span.file == file).collect();
    let first = order.first().copied();
    order.sort_by_key(|&index| declarations[index].span.start);
    for comment in comments {
        let next = order.partition_point(|&index| declarations[index].span.start < comment.start);
        let before = tokens[..tokens.partition_point(|token| token.1.start < comment.start)].last();
        let owner = before.map_or(first, |token| {
            let ends_line = !source[token.1.end as usize..comment.start as usize].contains('\n');
            let previous = order[..next].last().filter(|&&it| ends_line || declarations[it].span.end > comment.start);
            previous.or(order.get(next)).or(order.last()).copied()
        });
        let decoration = |c: char| c.is_whitespace() || matches!(c, '*' | '∗');
        let text = &source[comment.start as usize + 1..comment.end as usize - 1];
        for line in text.lines().map(|line| line.trim_matches(decoration)).filter(|line| !line.is_empty()) {
            match owner.and_then(|owner| declarations.get_mut(owner)).map(|declaration| &mut declaration.comment) {
                Some(Some(earlier)) => earlier.extend(["\n", line]),
                Some(empty) => *empty = Some(line.to_owned()),
                None => {}
            }
        }
    }
}
