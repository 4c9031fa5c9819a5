//! What to draw of an experiment's results.

use std::collections::BTreeSet;

use super::plot::{Chart, Curve, Panel, PlotPoint};
use crate::api::experiment::ModelInstance;
use crate::api::{Error, Result, Series, Simulation};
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
    let mut chart = Chart { axis: axis.clone(), panels: Vec::new(), band, marks: true };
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
    let several_runs = results.iter().any(|(_, simulation)| simulation.runs > 1);
    let band = several_runs.then(|| "mean ± one standard deviation".to_owned());
    let mut chart = Chart { axis: "time".to_owned(), panels: Vec::new(), band, marks: false };
    for (instance, simulation) in results {
        for Series { name, values, deviations } in &simulation.series {
            let line = match simulation.series.len() {
                2.. if results.len() == 1 => chart.line("value", name),
                _ if results.len() == 1 => chart.line(name, name),
                _ => chart.line(name, &instance.describe(None)),
            };
            line.points.extend(simulation.times.iter().zip(values).enumerate().map(|(row, (&x, &y))| PlotPoint {
                x,
                y,
                band: deviations.as_ref().map(|deviations| [y - deviations[row], y + deviations[row]]),
            }));
        }
    }
    chart
}

impl Chart {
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
