//! The immediate commands that are enabled, of which there are mostly none or one.

use rand::RngExt;

use crate::pace::{Foremost, Precedence};
use crate::random::Rng;

/// No weight counts for more, so that no total is infinite.
const HEAVIEST: f64 = 1e290;
/// Up to this many are simply gone through.
const FEW: usize = 8;

#[derive(Clone, Copy)]
struct EnabledEntry {
    command: u32,
    weight: f64,
}

pub struct Enabled {
    entries: Vec<EnabledEntry>,
    /// By command: one more than its place among the entries, or 0.
    places: Vec<u32>,
    /// No entry weighs more.
    ceiling: f64,
}

impl Enabled {
    pub fn new(commands: usize) -> Self {
        Self { entries: Vec::new(), places: vec![0; commands], ceiling: 0.0 }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    /// For machine code, which tells by them whether a command is enabled.
    #[cfg(feature = "jit")]
    #[inline(always)]
    pub fn places(&self) -> *const u32 {
        self.places.as_ptr()
    }

    pub fn total(&self) -> f64 {
        self.entries.iter().map(|entry| entry.weight).sum()
    }

    pub fn clear(&mut self) {
        self.entries.drain(..).for_each(|entry| self.places[entry.command as usize] = 0);
        self.ceiling = 0.0;
    }

    #[inline(always)]
    pub fn set(&mut self, command: u32, weight: f64) {
        let place = self.places[command as usize] as usize;
        if weight > 0.0 {
            let weight = if weight < HEAVIEST { weight } else { HEAVIEST };
            self.ceiling = if weight > self.ceiling { weight } else { self.ceiling };
            if place > 0 {
                self.entries[place - 1].weight = weight;
            } else {
                self.entries.push(EnabledEntry { command, weight });
                self.places[command as usize] = self.entries.len() as u32;
            }
        } else if place > 0 {
            self.entries.swap_remove(place - 1);
            if let Some(moved) = self.entries.get(place - 1) {
                self.places[moved.command as usize] = place as u32;
            }
            self.places[command as usize] = 0;
        }
    }

    /// `precedences` has that of each command.
    pub fn foremost(&self, precedences: &[Precedence]) -> Foremost {
        let precedence = self.entries.iter().map(|entry| precedences[entry.command as usize]).max().unwrap_or_default();
        Foremost { precedence, weight: self.at(precedence, precedences).map(|entry| entry.weight).sum() }
    }

    fn at<'a>(
        &'a self,
        precedence: Precedence,
        precedences: &'a [Precedence],
    ) -> impl Iterator<Item = &'a EnabledEntry> {
        self.entries.iter().filter(move |entry| precedences[entry.command as usize] == precedence)
    }

    /// One of the foremost, in proportion to its weight, and whether there were others.
    pub fn pick_foremost(&self, foremost: Foremost, precedences: &[Precedence], rng: &mut Rng) -> (u32, bool) {
        let mut entries = self.at(foremost.precedence, precedences).peekable();
        let mut picked = entries.next().expect("some command is enabled");
        let has_rivals = entries.peek().is_some();
        let mut left = if has_rivals { rng.random::<f64>() * foremost.weight } else { 0.0 };
        for entry in entries {
            left -= picked.weight;
            if left < 0.0 {
                break;
            }
            picked = entry;
        }
        (picked.command, has_rivals)
    }

    /// One of them, in proportion to its weight.
    #[inline(always)]
    pub fn pick(&mut self, rng: &mut Rng) -> u32 {
        match self.entries[..] {
            [only] => only.command,
            _ => self.choose(rng),
        }
    }

    /// Among many, by rejection for as long as that is quicker than going through them.
    fn choose(&mut self, rng: &mut Rng) -> u32 {
        let count = self.entries.len();
        for _ in (0..count / 2).filter(|_| count > FEW) {
            let entry = self.entries[rng.random_range(0..count as u32) as usize];
            if rng.random::<f64>() * self.ceiling < entry.weight {
                return entry.command;
            }
        }
        self.ceiling = self.entries.iter().map(|entry| entry.weight).fold(0.0, f64::max);
        let mut left = rng.random::<f64>() * self.total();
        let passed = self.entries[..count - 1].iter().take_while(|entry| {
            left -= entry.weight;
            left >= 0.0
        });
        self.entries[passed.count()].command
    }
}
