//! Modal formulas as the user sees them.

use rustc_hash::FxHashMap;
use serde::Serialize;

use super::distinguish::{TRUE, VertexFormula};
use super::game::MoveKind;
use super::{TraceStep, Turn, Which, WitnessContext};
use crate::bisim::Equivalence;
use crate::bisim::tolerance::agree;
use crate::interner::Interner;
use crate::syntax::{argument_label, modal_label};
use crate::{limits, number};

/// A place in the list of a formula's nodes.
pub type FormulaId = usize;

/// One node of a formula. `Chance`, its negation and `And` speak of a distribution as a whole. Any other formula holds
/// of a distribution if it holds of all its states.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "op", rename_all = "snake_case")]
pub enum ModalFormula {
    True,
    Not {
        of: FormulaId,
    },
    And {
        of: Vec<FormulaId>,
    },
    Or {
        of: Vec<FormulaId>,
    },
    /// `<a>F`: one step.
    Step {
        action: String,
        then: FormulaId,
    },
    /// `<<a>>F`: one step, with silent ones before it, and after it unless it leads to a distribution over classes.
    WeakStep {
        action: String,
        then: FormulaId,
    },
    /// `<<>>F`: any number of silent steps.
    Silently {
        then: FormulaId,
    },
    /// `<tau?>F`: one silent step or none.
    MaybeTau {
        then: FormulaId,
    },
    /// `<prob>F`: a `tau` to a distribution over classes.
    Toss {
        then: FormulaId,
    },
    /// `rate(a, F) >= r`. `against` is the rate of the state that this was first told apart from.
    Rate {
        action: String,
        into: FormulaId,
        at_least: f64,
        against: f64,
    },
    /// `prob(F) >= p`.
    Chance {
        of: FormulaId,
        at_least: f64,
        against: f64,
    },
    /// There is no `tau`.
    Stable,
    /// There is a rate.
    Delays,
    /// Observables are read here.
    Observed,
    Equals {
        observable: String,
        value: f64,
    },
}

impl ModalFormula {
    pub fn parts(&self) -> &[FormulaId] {
        use ModalFormula::*;
        match self {
            And { of } | Or { of } => of,
            Not { of } | Chance { of, .. } | Rate { into: of, .. } => std::slice::from_ref(of),
            Step { then, .. } | WeakStep { then, .. } | Silently { then } | MaybeTau { then } | Toss { then } => {
                std::slice::from_ref(then)
            }
            True | Stable | Delays | Observed | Equals { .. } => &[],
        }
    }
}

/// A way to the difference that a formula shows. The side of which a part holds takes its step, and the other answers
/// with a step after which the rest does not hold.
pub struct Play {
    pub turns: Vec<Turn>,
    /// The part at which it ends, and the side of which that holds.
    pub end: (FormulaId, Which),
}

impl Play {
    pub fn of(mut side: Which, nodes: &[ModalFormula]) -> Self {
        use ModalFormula::*;
        let mut turns = Vec::new();
        let mut id = nodes.len() - 1;
        loop {
            let step = match &nodes[id] {
                Not { .. } => {
                    side = side.other();
                    None
                }
                Silently { then } if !matches!(nodes[*then], Not { .. }) => None,
                Silently { .. } | MaybeTau { .. } | Toss { .. } => Some(TraceStep::Action("tau".to_owned())),
                Step { action, .. } | WeakStep { action, .. } => Some(TraceStep::Action(action.clone())),
                Rate { action, against: 0.0, .. } => Some(TraceStep::Delay(action.clone())),
                And { .. } | Or { .. } | Chance { against: 0.0, .. } => None,
                _ => return Self { turns, end: (id, side) },
            };
            turns.extend(step.map(|step| Turn { side, step }));
            id = nodes[id].parts()[nodes[id].parts().len() - 1];
        }
    }
}

/// The nodes for a claim about the game. The last is the whole.
pub(super) fn lower(claims: &Interner<VertexFormula>, root: usize, context: &WitnessContext) -> Vec<ModalFormula> {
    let mut lowering = FormulaBuilder { claims, context, nodes: Vec::new(), done: FxHashMap::default() };
    let root = lowering.claim(root);
    lowering.nodes.truncate(root + 1);
    lowering.nodes
}

struct FormulaBuilder<'a> {
    claims: &'a Interner<VertexFormula>,
    context: &'a WitnessContext<'a>,
    nodes: Vec<ModalFormula>,
    done: FxHashMap<usize, FormulaId>,
}

