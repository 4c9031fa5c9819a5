//! Unfolding `+`, `when` and `prob`.

use super::{Around, Out, Unfolder};
use crate::diagnostic::{Result, Span};
use crate::engine::component::Setting;
use crate::engine::intern::Names;
use crate::engine::template::{Branch, OpenChoice, Part};
use crate::model::{Expr, Frame, TermId, TermKind, Value, total_weight};

impl<'m> Unfolder<'_, 'm> {
    pub(super) fn choice(
        &mut self,
        span: Span,
        around: &Around,
        out: &mut Out,
        alternatives: impl FnOnce(&mut Self, &Around, &mut Out) -> Result<()>,
    ) -> Result<()> {
        if out.choice.is_some() {
            return alternatives(self, around, out);
        }
        let setting = Setting { in_choice: true, alternative: true, ..Setting::default() };
        let inside = Around { setting, call: around.call.clone() };
        out.choice = Some(Default::default());
        alternatives(self, &inside, out)?;
        let (branches, _) = out.choice.take().unwrap_or_default();
        if branches.iter().any(|branch| matches!(branch, Branch::Pending(..))) {
            let tag = around.setting.tag.clone();
            let call = around.call.clone();
            out.parts.push(Part::Choice(Box::new(OpenChoice { branches, tag, only_when: false, call, span })));
        } else {
            let ready = |branch| if let Branch::Ready(alternative) = branch { Some(alternative) } else { None };
            self.emit(&branches.into_iter().filter_map(ready).collect::<Vec<_>>(), around, out);
        }
        Ok(())
    }

    pub(super) fn when(
        &mut self,
        clocks: &'m [Expr],
        body: TermId,
        span: Span,
        frame: &mut Frame,
        around: &Around,
        out: &mut Out,
    ) -> Result<()> {
        let name = |clock: Value| if let Value::Name(name) = clock { Some(name.id) } else { None };
        let clocks: Names = self.values(clocks, frame)?.into_iter().filter_map(name).collect();
        let Some((_, guards)) = &mut out.choice else {
            let parts = match self.model[body].kind {
                TermKind::Prefix { .. } | TermKind::Choice(_) | TermKind::Sum { .. } => {
                    self.parts(body, frame, around)?
                }
                _ => self.without_data(body, frame, |this, frame| this.parts(body, frame, around))?,
            };
            let branches = vec![Branch::Pending(clocks, parts)];
            let choice = OpenChoice { branches, tag: None, only_when: true, call: around.call.clone(), span };
            out.parts.push(Part::Choice(Box::new(choice)));
            return Ok(());
        };
        let outer = guards.len();
        guards.extend(clocks);
        self.term(body, frame, around, out)?;
        out.choice.iter_mut().for_each(|(_, guards)| guards.truncate(outer));
        Ok(())
    }

    /// The branches of a `prob` whose weights are not 0, each with its weight, which may be a datum.
    pub(super) fn weights(
        &mut self,
        branches: &'m [(Expr, TermId)],
        frame: &mut Frame,
    ) -> Result<(Vec<Value>, Vec<TermId>)> {
        let mut possible = Vec::new();
        for (expr, body) in branches {
            let weight = self.measure(expr, frame)?;
            if matches!(weight, Value::Datum(_)) || weight.rate("weight", expr.span)? > 0.0 {
                possible.push((weight, *body));
            }
        }
        Ok(possible.into_iter().unzip())
    }

    pub(super) fn prob(
        &mut self,
        branches: &'m [(Expr, TermId)],
        span: Span,
        frame: &mut Frame,
        around: &Around,
        out: &mut Vec<Part>,
    ) -> Result<()> {
        let (weights, bodies) = self.weights(branches, frame)?;
        let probabilities =
            (!weights.iter().any(Value::has_data)).then(|| probabilities(&weights, span)).transpose()?;
        if probabilities.is_none() {
            self.check_weights(weights.clone(), span);
        }
        if let [only] = bodies[..] {
            return self.append(only, frame, around, out);
        }
        let closure = |body| self.compiler.closure(body, frame, &around.setting, around.call.as_ref());
        let closures = bodies.into_iter().map(closure).collect();
        out.push(match probabilities {
            Some(probabilities) => Part::Prob(probabilities, closures),
            None => Part::Weighted(weights, closures),
        });
        Ok(())
    }
}

pub(super) fn probabilities(weights: &[Value], span: Span) -> Result<Vec<f64>> {
    let total = total_weight(weights.iter().map(Value::real), span)?;
    Ok(weights.iter().map(|weight| weight.real() / total).collect())
}
