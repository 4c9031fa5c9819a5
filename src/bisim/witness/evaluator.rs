//! Checks a witness on the two systems themselves, by code that shares nothing with the searches.

use std::collections::{BTreeSet, HashMap};

use super::formula::FormulaId;
use super::*;
use crate::bisim::naive::{Distribution, MarkedAction as NaiveAction, Naive, is_tau};

fn is_named(action: &NaiveAction, name: &str) -> bool {
    name == if matches!(action.1, 0 | 0x8000_0000_0000_0000) {
        action.0.clone()
    } else {
        format!("{}#{}", action.0, action.1)
    }
}

fn value(naive: &Naive, state: usize, name: &str) -> Option<f64> {
    naive.states[state].values.as_ref().map(|values| values[name])
}

struct Evaluator<'a> {
    naive: &'a Naive,
    nodes: &'a [ModalFormula],
    known: HashMap<(FormulaId, usize), bool>,
}

impl Evaluator<'_> {
    fn of_target(&mut self, id: FormulaId, target: &Distribution) -> bool {
        match &self.nodes[id] {
            ModalFormula::And { of } => of.iter().all(|&part| self.of_target(part, target)),
            ModalFormula::Chance { of, at_least, .. } => {
                target.iter().filter(|o| self.of_state(*of, o.0)).map(|o| o.1).sum::<f64>() >= *at_least
            }
            ModalFormula::Not { of } if matches!(self.nodes[*of], ModalFormula::Chance { .. }) => {
                !self.of_target(*of, target)
            }
            _ => target.iter().all(|outcome| self.of_state(id, outcome.0)),
        }
    }

    fn of_state(&mut self, id: FormulaId, s: usize) -> bool {
        if let Some(&truth) = self.known.get(&(id, s)) {
            return truth;
        }
        let naive = self.naive;
        let state = &self.naive.states[s];
        let silently = |s| naive.silently(s, |_| true).into_iter();
        let steps = |s: usize, name: &str| -> Vec<&Distribution> {
            naive.states[s].steps.iter().filter(|step| is_named(&step.0, name)).map(|step| &step.1).collect()
        };
        let united = |target: &Distribution| target.iter().all(|o| naive.class[o.0] == naive.class[target[0].0]);
        let truth = match &self.nodes[id] {
            ModalFormula::True => true,
            ModalFormula::Not { of } => !self.of_state(*of, s),
            ModalFormula::Or { of } => of.iter().any(|&part| self.of_state(part, s)),
            ModalFormula::And { .. } | ModalFormula::Chance { .. } => self.of_target(id, &vec![(s, 1.0)]),
            ModalFormula::Step { action, then } => steps(s, action).into_iter().any(|t| self.of_target(*then, t)),
            ModalFormula::WeakStep { action, then } => {
                silently(s).flat_map(|s| steps(s, action)).any(|t| match united(t) {
                    true => t.iter().flat_map(|o| silently(o.0)).any(|end| self.of_state(*then, end)),
                    false => self.of_target(*then, t),
                })
            }
            ModalFormula::Silently { then } => silently(s).any(|end| self.of_state(*then, end)),
            ModalFormula::MaybeTau { then } => {
                self.of_state(*then, s) || steps(s, "tau").into_iter().any(|t| united(t) && self.of_target(*then, t))
            }
            ModalFormula::Toss { then } => steps(s, "tau").into_iter().any(|t| !united(t) && self.of_target(*then, t)),
            ModalFormula::Rate { action, into, at_least, .. } => {
                let rates = state.rates.iter().filter(|rate| is_named(&rate.0, action) && self.of_state(*into, rate.2));
                rates.map(|rate| rate.1).sum::<f64>() >= *at_least
            }
            ModalFormula::Stable => !state.has_tau(),
            ModalFormula::Delays => !state.rates.is_empty(),
            ModalFormula::Observed => state.values.is_some(),
            ModalFormula::Equals { observable, value: wanted } => value(naive, s, observable) == Some(*wanted),
        };
        self.known.insert((id, s), truth);
        truth
    }
}

pub fn formula_is_true(naive: &Naive, side: Which, nodes: &[ModalFormula]) -> bool {
    let mut evaluator = Evaluator { naive, nodes, known: HashMap::new() };
    [side, side.other()].map(|side| evaluator.of_target(nodes.len() - 1, &naive.starts[side as usize])) == [true, false]
}

