//! A chart as text, drawn in Braille dots, for a session.

use super::plot::{Chart, ChartKind, Curve, Panel, PlotPoint};
use crate::number;

const ROWS: usize = 13;
/// Rows from one number on the vertical axis to the next.
const TICK_ROWS: usize = 3;
const MOST_PANELS: usize = 6;
/// A line's ANSI colour, and the mark that tells it from the others where there is no colour.
const STYLES: [(u8, char); 8] =
    [(34, '•'), (31, '+'), (32, 'x'), (35, 'o'), (33, '*'), (36, '#'), (94, '%'), (91, '@')];
/// The bit of each dot in a Braille pattern, by row and column.
const DOTS: [[u32; 2]; 4] = [[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]];

/// The dots of one character, and the line that was drawn there last.
type BrailleCell = (u32, usize);

pub fn draw(chart: &Chart, width: usize, colour: bool) -> String {
    let mut parts: Vec<_> = chart.panels.iter().take(MOST_PANELS).map(|it| panel(chart, it, width, colour)).collect();
    if chart.panels.is_empty() {
        parts.push("the model has nothing to observe".to_owned());
    } else if chart.panels.len() > MOST_PANELS || chart.panels.iter().any(|panel| panel.lines.len() > STYLES.len()) {
        parts.push("there is more than is drawn here; `-o -` prints it all".to_owned());
    }
    parts.join("\n")
}

fn finite(line: &Curve) -> impl DoubleEndedIterator<Item = [f64; 2]> {
    line.points.iter().map(|point| [point.x, point.y]).filter(|point| point.iter().all(|it| it.is_finite()))
}

/// The least and the greatest value, moved apart if they are the same.
fn extent(values: impl Iterator<Item = f64>) -> [f64; 2] {
    match values.fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], x| [low.min(x), high.max(x)]) {
        [low, high] if low < high => [low, high],
        [only, _] if only.is_finite() && only != 0.0 => [only.min(0.0), only.max(0.0)],
        _ => [0.0, 1.0],
    }
}

/// A range that holds this one, and whose ticks are round numbers.
fn rounded([low, high]: [f64; 2]) -> [f64; 2] {
    let gaps = (ROWS / TICK_ROWS) as f64;
    let unit = 10f64.powf(((high - low) / gaps).log10().floor());
    let range = |step: f64| [(low / step).floor() * step, ((low / step).floor() + gaps) * step];
    let mut ranges = [1.0, 2.0, 2.5, 5.0, 10.0, 20.0].into_iter().map(|factor| range(factor * unit));
    ranges.find(|range| range[0] <= low && high <= range[1] && range[1].is_finite()).unwrap_or([low, high])
}

/// With enough digits to tell the values of an axis apart.
fn label(value: f64, [low, high]: [f64; 2]) -> String {
    // Rounding can leave a speck where a tick should be 0.
    let value = if value.abs() < (high - low) * 1e-9 { 0.0 } else { value };
    let digits = 4.0 + (low.abs().max(high.abs()) / (high - low)).log10().floor().max(0.0);
    number::exact(number::round(value, digits.min(15.0) as usize))
}

fn panel(chart: &Chart, panel: &Panel, width: usize, colour: bool) -> String {
    let lines = &panel.lines[..panel.lines.len().min(STYLES.len())];
    let edges = if chart.kind == ChartKind::Percentiles { lines.iter().flat_map(edges).collect() } else { Vec::new() };
    let [xs, ys] = [0, 1].map(|axis| extent(lines.iter().chain(&edges).flat_map(finite).map(|point| point[axis])));
    let ys = rounded(ys);
    let unlogged =
        |axis: usize, at: f64| number::exact(number::round(if chart.log[axis] { 10f64.powf(at) } else { at }, 7));
    let label = |axis: usize, at: f64| match chart.log[axis] {
        true => number::exact(number::round(10f64.powf(at), 3)),
        false => label(at, [xs, ys][axis]),
    };
    let tick = |row: usize| {
        let share = row as f64 / (ROWS - 1) as f64;
        label(1, ys[1] * (1.0 - share) + ys[0] * share)
    };
    let margin = (0..ROWS).step_by(TICK_ROWS).map(|row| tick(row).len() + 1).max().unwrap_or(0);
    let columns = width.min(120).saturating_sub(margin + 3).max(20);
    let marked = !colour && lines.len() > 1;
    let paint = |glyph: char, line: usize| match STYLES[line] {
        (code, _) if colour => format!("\x1b[{code}m{glyph}\x1b[0m"),
        (_, mark) if marked => mark.to_string(),
        _ => glyph.to_string(),
    };
    let show = |&(dots, line): &BrailleCell| match char::from_u32(0x2800 + dots) {
        Some(glyph) if dots != 0 => paint(glyph, line),
        _ => " ".to_owned(),
    };

    let has_a_title = chart.panels.len() > 1 || matches!(chart.kind, ChartKind::Sweep | ChartKind::Histogram);
    let mut text = if has_a_title { format!("{}\n", panel.name) } else { String::new() };
    for (row, cells) in canvas(lines, &edges, [xs, ys], columns).chunks(columns).enumerate() {
        let (number, edge) = if row % TICK_ROWS == 0 { (tick(row), '┤') } else { (String::new(), '│') };
        text += format!("{number:>margin$} {edge}{}", cells.iter().map(show).collect::<String>()).trim_end();
        text += "\n";
    }
    let [first, last] = xs.map(|x| label(0, x));
    let between = columns.saturating_sub(first.len() + last.len());
    text += &format!("{:margin$} └{}\n{:margin$}  {first}{:^between$}{last}", "", "─".repeat(columns), "", chart.axis);
    for (index, line) in lines.iter().enumerate().filter(|(_, line)| !line.name.is_empty()) {
        let end = finite(line).next_back().filter(|_| !matches!(chart.kind, ChartKind::Runs | ChartKind::Histogram));
        let end = end.map(|[_, y]| format!(", ending at {}", unlogged(1, y)));
        text += &format!("\n{:margin$}  {} {}{}", "", paint('⠶', index), line.name, end.unwrap_or_default());
    }
    if let Some(band) = chart.band.as_ref().filter(|_| !edges.is_empty()) {
        text += &format!("\n{:margin$}  dotted: {band}", "");
    }
    text
}

