//! What to draw of an experiment's results.

use std::collections::BTreeSet;

use super::plot::{Chart, ChartKind, Curve, Panel, PlotPoint};
use super::terminal::Terminal;
use crate::api::experiment::ModelInstance;
use crate::api::{Error, Result, Series, Simulation};
use crate::distribution::Distribution;
use crate::number;
use crate::question::Method;
use crate::sort::ColdSort;

/// A measure's name, its value, and the two ends of its interval.
pub type Measurement<'a> = (&'a str, f64, [f64; 2]);

/// One panel for each measure, against the swept number that has the most values. Other constants get a line each.
pub fn of_measures<'a, T>(
    results: &'a [(ModelInstance, T)],
    measurements: impl Fn(&'a T) -> Vec<Measurement<'a>>,
    band: Option<String>,
) -> Result<Chart> {
    let place = |instance: &ModelInstance, axis: &str| instance.swept().find(|(name, _)| *name == axis)?.1.as_f64();
    let spread = |axis: &str| {
        let places = results.iter().map(|(instance, _)| place(instance, axis).map(f64::to_bits));
        places.collect::<Option<BTreeSet<_>>>().map_or(0, |places| places.len())
    };
    let swept = results.first().into_iter().flat_map(|(instance, _)| instance.swept()).map(|(name, _)| name);
    let Some(axis) = swept.filter(|name| spread(name) > 0).min_by_key(|name| std::cmp::Reverse(spread(name))) else {
        return Err(Error::input("`--plot` draws measures against a number").note("sweep one, as in `-D K=1..10`"));
    };
    let mut chart = Chart::new(axis, band, ChartKind::Sweep);
    for (instance, outcome) in results {
        let x = place(instance, axis).expect("the axis is a number in every instance");
        for (name, y, band) in measurements(outcome) {
            chart.line(name, &instance.describe(Some(axis))).points.push(PlotPoint { x, y, band: Some(band) });
        }
    }
    let lines = chart.panels.iter_mut().flat_map(|panel| &mut panel.lines);
    lines.for_each(|line| line.points.cold_sort_by(|a, b| a.x.total_cmp(&b.x)));
    Ok(chart)
}

/// All observables in one panel. With several instances, one panel for each observable and one line for each instance.
pub fn of_series(results: &[(ModelInstance, Simulation)]) -> Chart {
    let first = results.first().map(|(_, simulation)| simulation);
    let (band, kind) = match first.and_then(|it| it.series.first()) {
        Some(Series { percentiles, .. }) if !percentiles.is_empty() => {
            let [low, high] = [0, percentiles.len() - 1].map(|at| number::exact(percentiles[at].0));
            let middle = if percentiles.iter().any(|it| it.0 == 50.0) { "median" } else { "mean" };
            (Some(format!("percentiles {low} to {high}, around the {middle}")), ChartKind::Percentiles)
        }
        Some(Series { deviations: Some(_), .. }) => {
            (Some("mean ± one standard deviation".to_owned()), ChartKind::Series)
        }
        _ if first.is_some_and(|it| it.run_numbers.is_some() && it.runs > 1) => (None, ChartKind::Runs),
        _ => (None, ChartKind::Series),
    };
    let method = first.map(|it| it.method).filter(|&method| method != Method::Exact);
    let axis = method.map_or("time".to_owned(), |method| format!("time (approximate: {})", method.name()));
    let mut chart = Chart::new(&axis, band, kind);
    for (instance, simulation) in results {
        for Series { name, values, deviations, percentiles } in &simulation.series {
            let values = percentiles.iter().find(|it| it.0 == 50.0).map_or(values, |median| &median.1);
            let line = match simulation.series.len() {
                2.. if results.len() == 1 => chart.line("value", name),
                _ if results.len() == 1 => chart.line(name, name),
                _ => chart.line(name, &instance.describe(None)),
            };
            line.points.extend(simulation.times.iter().zip(values).enumerate().map(|(row, (&x, &y))| PlotPoint {
                x,
                y,
                band: match percentiles.first().zip(percentiles.last()) {
                    Some((low, high)) => Some([low.1[row], high.1[row]]),
                    None => deviations.as_ref().map(|deviations| [y - deviations[row], y + deviations[row]]),
                },
            }));
        }
    }
    chart
}