/// With the size of the left system, the states must be the ones that the trace names, as `s0`, `s1` and so on.
pub fn trace_is_true(naive: &Naive, trace: &DistinguishingTrace, abstracts: bool, left_size: Option<usize>) -> bool {
    let abstracts = abstracts && trace.difference != Difference::FirstTau;
    let close = |mut states: BTreeSet<usize>| {
        for _ in 0..if abstracts { naive.states.len() } else { 0 } {
            let taus = states.iter().flat_map(|&s| &naive.states[s].steps).filter(|step| is_tau(&step.0));
            states.extend(taus.flat_map(|step| &step.1).map(|outcome| outcome.0).collect::<Vec<_>>());
        }
        states
    };
    let after = |s: usize, step: &TraceStep| -> Vec<usize> {
        match (step, &naive.states[s]) {
            (TraceStep::Action(name), state) => {
                state.steps.iter().filter(|t| is_named(&t.0, name)).flat_map(|t| &t.1).map(|o| o.0).collect()
            }
            (TraceStep::Delay(name), state) => {
                state.rates.iter().filter(|t| is_named(&t.0, name)).map(|t| t.2).collect()
            }
        }
    };
    let [own, others] = [trace.side, trace.side.other()].map(|side| {
        let start = close(naive.starts[side as usize].iter().map(|outcome| outcome.0).collect());
        trace.steps.iter().fold(start, |states, step| close(states.iter().flat_map(|&s| after(s, step)).collect()))
    });
    let [ends, other_ends] = [(trace.side, &trace.way), (trace.side.other(), &trace.other_way)].map(|(side, way)| {
        let start: BTreeSet<usize> = naive.starts[side as usize].iter().map(|outcome| outcome.0).collect();
        way.iter().fold(start, |states, step| states.iter().flat_map(|&s| after(s, step)).collect())
    });
    let comes_to = |s: usize, test: &dyn Fn(usize) -> bool| close([s].into()).into_iter().any(test);
    // Either the state comes to have something that no other has, or it never has what all the others come to have.
    let contrast = |state: usize, has: bool, test: &dyn Fn(usize) -> bool| {
        comes_to(state, test) == has && others.iter().all(|&other| comes_to(other, test) != has)
    };
    let total =
        |s: usize, name: &str| naive.states[s].rates.iter().filter(|t| is_named(&t.0, name)).map(|t| t.1).sum::<f64>();
    let can = |s: usize, name: &str| !after(s, &TraceStep::Action(name.to_owned())).is_empty();
    let differs = |state: usize| match &trace.difference {
        Difference::Action { action, can: has } => {
            contrast(state, *has, &|s| can(s, action)) && (*has || other_ends.iter().any(|&s| can(s, action)))
        }
        Difference::FirstTau => contrast(state, true, &|s| can(s, "tau")),
        Difference::Time { passes } => contrast(state, *passes, &|s| !naive.states[s].has_tau()),
        Difference::Timers { timer, count, others: counts } => {
            let running = |s: usize| total(s, &format!("end of {timer}"));
            running(state) == *count
                && others.iter().all(|&other| comes_to(other, &|s| counts.contains(&running(s))))
                && !counts.contains(count)
        }
        Difference::Passage { action, has } => contrast(state, *has, &|s| total(s, action) > 0.0),
        Difference::Rate { action, rate, others: rates } => {
            let total = |s: usize| total(s, action);
            others.iter().all(|&other| comes_to(other, &|s| rates.contains(&total(s))))
                && if *rate > 0.0 {
                    contrast(state, true, &|s| total(s) == *rate)
                } else {
                    contrast(state, false, &|s| total(s) > 0.0)
                }
        }
        Difference::Observable { name, value: own, others: values } => {
            others.iter().all(|&other| comes_to(other, &|s| values.contains(&value(naive, s, name))))
                && contrast(state, own.is_some(), &|s| {
                    value(naive, s, name).is_some_and(|v| own.is_none_or(|own| own == v))
                })
        }
    };
    let is_end = |state: usize| differs(state) && own.contains(&state) && ends.contains(&state) && !others.is_empty();
    let Some(left_size) = left_size else { return ends.iter().any(|&state| is_end(state)) };
    let number = |name: &String, side: Which| name[1..].parse::<usize>().unwrap() + side as usize * left_size;
    let named_others_run = trace.other_states.iter().all(|name| others.contains(&number(name, trace.side.other())));
    is_end(number(trace.state.as_ref().unwrap(), trace.side))
        && named_others_run
        && others.len() == trace.other_state_count
}

/// Whether a witness of any kind is true of the first two systems.
pub fn is_true(naive: &Naive, witness: &Witness, abstracts: bool) -> bool {
    match &witness.reason {
        Reason::Trace(trace) => trace_is_true(naive, trace, abstracts, None),
        Reason::Formula { side, nodes, .. } => formula_is_true(naive, *side, nodes),
        Reason::Unexplained => false,
    }
}
