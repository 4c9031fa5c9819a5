//! The SVG text of boxes, texts and arrows.

const LINE_HEIGHT: f64 = 16.0;
const CHARACTER_WIDTH: f64 = 8.0;
/// A longer line is broken, after a space or a dot if there is one.
const COLUMNS: usize = 32;

const STYLE: &str = "text { font: 13px monospace; text-anchor: middle; white-space: pre } \
    .state { fill: #eef3fa; stroke: black } path { fill: none; stroke: black; marker-end: url(#head) } \
    .dashed { stroke-dasharray: 6 4 } .dotted { stroke-dasharray: 1.5 3 }";

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum LineKind {
    Solid,
    Dashed,
    Dotted,
}

/// Lines of limited width.
#[derive(Default)]
pub struct TextBlock(Vec<String>);

impl TextBlock {
    pub fn push(&mut self, text: &str) {
        let is_illegal = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
        for line in text.lines() {
            let characters: Vec<char> = line.replace(is_illegal, " ").chars().collect();
            let mut rest = &characters[..];
            while !rest.is_empty() {
                let ends_word = |pair: &[char]| pair[1] == ' ' || (pair[1] == '.' && !pair[0].is_ascii_digit());
                let last_break = |head: &[char]| head.windows(2).rposition(ends_word).map(|at| at + 2);
                let length = rest.get(..=COLUMNS).map_or(rest.len(), |head| last_break(head).unwrap_or(COLUMNS));
                self.0.push(String::from_iter(&rest[..length]).trim_end().to_owned());
                rest = &rest[length..];
            }
        }
    }

    pub fn width(&self) -> f64 {
        CHARACTER_WIDTH * self.0.iter().map(|line| line.chars().count()).max().unwrap_or(0) as f64
    }

    pub fn height(&self) -> f64 {
        LINE_HEIGHT * self.0.len() as f64
    }
}

#[derive(Default)]
pub struct Canvas(String);

impl Canvas {
    pub fn state(&mut self, [x, y]: [f64; 2], [width, height]: [f64; 2]) {
        let place = format!("x=\"{:.1}\" y=\"{:.1}\"", x - width / 2.0, y - height / 2.0);
        self.0 += &format!("<rect class=\"state\" {place} width=\"{width}\" height=\"{height}\" rx=\"8\"/>\n");
    }

    pub fn point(&mut self, [x, y]: [f64; 2], radius: f64) {
        self.0 += &format!("<circle cx=\"{x:.1}\" cy=\"{y:.1}\" r=\"{radius}\"/>\n");
    }

    /// Around its centre.
    pub fn text(&mut self, [x, y]: [f64; 2], text: &TextBlock) {
        for (index, line) in text.0.iter().enumerate() {
            let baseline = y - text.height() / 2.0 + LINE_HEIGHT * (index as f64 + 0.75);
            let line = line.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
            self.0 += &format!("<text x=\"{x:.1}\" y=\"{baseline:.1}\">{line}</text>\n");
        }
    }

    /// After its first point come three for each cubic curve.
    pub fn arrow(&mut self, points: &[[f64; 2]], line: LineKind) {
        let points: Vec<String> = points.iter().map(|[x, y]| format!("{x:.1},{y:.1}")).collect();
        let class = ["solid", "dashed", "dotted"][line as usize];
        self.0 += &format!("<path class=\"{class}\" d=\"M{} C{}\"/>\n", points[0], points[1..].join(" "));
    }

    pub fn finish(self, [width, height]: [f64; 2]) -> String {
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0}" height="{height:.0}" viewBox="0 0 {width:.0} {height:.0}">
<style>{STYLE}</style>
<marker id="head" markerWidth="9" markerHeight="7" refX="9" refY="3.5" orient="auto"><polygon points="0 0, 9 3.5, 0 7"/></marker>
<rect width="100%" height="100%" fill="white"/>
{}</svg>"#,
            self.0
        )
    }
}
