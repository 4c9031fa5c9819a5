//! Pictures that need no Graphviz. States at one distance from the start share a row, with a row of labels below it.

use std::io::Write;

use super::canvas::{Canvas, LineKind, TextBlock};
use super::layers::{RowItem, place};
use super::{distributions, label_text, state_text};
use crate::diagnostic::{Error, Result};
use crate::interner::InternMap;
use crate::lts::output::Output;
use crate::lts::{Lts, StateId, Target};
use crate::monitor::Monitor;
use crate::sort::ColdSort;
use crate::{limits, number};

const PADDING: f64 = 6.0;
const ROW_GAP: f64 = 34.0;
const POINT_RADIUS: f64 = 4.0;

pub fn write(lts: &Lts, out: &mut dyn Write, name: &dyn Fn(StateId) -> String, monitor: &dyn Monitor) -> Result<()> {
    let count = lts.transition_count() + distributions(lts).map(|it| lts.support(it).count()).sum::<usize>();
    if count > limits::PICTURE_STEPS {
        let message = format!("a picture can show at most {} steps, and this has {count}", limits::PICTURE_STEPS);
        return Err(Error::limit(message).note("`minimise` may make it smaller; or write `.dot`, for Graphviz"));
    }
    let mut diagram = Diagram::of(lts, name);
    place(&mut diagram.items);
    let mut out = Output::new(out, monitor);
    writeln!(out, "{}", diagram.draw())?;
    out.finish()
}

#[derive(Default)]
struct Diagram {
    items: Vec<RowItem>,
    /// Each with its item, and its text if it is a state.
    nodes: InternMap<Target, (usize, Option<TextBlock>)>,
    arrows: Vec<Arrow>,
}

struct Arrow {
    line: LineKind,
    /// Its source, its label, any further passages, and its target.
    items: Vec<usize>,
    label: TextBlock,
}

/// The labels of the arrows that leave a state or a distribution. Like steps to one target share an arrow.
fn leaving(lts: &Lts, source: Target) -> InternMap<(Target, LineKind), TextBlock> {
    let mut arrows = InternMap::<_, TextBlock>::default();
    let Some(state) = source.state() else {
        for (state, probability) in lts.support(source) {
            arrows
                .entry((state.into(), LineKind::Dotted))
                .or_default()
                .push(&number::exact(number::round(probability, 4)));
        }
        return arrows;
    };
    for step in lts.outgoing(state) {
        let label = lts.labels[step.label];
        let line = if label.timing.is_immediate() { LineKind::Solid } else { LineKind::Dashed };
        arrows.entry((step.target, line)).or_default().push(&label_text(lts, label));
    }
    arrows
}

impl Diagram {
    /// Breadth first.
    fn of(lts: &Lts, name: &dyn Fn(StateId) -> String) -> Self {
        let mut diagram = Self::default();
        let text_of = |state: StateId| {
            let mut text = TextBlock::default();
            text.push(&state_text(lts, state, &name(state)));
            text
        };
        diagram.node(lts.initial, 0, &text_of);
        let mut next = 0;
        while let Some((&source, &(from, _))) = diagram.nodes.get_index(next) {
            for ((target, line), label) in leaving(lts, source) {
                let to = diagram.node(target, diagram.items[from].row + 2, &text_of);
                diagram.connect([from, to], line, label);
            }
            next += 1;
        }
        diagram
    }

    fn item(&mut self, row: usize, reach: [f64; 2], height: f64) -> usize {
        self.items.push(RowItem { row, x: 0.0, reach, height, links: Vec::new() });
        self.items.len() - 1
    }

    /// Its item, which goes in this `row` if it is new.
    fn node(&mut self, target: Target, row: usize, text_of: &dyn Fn(StateId) -> TextBlock) -> usize {
        if let Some(&(known, _)) = self.nodes.get(&target) {
            return known;
        }
        let text = target.state().map(text_of);
        let item = match &text {
            Some(text) => self.item(row, [text.width().max(32.0) / 2.0 + PADDING; 2], text.height() + 2.0 * PADDING),
            None => self.item(row, [POINT_RADIUS; 2], 2.0 * POINT_RADIUS),
        };
        self.nodes.insert(target, (item, text));
        item
    }

