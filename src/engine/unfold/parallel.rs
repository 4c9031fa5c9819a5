//! Unfolding parallel compositions and the operators around them.

use super::choice::probabilities;
use super::{Around, Unfolder, fact_in_choice};
use crate::diagnostic::{Error, Result, Span};
use crate::engine::component::Setting;
use crate::engine::label::{Label, Operator};
use crate::engine::nested_too_deeply;
use crate::engine::template::{FactPart, Part, SparseProb};
use crate::limits;
use crate::model::{ActionExpr, ExprKind, Frame, List, Term, TermId, TermKind, Value, Var, copies, population};

/// A `par` of one `prob` with fewer members than this is unfolded member by member.
const SPARSE: usize = 8;

impl<'m> Unfolder<'_, 'm> {
    /// The terms that give several things, an operator, or one thing out of several.
    pub(super) fn structural(
        &mut self,
        id: TermId,
        frame: &mut Frame,
        around: &Around,
        out: &mut Vec<Part>,
    ) -> Result<()> {
        let model = self.model;
        let span = self.model[id].span;
        match &model[id].kind {
            TermKind::Parallel(terms) => {
                let beside = self.in_parallel(around, span)?;
                for &term in terms {
                    self.append(term, frame, &beside, out)?;
                }
            }
            TermKind::Copies { count, body } => match copies(&self.decide(count, frame)?, count.span)? {
                0 => out.extend(self.leaf(&[], around)),
                1 => self.append(*body, frame, around, out)?,
                count => {
                    let parts = self.parts(*body, frame, &self.in_parallel(around, span)?)?;
                    push_copies(count, parts, span, out)?;
                }
            },
            TermKind::Par { kind, var, domain, actions, body } => {
                let values = self.domain(domain, frame)?;
                let beside = if values.len() > 1 { self.in_parallel(around, span)? } else { around.clone() };
                let operator = Operator::Sync(self.labels(actions, frame)?, *kind);
                if operator.is_empty()
                    && let Some(sparse) = self.sparse(var, &values, *body, frame, &beside)
                {
                    out.push(Part::Sparse(Box::new(sparse)));
                    return Ok(());
                }
                let mut members = Vec::new();
                for value in values.iter() {
                    frame.set(var, value.clone());
                    members.push(self.parts(*body, frame, &beside)?);
                }
                match members.is_empty() {
                    true => out.extend(self.leaf(&[], around)),
                    false => out.extend(self.balanced(&operator, members, span)),
                }
            }
            TermKind::Sync { kind, left, actions, right } => {
                let operator = Operator::Sync(self.labels(actions, frame)?, *kind);
                self.node(operator, &[*left, *right], span, frame, &self.in_parallel(around, span)?, out)?;
            }
            TermKind::Hide { actions, body } => {
                let operator = Operator::Hide(self.labels(actions, frame)?);
                self.node(operator, &[*body], span, frame, around, out)?;
            }
            TermKind::Rename { pairs, body } => {
                let mut label = |action| self.label(action, frame);
                let pairs = pairs.iter().map(|(from, to)| Ok((label(from)?, label(to)?))).collect::<Result<_>>()?;
                self.node(Operator::Rename(pairs), &[*body], span, frame, around, out)?;
            }
            TermKind::Prob(branches) => self.prob(branches, span, frame, around, out)?,
            TermKind::Draw { var, dist, body } if self.may_make_data() => {
                let delay = self.delay(dist, frame)?;
                let number = self.next_datum();
                frame.set(var, Value::Datum(number));
                let closure = self.compiler.closure(*body, frame, &around.setting, around.call.as_ref());
                out.push(Part::Draw(closure, delay, Some(number)));
            }
            TermKind::Draw { dist, .. } => self.without_data(id, frame, |this, frame| {
                let closure = this.compiler.closure(id, frame, &around.setting, around.call.as_ref());
                out.push(Part::Draw(closure, this.delay(dist, frame)?, None));
                Ok(())
            })?,
            TermKind::Fact { .. } if around.setting.in_choice => return Err(fact_in_choice(span)),
            TermKind::Fact { fact, args } => {
                out.push(match self.entry(id) {
                    Some(entry) => Part::Return(entry),
                    None => Part::Fact(Box::new(FactPart { kind: *fact, args: self.values(args, frame)?, span })),
                });
                out.extend(self.leaf(&[], around));
            }
            _ => unreachable!("the other terms are sequential"),
        }
        Ok(())
    }

    /// In a run, the members of a `par` that all toss one coin are told apart only if they win (Batagelj and Brandes,
    /// 2005, do so for random graphs). Weights that are in error are left to the usual way, which says where.
    fn sparse(
        &mut self,
        var: &Var,
        members: &List,
        body: TermId,
        frame: &Frame,
        around: &Around,
    ) -> Option<SparseProb> {
        let Term { kind: TermKind::Prob(branches), span, .. } = &self.model[body] else { return None };
        let is_own =
            |kind: &ExprKind| matches!(kind, ExprKind::Var(it) if it.slot == var.slot || frame.get(it).has_data());
        if !self.compiler.keeps_timers
            || members.len() < SPARSE
            || branches.iter().any(|(weight, _)| weight.has(is_own))
        {
            return None;
        }
        let mut frame = frame.clone();
        let (weights, branches) = self.weights(branches, &mut frame).ok()?;
        let probabilities = probabilities(&weights, *span).ok()?;
        branches.iter().any(|&branch| matches!(self.model[branch].kind, TermKind::Nil)).then(|| SparseProb {
            var: var.clone(),
            members: members.clone(),
            frame,
            setting: around.setting.clone(),
            probabilities,
            branches,
        })
    }

    fn node(
        &mut self,
        operator: Operator,
        sides: &[TermId],
        span: Span,
        frame: &mut Frame,
        around: &Around,
        out: &mut Vec<Part>,
    ) -> Result<()> {
        self.nesting += 1;
        if self.nesting > limits::OPERATOR_NESTING {
            return Err(match self.calls.last() {
                Some(&proc) => {
                    nested_too_deeply(span).note(format!("does the recursion of `{}` end?", self.model[proc].name))
                }
                None => nested_too_deeply(span),
            });
        }
        let sides = sides.iter().map(|&side| self.parts(side, frame, around)).collect::<Result<_>>()?;
        self.nesting -= 1;
        out.push(Part::Node(operator.intern(span, &mut self.compiler.operators), sides));
        Ok(())
    }

    /// With one list throughout, `|[…]|` is associative, so the tree may as well be shallow.
    fn balanced(&mut self, operator: &Operator, mut members: Vec<Vec<Part>>, span: Span) -> Vec<Part> {
        if members.len() == 1 || operator.is_empty() {
            return members.into_iter().flatten().collect();
        }
        let right = members.split_off(members.len() / 2);
        let sides = vec![self.balanced(operator, members, span), self.balanced(operator, right, span)];
        vec![Part::Node(operator.clone().intern(span, &mut self.compiler.operators), sides)]
    }

    fn in_parallel(&self, around: &Around, span: Span) -> Result<Around> {
        match around.setting.counted {
            None => {
                Ok(Around { setting: Setting { alternative: false, tag: None, ..around.setting.clone() }, call: None })
            }
            Some(proc) => {
                let definition = &self.model[proc];
                Err(Error::input(format!("`{}` is counted, but it unfolds to a parallel composition", definition.name))
                    .at(span)
                    .note("count the definitions of its components instead"))
            }
        }
    }

    fn label(&mut self, action: &'m ActionExpr, frame: &mut Frame) -> Result<Label> {
        let values = action.parts().map(|expr| self.decide(expr, frame)).collect::<Result<Vec<_>>>()?;
        Ok(self.compiler.label_of(&values[0], &values[1..]))
    }

    fn labels(&mut self, actions: &'m [ActionExpr], frame: &mut Frame) -> Result<Vec<Label>> {
        actions.iter().map(|action| self.label(action, frame)).collect()
    }
}

fn push_copies(count: u64, parts: Vec<Part>, span: Span, out: &mut Vec<Part>) -> Result<()> {
    if !parts.iter().all(|part| matches!(part, Part::Item(..))) {
        out.push(Part::Copies(count, parts, span));
        return Ok(());
    }
    for part in parts {
        if let Part::Item(item, own) = part {
            out.push(Part::Item(item, population(count, own).map_err(|error| error.at(span))?));
        }
    }
    Ok(())
}
