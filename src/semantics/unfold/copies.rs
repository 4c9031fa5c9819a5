//! Unfolding `n of T`, so that equal copies are counted and not listed.

use rustc_hash::FxHashMap;

use super::{Effect, Place, Unfolding};
use crate::diagnostic::{Error, Result};
use crate::model::{Expr, Frame, Name, TermId, Value};
use crate::semantics::congruence::{Bag, population};
use crate::semantics::{Form, Process};

impl Unfolding<'_> {
    pub(super) fn copies(&mut self, count: &Expr, body: TermId, frame: &mut Frame, place: Place) -> Result<Process> {
        let mut left = match self.model.eval(count, frame)? {
            Value::Int(n) if n >= 0 => population(Some(n as u64)).map_err(|error| error.at(count.span))?,
            other => {
                let value = format!("its value is {}", self.model.show(&other));
                return Err(Error::input("the number of copies is negative").label(count.span, value));
            }
        };
        let mut bag = Bag::default();
        let mut kinds = FxHashMap::default();
        while left > 0 {
            let first_name = self.fresh;
            let first_effect = self.effects.len();
            let chances = self.chances;
            let copy = self.term(body, frame, place)?;
            let effects = &mut self.effects[first_effect..];
            // A node or a clock belongs to the state, and so sets its copy apart.
            if effects.iter().any(|effect| !matches!(effect, Effect::Fact(..))) {
                bag.add(copy, 1)?;
                left -= 1;
                continue;
            }
            let alike = if self.chances == chances { left } else { 1 };
            for effect in effects {
                if let Effect::Fact(_, _, copies) = effect {
                    *copies = population(copies.checked_mul(alike))?;
                }
            }
            let copy = if self.fresh == first_name { copy } else { restricted(copy, first_name, &mut kinds) };
            bag.add(copy, alike)?;
            left -= alike;
        }
        Ok(Form::Parallel(bag.members).into())
    }
}

/// A copy that binds the names from `first` on. `kinds` makes copies equal that differ only in those names.
fn restricted(copy: Process, first: u32, kinds: &mut FxHashMap<Process, Process>) -> Process {
    let own = |name: &Name| name.id >= first;
    let kind = copy.map_names(&mut |name| if own(&name) { Name { id: !(name.id - first), ..name } } else { name });
    let bind = || match copy.names().into_iter().filter(own).collect::<Vec<_>>() {
        names if names.is_empty() => copy.clone(),
        names => Form::Restrict(names, copy.clone()).into(),
    };
    kinds.entry(kind).or_insert_with(bind).clone()
}
