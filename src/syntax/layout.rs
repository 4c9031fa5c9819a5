//! Line breaking in linear time, after Oppen, "Prettyprinting" (1980).
//!
//! The text is written on one line, with marks for its groups and for the spaces at which it may be broken.

const WIDTH: usize = 110;
const INDENT: usize = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mark {
    Open,
    Close,
    /// Broken, like all others of its group, if the group does not fit on the line.
    Break,
    /// Broken if the text up to the next mark of its group does not fit.
    Fill,
}

#[derive(Default)]
pub struct LineBreaker {
    text: String,
    marks: Vec<(usize, Mark)>,
}

impl LineBreaker {
    pub fn text(&mut self, text: &str) {
        self.text.push_str(text);
    }

    /// Writes a group, whose later lines are indented.
    pub fn group(&mut self, write: impl FnOnce(&mut Self)) {
        self.mark(Mark::Open);
        write(self);
        self.mark(Mark::Close);
    }

    /// A space, or a new line if the group is too long.
    pub fn gap(&mut self) {
        self.mark(Mark::Break);
        self.text(" ");
    }

    /// A space, or a new line if what follows is too long.
    pub fn soft_gap(&mut self) {
        self.soft_joint();
        self.text(" ");
    }

    /// Nothing, or a new line if what follows is too long.
    pub fn soft_joint(&mut self) {
        self.mark(Mark::Fill);
    }

    fn mark(&mut self, mark: Mark) {
        self.marks.push((self.text.len(), mark));
    }

    pub fn one_line(self) -> String {
        self.text
    }

    /// For each mark, where the text ends that decides it: at the end of the group that it opens, or else at the
    /// next break in its own group.
    fn reaches(&self) -> Vec<usize> {
        let mut reaches = vec![0; self.marks.len()];
        let mut groups = vec![(self.text.len(), self.text.len())];
        for (index, &(at, mark)) in self.marks.iter().enumerate().rev() {
            let last = groups.len() - 1;
            match mark {
                Mark::Close => groups.push((at, at)),
                Mark::Open => reaches[index] = groups.remove(last).0,
                Mark::Break | Mark::Fill => reaches[index] = std::mem::replace(&mut groups[last].1, at),
            }
        }
        reaches
    }

    pub fn lines(self) -> String {
        let mut out = String::with_capacity(self.text.len());
        // For each open group, the indentation of its later lines and whether it fits on one.
        let mut groups = vec![(INDENT, false)];
        let mut written = 0;
        let mut line_start = 0;
        let mut line_indent = 0;
        for (&(at, mark), reach) in self.marks.iter().zip(self.reaches()) {
            out.push_str(&self.text[written.min(at)..at]);
            written = written.max(at);
            let column = out.len() - line_start;
            let fits = column + (reach.max(at) - at) <= WIDTH;
            let (indent, whole) = groups[groups.len() - 1];
            match mark {
                // A group that starts its line lines up with it.
                Mark::Open if column == line_indent && column > 0 => groups.push((line_indent, fits)),
                Mark::Open => groups.push(((line_indent + INDENT).min(WIDTH / 2), fits)),
                Mark::Close => drop(groups.pop()),
                Mark::Break | Mark::Fill if whole || mark == Mark::Fill && fits => {}
                Mark::Break | Mark::Fill => {
                    out.push('\n');
                    (line_start, line_indent) = (out.len(), indent);
                    out.extend(std::iter::repeat_n(' ', indent));
                    written += usize::from(self.text[written..].starts_with(' '));
                }
            }
        }
        out + &self.text[written..]
    }
}