/// The lower and the upper edge of the band of a line.
fn edges(line: &Curve) -> [Curve; 2] {
    let edge = |side: usize| line.points.iter().filter_map(move |it| Some(PlotPoint { y: it.band?[side], ..*it }));
    [0, 1].map(|side| Curve { name: String::new(), points: edge(side).collect() })
}

/// The cells row by row. The ends of the vertical axis lie inside the first and last row, beside their numbers.
fn canvas(lines: &[Curve], edges: &[Curve], [xs, ys]: [[f64; 2]; 2], columns: usize) -> Vec<BrailleCell> {
    let share =
        |value: f64, [low, high]: [f64; 2]| ((value / 2.0 - low / 2.0) / (high / 2.0 - low / 2.0)).clamp(0.0, 1.0);
    let place = |[x, y]: [f64; 2]| {
        [share(x, xs) * (2 * columns - 1) as f64, 2.0 + (1.0 - share(y, ys)) * (4 * (ROWS - 1)) as f64]
    };
    let mut cells = vec![(0, 0); ROWS * columns];
    let dotted = edges.iter().enumerate().map(|(at, edge)| (at / 2, edge, 4));
    for (index, line, spacing) in dotted.chain(lines.iter().enumerate().rev().map(|(at, line)| (at, line, 1))) {
        let mut last = None;
        for to in finite(line).map(place) {
            let from = last.replace(to).filter(|from: &[f64; 2]| from[0] <= to[0] + 1e-6).unwrap_or(to);
            let steps = (to[0] - from[0]).abs().max((to[1] - from[1]).abs()).ceil().max(1.0);
            for step in 0..=steps as usize {
                let [x, y] = [0, 1].map(|at| (from[at] + (to[at] - from[at]) * step as f64 / steps).round() as usize);
                if x % spacing == 0 {
                    let cell = &mut cells[y / 4 * columns + x / 2];
                    *cell = (cell.0 | DOTS[y % 4][x % 2], index);
                }
            }
        }
    }
    cells
}

#[test]
fn a_rising_line_runs_from_corner_to_corner() {
    let points = [(0.0, 0.0), (1.0, f64::NAN), (2.0, 8.0)].map(|(x, y)| PlotPoint { x, y, band: None });
    let lines = vec![Curve { name: "up".into(), points: points.into() }];
    let chart = Chart { panels: vec![Panel { name: "".into(), lines }], ..Chart::new("time", None, ChartKind::Series) };
    let text = draw(&chart, 45, false);
    let rows: Vec<_> = text.lines().collect();
    assert!(rows[0].starts_with(" 8 ┤      ") && rows[0].chars().count() == 44, "{text}");
    assert!(rows[6].starts_with(" 4 ┤") && (23..=27).contains(&rows[6].chars().count()), "{text}");
    assert!(rows[12].starts_with(" 0 ┤") && rows[12].chars().count() < 8, "{text}");
    assert!(text.ends_with("up, ending at 8"), "{text}");
}

#[test]
fn the_ticks_are_round_and_any_values_can_be_drawn() {
    assert_eq!([rounded([7.0, 1000.0]), rounded([-3.0, 4.0])], [[0.0, 1000.0], [-4.0, 4.0]]);
    let values = [0.0, 5e-324, 1e-300, 1.0, 1.0 + f64::EPSILON, -1.0, f64::MAX, f64::MIN, f64::INFINITY];
    for (a, b) in values.iter().flat_map(|&a| values.map(|b| (a, b))) {
        let points = [a, b].map(|x| PlotPoint { x, y: x, band: None }).into();
        let panels = vec![Panel { name: "".into(), lines: vec![Curve { name: "".into(), points }] }];
        let text = draw(&Chart { panels, ..Chart::new("x", None, ChartKind::Series) }, 40, false);
        assert_eq!(text.lines().count(), ROWS + 2, "{text}");
    }
}