    /// An arrow within a row turns round above its label. Any other passes on the right of it.
    fn connect(&mut self, [from, to]: [usize; 2], line: LineKind, label: TextBlock) {
        let [start, end] = [from, to].map(|item| self.items[item].row);
        let reach = if start == end { [label.width().max(24.0) / 2.0; 2] } else { [label.width() + PADDING, 0.0] };
        let mut items = vec![from, self.item(if end < start { start - 1 } else { start + 1 }, reach, label.height())];
        items.extend((end + 1..start.saturating_sub(1)).rev().map(|row| self.item(row, [0.0; 2], 0.0)));
        items.push(to);
        for pair in items.windows(2) {
            self.items[pair[0]].links.push(pair[1]);
            self.items[pair[1]].links.push(pair[0]);
        }
        self.arrows.push(Arrow { line, items, label });
    }

    /// For each arrow, the `x` at which it leaves and that at which it arrives. Those on one side of a box are spread.
    fn ports(&self) -> Vec<[f64; 2]> {
        let mut sides = InternMap::<(usize, bool), Vec<(f64, usize, usize)>>::default();
        for (index, Arrow { items, .. }) in self.arrows.iter().enumerate() {
            let last = items.len() - 1;
            for (end, (node, next)) in [(items[0], items[1]), (items[last], items[last - 1])].into_iter().enumerate() {
                let is_below = self.items[next].row > self.items[node].row;
                sides.entry((node, is_below)).or_default().push((self.items[next].x, index, end));
            }
        }
        let mut ports = vec![[0.0; 2]; self.arrows.len()];
        for ((node, _), mut ends) in sides {
            ends.cold_sort_by(|a, b| a.0.total_cmp(&b.0));
            let RowItem { x, reach: [half, _], .. } = self.items[node];
            let pitch = (2.0 * (half - POINT_RADIUS) / ends.len() as f64).min(24.0);
            for (rank, &(_, index, end)) in ends.iter().enumerate() {
                ports[index][end] = x + pitch * (rank as f64 - (ends.len() - 1) as f64 / 2.0);
            }
        }
        ports
    }

    fn draw(mut self) -> String {
        let left = self.items.iter().map(|item| item.x - item.reach[0]).fold(f64::INFINITY, f64::min);
        self.items.iter_mut().for_each(|item| item.x += 2.0 * PADDING - left);
        let width = self.items.iter().map(|item| item.x + item.reach[1]).fold(0.0, f64::max) + 2.0 * PADDING;
        let rows = Rows::of(&self.items);
        let mut canvas = Canvas::default();
        for (item, text) in self.nodes.values() {
            let RowItem { row, x, reach, height, .. } = self.items[*item];
            let centre = [x, rows.middle(row)];
            match text {
                Some(text) => {
                    canvas.state(centre, [2.0 * reach[0], height]);
                    canvas.text(centre, text);
                }
                None => canvas.point(centre, POINT_RADIUS),
            }
        }
        let first = &self.items[0];
        canvas.arrow(&curve(&[[first.x, PADDING], [first.x, rows.0[0][0]]]), LineKind::Solid);
        self.arrows
            .iter()
            .zip(self.ports())
            .for_each(|(arrow, ports)| self.draw_arrow(arrow, ports, &rows, &mut canvas));
        canvas.finish([width, rows.0[rows.0.len() - 1][1] + 2.0 * PADDING])
    }

    fn draw_arrow(
        &self,
        Arrow { line, items, label }: &Arrow,
        [start, end]: [f64; 2],
        rows: &Rows,
        canvas: &mut Canvas,
    ) {
        let [from, at, to] = [0, 1, items.len() - 1].map(|place| &self.items[items[place]]);
        let edge = |node: &RowItem, side: f64| rows.middle(node.row) + side * node.height / 2.0;
        if from.row == to.row {
            let [bottom, turn] = [rows.0[from.row][1], rows.0[at.row][0]];
            let swing = (0.6 * at.reach[0]).max(14.0) * if start < end { 1.0 } else { -1.0 };
            let mut points = curve(&[[start, edge(from, 1.0)], [start, bottom]]);
            points.extend([[start, turn - 12.0], [at.x - swing, turn], [at.x, turn]]);
            points.extend([[at.x + swing, turn], [end, turn - 12.0]]);
            points.extend(curve(&[[end, bottom], [end, edge(to, 1.0)]]));
            canvas.arrow(&points, *line);
            return canvas.text([at.x, turn + 2.0 + label.height() / 2.0], label);
        }
        let side = if to.row > from.row { 1.0 } else { -1.0 };
        let across = |row: usize| if side > 0.0 { rows.0[row] } else { [rows.0[row][1], rows.0[row][0]] };
        let mut points = vec![[start, edge(from, side)], [start, across(from.row)[1]]];
        for passage in items[1..items.len() - 1].iter().map(|&item| &self.items[item]) {
            points.extend(across(passage.row).map(|y| [passage.x, y]));
        }
        points.extend([[end, across(to.row)[0]], [end, edge(to, -side)]]);
        canvas.arrow(&curve(&points), *line);
        canvas.text([at.x - (label.width() + PADDING) / 2.0, rows.middle(at.row)], label);
    }
}

