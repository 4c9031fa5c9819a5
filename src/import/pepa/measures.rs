//! What PEPA's tools report: the population of each component, and the throughput of each action.

use super::Fallible;
use super::lower::PepaLowering;
use super::tree::{PASSIVE, PepaDefinition, PepaTerm};
use crate::diagnostic::Diagnostic;
use crate::import::build::{At, as_value, commented, uncounted};
use crate::limits;
use crate::syntax::{Action, Declaration, DeclarationKind, Name, Prefix, StepKind, SyncKind, SyncList, Term};

pub struct MeasuredSystem {
    pub system: Declaration,
    /// The observables and measures, and what they need.
    pub additions: Vec<Declaration>,
    pub warnings: Vec<Diagnostic>,
}

impl<'a> PepaLowering<'a> {
    pub fn measured_system(&mut self, written: &'a PepaTerm) -> Fallible<MeasuredSystem> {
        let mut system = self.term(written)?;
        let shown = self.alphabets.of(written);
        let mut actions: Vec<Name> = shown.iter().map(|(action, span)| Name::new(action, *span)).collect();
        actions.sort_by(|a, b| a.text.cmp(&b.text));
        let warnings = actions.get(limits::COUNTERS).map(|first| uncounted("actions", first)).into_iter().collect();
        actions.truncate(limits::COUNTERS);

        let mut additions = Vec::new();
        let mut throughputs = Vec::new();
        for name in &actions {
            let mut counted = self.action(name);
            if self.alphabets.hidden.contains(&name.text) {
                let mut alias = format!("{} shown", name.text);
                while shown.contains_key(&*alias) || self.alphabets.hidden.contains(&*alias) {
                    alias.push('_');
                }
                let alias = self.action(&Name::new(&alias, name.span));
                system = self.probed(system, [std::mem::replace(&mut counted, alias.clone()), alias], &mut additions);
            }
            let at = At(name.span);
            throughputs.push(at.measure("throughput", &name.text, at.call("throughput", vec![as_value(counted)])));
        }

        let mut populations = Vec::new();
        for PepaDefinition { name, .. } in &self.model.processes {
            let process = &self.processes[&*name.text];
            let at = At(name.span);
            let count = || at.call("count", vec![at.var(&process.name)]);
            if process.is_sequential {
                additions.push(at.observe(&name.text, count()));
                populations.push(at.measure("population", &name.text, at.call("longrun", vec![count()])));
            }
        }
        additions.extend(throughputs.into_iter().chain(populations));
        Ok(MeasuredSystem { system: At(written.span).declare(DeclarationKind::System(system)), additions, warnings })
    }

    /// `throughput` counts an action also where it is hidden. So a passive partner of the whole system counts the
    /// others, by an alias.
    fn probed(&mut self, system: Term, [action, alias]: [Action; 2], additions: &mut Vec<Declaration>) -> Term {
        let at = At(action.span);
        let name = self.names.fresh(&format!("Probe_{}", action.name.text));
        let probe = at.process(
            &name,
            Vec::new(),
            at.prefix(Prefix::Timed(alias.clone(), at.var(PASSIVE)), at.run(&name, Vec::new())),
        );
        additions.push(commented(probe, "It counts the action where that is not hidden."));
        let renamed = at.step(StepKind::Rename(vec![(alias, action.clone())]), at.run(&name, Vec::new()));
        system.synchronised(SyncList { kind: SyncKind::Cooperation, actions: vec![action] }, renamed)
    }
}
