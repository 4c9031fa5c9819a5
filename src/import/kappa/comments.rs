//! The comments between statements, which a converted model keeps.

use std::ops::Range;

use super::tree::Statement;
use crate::diagnostic::FileId;
use crate::syntax::{Declaration, DeclarationKind};

/// Gives each statement's comments to the first declaration that was made of it, and the heading to the first of all.
pub fn carry_over(
    file: FileId,
    text: &str,
    statements: &[Statement],
    places: &[Range<usize>],
    declarations: &mut [Declaration],
) {
    let mut comments = vec![Vec::new(); places.len()];
    let mut heading = Vec::new();
    let ends = [0].into_iter().chain(places.iter().map(|place| place.end));
    let starts = places.iter().map(|place| place.start).chain([text.len()]);
    for (next, (from, to)) in ends.zip(starts).enumerate() {
        let gap = &text[from..to];
        let (earlier, later) = match next {
            0 => gap.rsplit_once("\n\n").unwrap_or(("", gap)),
            _ => gap.split_once('\n').unwrap_or((gap, "")),
        };
        next.checked_sub(1).map_or(&mut heading, |last| &mut comments[last]).extend(words(earlier));
        comments.get_mut(next).into_iter().for_each(|lines| lines.extend(words(later)));
    }
    for declaration in declarations.iter_mut() {
        let lines = match declaration.kind {
            DeclarationKind::System(_) => {
                let initial = statements.iter().zip(&mut comments).filter(|it| matches!(it.0, Statement::Init(..)));
                initial.flat_map(|it| std::mem::take(it.1)).collect()
            }
            DeclarationKind::Edge { .. } | DeclarationKind::Pattern { .. } | DeclarationKind::Function { .. } => {
                continue;
            }
            _ => {
                let start = declaration.span.start as usize;
                let number = places.partition_point(|place| place.end <= start);
                let inside =
                    declaration.span.file == file && places.get(number).is_some_and(|place| place.contains(&start));
                // What a translation adds for its own needs has a comment already.
                let own = declaration.comment.is_none() || matches!(declaration.kind, DeclarationKind::Rule { .. });
                if inside && own { std::mem::take(&mut comments[number]) } else { continue }
            }
        };
        prepend(lines, declaration);
    }
    if !heading.is_empty() {
        heading.extend(declarations[0].comment.as_ref().map(|_| ""));
        prepend(heading, &mut declarations[0]);
    }
}

/// The lines of some comments, without their signs and without the lines that only draw a ruler.
fn words(comments: &str) -> impl Iterator<Item = &str> {
    let bare = comments.lines().map(|line| line.trim_matches(|c: char| c.is_whitespace() || c == '/' || c == '*'));
    bare.filter(|line| line.contains(char::is_alphanumeric))
}

fn prepend(lines: Vec<&str>, declaration: &mut Declaration) {
    if !lines.is_empty() {
        let lines: Vec<_> = lines.into_iter().chain(declaration.comment.as_deref()).collect();
        declaration.comment = Some(lines.join("\n"));
    }
}
