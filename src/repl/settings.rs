//! What `:set` changes.

use crate::diagnostic::{Error, Result};
use crate::question::Equivalence;

pub const NAMES: [&str; 5] = ["closed", "relation", "seed", "steps", "width"];

#[derive(Clone, PartialEq)]
pub struct SessionSettings {
    pub closed: bool,
    pub relation: Equivalence,
    pub seed: Option<u64>,
    /// How many steps a listing shows.
    pub steps: usize,
    /// Of a line, instead of the terminal's.
    pub width: Option<usize>,
}

impl Default for SessionSettings {
    fn default() -> Self {
        Self { closed: false, relation: Equivalence::default(), seed: None, steps: 30, width: None }
    }
}

impl SessionSettings {
    /// `name` is one of [`NAMES`].
    pub fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let wants = |what: &str| Error::input(format!("`{name}` takes {what}"));
        let number = |least: usize| value.parse().ok().filter(|n| (least..=10_000).contains(n));
        match (name, value) {
            ("closed", "on" | "true" | "") => self.closed = true,
            ("closed", "off" | "false") => self.closed = false,
            ("closed", _) => return Err(wants("`on` or `off`")),
            ("relation", _) => {
                let relations = Equivalence::all().map(Equivalence::name).collect::<Vec<_>>().join("`, `");
                self.relation = Equivalence::named(value).ok_or_else(|| wants(&format!("one of `{relations}`")))?;
            }
            ("seed", "auto") => self.seed = None,
            ("seed", _) => self.seed = Some(value.parse().map_err(|_| wants("a whole number or `auto`"))?),
            ("steps", _) => self.steps = number(1).ok_or_else(|| wants("a whole number from 1 to 10000"))?,
            (_, "auto") => self.width = None,
            _ => self.width = Some(number(40).ok_or_else(|| wants("a whole number from 40 to 10000, or `auto`"))?),
        }
        Ok(())
    }

    pub fn show(&self) -> String {
        let auto = |value: Option<String>| value.unwrap_or("auto".to_owned());
        let rows = [
            ((if self.closed { "on" } else { "off" }).to_owned(), "whether visible actions are urgent"),
            (self.relation.name().to_owned(), "of :minimise and :equiv"),
            (auto(self.seed.map(|seed| seed.to_string())), "of random steps, :simulate and :estimate"),
            (self.steps.to_string(), "how many steps are listed"),
            (auto(self.width.map(|width| width.to_string())), "of a line"),
        ];
        NAMES.iter().zip(rows).map(|(name, (value, meaning))| format!("  {name:9} {value:11} {meaning}\n")).collect()
    }
}