impl FormulaBuilder<'_> {
    fn push(&mut self, node: ModalFormula) -> FormulaId {
        self.nodes.push(node);
        self.nodes.len() - 1
    }

    fn claim(&mut self, claim: usize) -> FormulaId {
        if let Some(&id) = self.done.get(&claim) {
            return id;
        }
        let id = limits::deeper(|| self.translate(claim));
        self.done.insert(claim, id);
        id
    }

    fn translate(&mut self, claim: usize) -> FormulaId {
        let node = match self.claims[claim] {
            _ if claim == TRUE => ModalFormula::True,
            VertexFormula::All(ref parts) => {
                ModalFormula::And { of: parts.iter().map(|&part| self.claim(part)).collect() }
            }
            VertexFormula::Not(inner) => ModalFormula::Not { of: self.claim(inner) },
            VertexFormula::Can { kind, before, after } => return self.can(kind, before, after),
            VertexFormula::AtLeast { action, target, amounts } => {
                let of = self.claim(target);
                let [at_least, against] = amounts.map(f64::from_bits);
                match action {
                    Some(action) => {
                        ModalFormula::Rate { action: self.context.action_name(action), into: of, at_least, against }
                    }
                    None if at_least == 1.0 && agree(against, 0.0) => return of,
                    None => ModalFormula::Chance { of, at_least, against },
                }
            }
            VertexFormula::Shows { column, row } => {
                let observations = &self.context.quotient.observations;
                let value = observations.rows[row.index()][column];
                ModalFormula::Equals { observable: observations.names[column].clone(), value }
            }
        };
        self.push(node)
    }

    fn can(&mut self, kind: MoveKind, before: usize, after: usize) -> FormulaId {
        let relation = self.context.comparison.options.relation;
        let last = match kind {
            MoveKind::Settle => self.settled(after),
            MoveKind::Silent if before == TRUE => self.claim(after),
            MoveKind::Silent if after == TRUE => return self.can(kind, TRUE, before),
            MoveKind::Silent => self.wrap(after, |then| ModalFormula::MaybeTau { then }),
            MoveKind::Toss => self.wrap(after, |then| ModalFormula::Toss { then }),
            MoveKind::Action(action) => {
                let action = self.context.action_name(action);
                if matches!(relation, Equivalence::Weak | Equivalence::Congruence) {
                    return self.wrap(after, |then| ModalFormula::WeakStep { action, then });
                }
                self.wrap(after, |then| ModalFormula::Step { action, then })
            }
        };
        let then = if before == TRUE {
            last
        } else {
            self.wrap(before, |before| ModalFormula::And { of: vec![before, last] })
        };
        if self.context.abstracts { self.push(ModalFormula::Silently { then }) } else { then }
    }

    fn wrap(&mut self, claim: usize, outer: impl FnOnce(FormulaId) -> ModalFormula) -> FormulaId {
        let inner = self.claim(claim);
        self.push(outer(inner))
    }

    /// A claim about rates and observables, which must not come to hold of a state that has neither.
    fn settled(&mut self, claim: usize) -> FormulaId {
        let parts =
            if let VertexFormula::All(parts) = &self.claims[claim] { parts } else { std::slice::from_ref(&claim) };
        if parts.iter().any(|&part| !matches!(self.claims[part], VertexFormula::Not(_))) {
            return self.claim(claim);
        }
        let guard = self.push(match self.context.observed {
            _ if self.context.timelock => ModalFormula::Stable,
            Some(_) => ModalFormula::Observed,
            None => ModalFormula::Delays,
        });
        if claim == TRUE { guard } else { self.wrap(claim, |rest| ModalFormula::And { of: vec![guard, rest] }) }
    }
}

/// The node `root`, then one line for each part that is long or shared and so has been given a name.
pub(super) fn print(nodes: &[ModalFormula], root: FormulaId) -> Vec<String> {
    let mut uses = vec![0; root + 1];
    uses[root] = 1;
    for id in (0..=root).rev() {
        if uses[id] > 0 {
            nodes[id].parts().iter().for_each(|&part| uses[part] += 1);
        }
    }
    let mut texts = Vec::<String>::new();
    let mut lines = Vec::new();
    for (id, node) in nodes[..=root].iter().enumerate() {
        let text = if uses[id] == 0 { String::new() } else { print_node(node, nodes, &texts) };
        if id < root && text.len() > if uses[id] > 1 { 24 } else { 72 } {
            lines.push(format!("F{} = {text}", lines.len() + 1));
            texts.push(format!("F{}", lines.len()));
        } else {
            texts.push(text);
        }
    }
    lines.extend(texts.pop());
    lines.reverse();
    lines
}

fn print_node(node: &ModalFormula, nodes: &[ModalFormula], texts: &[String]) -> String {
    let is_loose = |id: FormulaId| {
        let is_infix = matches!(
            nodes[id],
            ModalFormula::And { .. }
                | ModalFormula::Or { .. }
                | ModalFormula::Rate { .. }
                | ModalFormula::Chance { .. }
                | ModalFormula::Equals { .. }
        );
        is_infix && texts[id].contains(' ')
    };
    let tight = |id: &FormulaId| if is_loose(*id) { format!("({})", texts[*id]) } else { texts[*id].clone() };
    match node {
        ModalFormula::True => "true".to_owned(),
        ModalFormula::Not { of } => format!("not {}", tight(of)),
        ModalFormula::And { of } => {
            let part =
                |id: &FormulaId| if let ModalFormula::Or { .. } = nodes[*id] { tight(id) } else { texts[*id].clone() };
            of.iter().map(part).collect::<Vec<_>>().join(" and ")
        }
        ModalFormula::Or { of } => of.iter().map(tight).collect::<Vec<_>>().join(" or "),
        ModalFormula::Step { action, then } => format!("<{}>{}", modal_label(action), tight(then)),
        ModalFormula::WeakStep { action, then } => format!("<<{}>>{}", modal_label(action), tight(then)),
        ModalFormula::Silently { then } => format!("<<>>{}", tight(then)),
        ModalFormula::MaybeTau { then } => format!("<tau?>{}", tight(then)),
        ModalFormula::Toss { then } => format!("<prob>{}", tight(then)),
        ModalFormula::Rate { action, into, at_least, .. } => {
            let action = if action == "tau" { String::new() } else { argument_label(action) + ", " };
            format!("rate({action}{}) >= {}", texts[*into], number::tidy(*at_least))
        }
        ModalFormula::Chance { of, at_least, .. } => format!("prob({}) >= {}", texts[*of], number::tidy(*at_least)),
        ModalFormula::Stable => "stable".to_owned(),
        ModalFormula::Delays => "delays".to_owned(),
        ModalFormula::Observed => "observed".to_owned(),
        ModalFormula::Equals { observable, value } => format!("observed and {observable} == {}", print_value(*value)),
    }
}

/// Counts are shown in full.
pub(super) fn print_value(value: f64) -> String {
    if value.fract() == 0.0 { number::exact(value) } else { number::tidy(value) }
}