/// One histogram for each instance, if the results have distributions. The wide classes at the ends are left out.
pub fn of_distributions<'a, T>(
    results: &'a [(ModelInstance, T)],
    distribution: impl Fn(&'a T) -> Option<&'a Distribution>,
) -> Option<Chart> {
    let mut chart = Chart::new(&distribution(&results.first()?.1)?.name, None, ChartKind::Histogram);
    for (instance, result) in results {
        let classes: Vec<_> = distribution(result)?.classes.iter().filter(|class| class.to.is_finite()).collect();
        let mut gaps: Vec<f64> = classes.windows(2).map(|pair| pair[1].to - pair[0].to).collect();
        gaps.cold_sort_by(f64::total_cmp);
        let are_values = 2 * classes.iter().filter(|class| class.from == class.to).count() > classes.len();
        let width = gaps.get(if are_values { 0 } else { gaps.len() / 2 }).copied().unwrap_or(1.0);
        // The bars of several instances can differ in width, so their areas are compared.
        let is_density = results.len() > 1;
        let name = if is_density { "probability per unit" } else { "probability" };
        let line = chart.line(name, &instance.describe(None));
        for class in classes.into_iter().filter(|class| class.to - class.from <= width) {
            let end = if are_values { class.to + width / 2.0 } else { (class.to / width).ceil() * width };
            let y = class.probability / if is_density { width } else { 1.0 };
            let corners = [(end - width, 0.0), (end - width, y), (end, y), (end, 0.0)];
            let touches = line.points.last().is_some_and(|last| (last.x - corners[0].0).abs() < 1e-6 * width);
            line.points.truncate(line.points.len() - usize::from(touches));
            let point = |&(x, y): &(f64, f64)| PlotPoint { x, y, band: Some([0.0, y]) };
            line.points.extend(corners[usize::from(touches)..].iter().map(point));
        }
    }
    Some(chart)
}

impl Chart {
    pub fn new(axis: &str, band: Option<String>, kind: ChartKind) -> Self {
        Self { axis: axis.to_owned(), panels: Vec::new(), band, kind, log: [false; 2] }
    }

    /// With the axes logarithmic that were asked to be. So is that of a sweep whose points are better spread that way.
    pub fn with_axes(mut self, mut log: [bool; 2], terminal: &Terminal) -> Self {
        let points = self.panels.first().map_or(&[][..], |panel| &panel.lines[0].points);
        if let (ChartKind::Sweep, [first, _, .., last]) = (self.kind, points) {
            log[0] |= first.x > 0.0 && last.x >= 100.0 * first.x && points[points.len() / 2].x < last.x / 5.0;
        }
        let mut has_lost_values = false;
        for panel in &mut self.panels {
            let heights = panel.lines.iter().flat_map(|line| &line.points).map(|point| point.y);
            let floor = heights.filter(|&y| y > 0.0).fold(f64::INFINITY, f64::min) / 2.0;
            for point in panel.lines.iter_mut().flat_map(|line| &mut line.points) {
                if log[0] {
                    point.x = point.x.log10();
                }
                if log[1] {
                    point.band = point.band.map(|ends| ends.map(|y| if y > 0.0 { y } else { floor }.log10()));
                    has_lost_values |= self.kind != ChartKind::Histogram && point.y <= 0.0;
                    point.y = if self.kind == ChartKind::Histogram { point.y.max(floor) } else { point.y }.log10();
                }
            }
        }
        if has_lost_values {
            terminal.remark("note: a logarithmic axis leaves out the values that are not positive");
        }
        Self { log, ..self }
    }

    /// Found by its name and that of its panel, or else added.
    fn line(&mut self, panel: &str, line: &str) -> &mut Curve {
        let new_panel = || Panel { name: panel.to_owned(), lines: Vec::new() };
        let panel = find_or_add(&mut self.panels, |it| it.name == panel, new_panel);
        find_or_add(&mut panel.lines, |it| it.name == line, || Curve { name: line.to_owned(), points: Vec::new() })
    }
}

fn find_or_add<T>(items: &mut Vec<T>, is_it: impl Fn(&T) -> bool, new: impl FnOnce() -> T) -> &mut T {
    let at = items.iter().position(is_it).unwrap_or(items.len());
    items.extend((at == items.len()).then(new));
    &mut items[at]
}
