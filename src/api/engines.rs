//! Telling which engine a job runs on, and why.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use super::System;
use crate::flat::Obstacle;
use crate::monitor::Monitor;
use crate::question::EngineKind;

/// A bit for each engine that a job has used.
#[derive(Default)]
pub(super) struct Engines(AtomicU8);

impl Engines {
    /// The first use of each is told to the monitor.
    pub fn note(&self, engine: EngineKind, obstacle: Option<&Obstacle>, system: &System, monitor: &dyn Monitor) {
        let bit = 1 << engine as u8;
        if self.0.fetch_or(bit, Relaxed) & bit == 0 {
            tell(engine, obstacle, system, monitor);
        }
    }

    /// The slowest of them.
    pub fn used(&self) -> Option<EngineKind> {
        let slowest_first = [EngineKind::Dynamic, EngineKind::Mixed, EngineKind::Flat, EngineKind::Chain];
        slowest_first.into_iter().find(|&engine| self.0.load(Relaxed) >> engine as u8 & 1 == 1)
    }
}

pub(super) fn tell(engine: EngineKind, obstacle: Option<&Obstacle>, system: &System, monitor: &dyn Monitor) {
    monitor.detail(&format!("engine: {}{}", engine.name(), obstacle.map_or_else(String::new, |it| why(it, system))));
}

fn why(obstacle: &Obstacle, system: &System) -> String {
    let sources = &system.sources;
    let place = obstacle.span.map(|span| format!(" ({}:{})", sources.name(span.file), sources.line(span)));
    format!(", because {}{}", obstacle.reason, place.unwrap_or_default())
}