/// The top and the bottom of each.
struct Rows(Vec<[f64; 2]>);

impl Rows {
    fn of(items: &[RowItem]) -> Self {
        let mut heights = vec![0.0f64; items.iter().map(|item| item.row + 1).max().unwrap_or(0)];
        items.iter().for_each(|item| heights[item.row] = heights[item.row].max(item.height));
        let mut bottom = 0.0;
        let stack = |height: f64| {
            bottom += ROW_GAP + height;
            [bottom - height, bottom]
        };
        Self(heights.into_iter().map(stack).collect())
    }

    fn middle(&self, row: usize) -> f64 {
        self.0[row][0].midpoint(self.0[row][1])
    }
}

/// A smooth line that passes each point vertically.
fn curve(points: &[[f64; 2]]) -> Vec<[f64; 2]> {
    let piece = |pair: &[[f64; 2]]| {
        let middle = pair[0][1].midpoint(pair[1][1]);
        [[pair[0][0], middle], [pair[1][0], middle], pair[1]]
    };
    let moves = |pair: &&[[f64; 2]]| (pair[0][0] - pair[1][0]).abs() + (pair[0][1] - pair[1][1]).abs() > 0.2;
    [points[0]].into_iter().chain(points.windows(2).filter(moves).flat_map(piece)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::diagnostic::ErrorKind;
    use crate::lts::samples::Sketch;
    use crate::monitor::Unwatched;

    fn drawn(sketch: &Sketch) -> Result<String> {
        let mut text = Vec::new();
        write(&sketch.build(), &mut text, &|state| format!("P({})", state.0), &Unwatched)?;
        Ok(String::from_utf8(text).unwrap())
    }

    #[test]
    fn every_state_and_step_is_drawn_and_text_stays_text() {
        let sketch = Sketch { values: vec![1.0, 2.0], ..Sketch::parse("0 <a>&b 0:0.25 1:0.75, 1 b@2 0, 1 0.5 1") };
        let svg = drawn(&sketch).unwrap();
        let counts = ["<rect class", "<circle", "<path class=\"solid", "<path class=\"dashed", "<path class=\"dotted"];
        assert_eq!(counts.map(|tag| svg.matches(tag).count()), [2, 1, 2, 2, 2], "{svg}");
        for text in ["P(0)", "x = 2", "&lt;a&gt;&amp;b", "b, 2", "0.5", "0.25", "0.75"] {
            assert!(svg.contains(&format!(">{text}</text>")), "{text}: {svg}");
        }
    }

    #[test]
    fn steps_between_the_same_states_share_an_arrow() {
        let svg = drawn(&Sketch::parse("0 a 0, 0 b 0, 0 c 1, 0 d 1, 0 2 1")).unwrap();
        assert_eq!(["<path", "<text"].map(|tag| svg.matches(tag).count()), [4, 7], "{svg}");
    }

    #[test]
    fn an_arrow_has_room_in_each_row_that_it_passes() {
        let lts = Sketch::parse("0 a 1, 0 b 2, 1 c 2, 1 d 3, 3 e 0, 3 f 3").build();
        let diagram = Diagram::of(&lts, &|state| state.0.to_string());
        let rows = |arrow: &Arrow| arrow.items.iter().map(|&item| diagram.items[item].row).collect::<Vec<_>>();
        let expected: [&[usize]; 6] = [&[0, 1, 2], &[0, 1, 2], &[2, 3, 2], &[2, 3, 4], &[4, 3, 2, 1, 0], &[4, 5, 4]];
        assert_eq!(diagram.arrows.iter().map(rows).collect::<Vec<_>>(), expected);
    }

    #[test]
    fn a_large_system_is_refused() {
        let ring = |size: usize| (0..size).map(|n| format!("{n} a {}", (n + 1) % size)).collect::<Vec<_>>().join(", ");
        assert_eq!(drawn(&Sketch::parse(&ring(20))).unwrap().matches("<rect class").count(), 20);
        assert_eq!(drawn(&Sketch::parse(&ring(limits::PICTURE_STEPS + 1))).unwrap_err().kind(), ErrorKind::Limit);
    }
}
