//! The distribution of a random variable, as a table of classes.

/// A variable with no more values than this has a class for each.
pub const MOST_VALUES: usize = 200;
/// So much of the probability at either end may be left to one wide class.
pub const TAIL: f64 = 1e-3;
/// The rest is cut into at least about so many classes, and at most twice as many.
const CLASSES: f64 = 32.0;

#[derive(Clone, Debug, PartialEq)]
pub struct Distribution {
    /// Of the measure.
    pub name: String,
    pub classes: Vec<Class>,
}

/// The values from `from` to `to` that are not in the class before.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Class {
    pub from: f64,
    pub to: f64,
    pub probability: f64,
    /// Of this class and those before it.
    pub cumulative: f64,
    /// How far below and above that the truth may be.
    pub accuracy: [f64; 2],
}

/// The ends of classes that hold `all` values, and are of one width across their `bulk`. The width is a power of two,
/// so that no bin of a histogram lies across an end.
pub fn ends(all: [f64; 2], bulk: [f64; 2], are_whole: bool) -> Vec<[f64; 2]> {
    let size = bulk[0].abs().max(bulk[1].abs());
    let least = if are_whole { 1.0 } else { f64::MIN_POSITIVE }.max(16.0 * f64::EPSILON * size);
    let width = 2f64.powf((bulk[1] / CLASSES - bulk[0] / CLASSES).max(least).log2().floor());
    let [first, last] = [(bulk[0] / width).floor(), (bulk[1] / width).ceil()];
    let after = |end: f64| if are_whole { end + 1.0 } else { end };
    let mut ends = Vec::from_iter((all[0] <= first * width).then_some([all[0], first * width + 0.0]));
    ends.extend((0..(last - first) as usize).map(|k| first + k as f64).map(|k| [after(k * width), (k + 1.0) * width]));
    ends.extend((all[1] > last * width).then_some([after(last * width), all[1]]));
    ends
}

#[test]
fn classes_cover_all_values_and_give_an_atom_at_the_start_its_own() {
    let waits = ends([0.0, 30.0], [0.0, 13.3], false);
    assert_eq!((waits[0], waits[1], waits[waits.len() - 1]), ([0.0, 0.0], [0.0, 0.25], [13.5, 30.0]));
    assert!(waits.windows(2).all(|pair| pair[0][1] == pair[1][0]));
    let counts = ends([3.0, 1000.0], [101.0, 400.0], true);
    assert_eq!((counts[0], counts[1], counts[counts.len() - 1]), ([3.0, 96.0], [97.0, 104.0], [401.0, 1000.0]));
}
