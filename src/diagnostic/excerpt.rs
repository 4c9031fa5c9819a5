//! Source texts as one message shows them: long lines are cut down to the parts that it points at.

use crate::sort::ColdSort;
use std::ops::Range;

use codespan_reporting::files::{Error, Files, SimpleFile};

/// Lines of up to this many bytes are shown whole.
const WHOLE_LINE: usize = 240;
/// Bytes that are kept on both sides of a place in a longer line.
const CONTEXT: usize = 50;

pub struct Excerpt<'a> {
    file: SimpleFile<&'a str, String>,
    original: &'a str,
    /// Where each piece that is kept starts, in the original and in the excerpt.
    pieces: Vec<(usize, usize)>,
}

impl<'a> Excerpt<'a> {
    pub fn new(name: &'a str, original: &'a str, mut places: Vec<usize>) -> Self {
        places.cold_sort_by(Ord::cmp);
        let boundary = |at: usize| (0..=at).rfind(|&at| original.is_char_boundary(at)).unwrap_or(0);
        let mut text = String::new();
        let mut pieces = vec![(0, 0)];
        let mut done = 0;
        let mut cut = |gap: Range<usize>| {
            let gap = boundary(gap.start)..boundary(gap.end);
            if gap.len() > '…'.len_utf8() {
                text = std::mem::take(&mut text) + &original[done..gap.start] + "…";
                pieces.push((gap.end, text.len()));
                done = gap.end;
            }
        };
        let mut start = 0;
        for line in original.split('\n') {
            let end = start + line.len();
            if line.len() > WHOLE_LINE {
                let within: Vec<_> = places.iter().filter(|place| (start..=end).contains(place)).collect();
                let mut kept = if within.is_empty() { start + 2 * CONTEXT } else { start };
                for place in within {
                    cut(kept..place.saturating_sub(CONTEXT));
                    kept = end.min(place + CONTEXT);
                }
                cut(kept..end);
            }
            start = end + 1;
        }
        Self { file: SimpleFile::new(name, text + &original[done..]), original, pieces }
    }

    /// Where one of the places has come to lie.
    pub fn position(&self, place: usize) -> usize {
        let (old, new) = self.pieces[self.pieces.partition_point(|piece| piece.0 <= place) - 1];
        new + (place - old)
    }

    /// The column that a position has in the original, from 1.
    fn column(&self, position: usize) -> usize {
        let (old, new) = self.pieces[self.pieces.partition_point(|piece| piece.1 <= position) - 1];
        let before = self.original.get(..old + (position - new)).unwrap_or("");
        before.chars().rev().take_while(|&letter| letter != '\n').count() + 1
    }
}

pub struct Excerpts<'a>(pub Vec<Excerpt<'a>>);

impl<'a> Files<'a> for Excerpts<'a> {
    type FileId = usize;
    type Name = &'a str;
    type Source = &'a str;

    fn name(&'a self, id: usize) -> Result<&'a str, Error> {
        Ok(self.0[id].file.name())
    }

    fn source(&'a self, id: usize) -> Result<&'a str, Error> {
        Ok(self.0[id].file.source())
    }

    fn line_index(&'a self, id: usize, position: usize) -> Result<usize, Error> {
        self.0[id].file.line_index((), position)
    }

    fn line_range(&'a self, id: usize, line: usize) -> Result<Range<usize>, Error> {
        self.0[id].file.line_range((), line)
    }

    fn column_number(&'a self, id: usize, _: usize, position: usize) -> Result<usize, Error> {
        Ok(self.0[id].column(position))
    }
}

/// A message with each line cut to a length that can be read, since it may quote a name or a value of any length.
pub fn clipped(text: &str) -> String {
    const END: usize = 500;
    let clip = |line: &str| match (line.char_indices().nth(END), line.char_indices().nth_back(END)) {
        (Some((head, _)), Some((tail, _))) if head < tail => format!("{} … {}", &line[..head], &line[tail..]),
        _ => line.to_owned(),
    };
    text.split('\n').map(clip).collect::<Vec<_>>().join("\n")
}

#[cfg(test)]
mod tests {
    use crate::diagnostic::{Diagnostic, Sources, Span};

    fn rendered(text: &str, start: usize, end: usize, message: &str) -> String {
        let mut sources = Sources::default();
        let span = Span::new(sources.add("m.imc", text), start, end);
        sources.render(&[Diagnostic::error(message).at(span)], false)
    }

    #[test]
    fn a_huge_line_is_cut_around_the_place_and_keeps_its_column() {
        let half = "λ.".repeat(50_000);
        let shown = rendered(&format!("{half}\n{half}Oops{half}\n{half}"), 300_001, 300_005, &half);
        assert!(shown.len() < 2500 && shown.contains("m.imc:2:100001\n"), "{shown}");
        let column = |word: &str| shown.lines().find_map(|line| Some(line[..line.find(word)?].chars().count()));
        assert_eq!(column("Oops").unwrap(), column("^^^^").unwrap());
    }

    #[test]
    fn any_span_of_any_long_lines_is_shown_briefly() {
        let text = format!("{0}\n\n{0}\nb\n{0}", "é".repeat(3000));
        let places = (0..=text.len()).filter(|&at| text.is_char_boundary(at));
        let places: Vec<_> = places.filter(|at| matches!(at % 6000, 0..6 | 52 | 53 | 3000 | 5947)).collect();
        for (index, &start) in places.iter().enumerate() {
            places[index..].iter().for_each(|&end| assert!(rendered(&text, start, end, "").len() < 2000));
        }
    }
}
