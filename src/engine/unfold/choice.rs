//! Unfolding `+`, `when` and `prob`.

use super::{Around, Out, Unfolder};
use crate::diagnostic::{Result, Span};
use crate::engine::component::Setting;
use crate::engine::intern::Names;
use crate::engine::template::{Branch, OpenChoice, Part};
use crate::model::{Expr, Frame, TermId, Value, total_weight};

impl Unfolder<'_, '_> {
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
            let (tag, call) = (around.setting.tag.clone(), around.call.clone());
            out.parts.push(Part::Choice(Box::new(OpenChoice { branches, tag, only_when: false, call, span })));
        } else {
            let ready = |branch| if let Branch::Ready(alternative) = branch { Some(alternative) } else { None };
            self.emit(&branches.into_iter().filter_map(ready).collect::<Vec<_>>(), around, out);
        }
        Ok(())
    }

    pub(super) fn when(
        &mut self,
        clocks: &[Expr],
        body: TermId,
        span: Span,
        frame: &mut Frame,
        around: &Around,
        out: &mut Out,
    ) -> Result<()> {
        let name = |clock: Value| if let Value::Name(name) = clock { Some(name.id) } else { None };
        let clocks: Names = self.model.eval_all(clocks, frame)?.into_iter().filter_map(name).collect();
        let Some((_, guards)) = &mut out.choice else {
            let branches = vec![Branch::Pending(clocks, self.parts(body, frame, around)?)];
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

    pub(super) fn prob(
        &mut self,
        branches: &[(Expr, TermId)],
        span: Span,
        frame: &mut Frame,
        around: &Around,
        out: &mut Vec<Part>,
    ) -> Result<()> {
        let mut possible = Vec::new();
        for (weight, body) in branches {
            let weight = self.model.eval(weight, frame)?.rate("weight", weight.span)?;
            possible.extend((weight > 0.0).then_some((weight, *body)));
        }
        let total = total_weight(possible.iter().map(|(weight, _)| *weight), span)?;
        if let [(_, only)] = possible[..] {
            return self.append(only, frame, around, out);
        }
        let closure =
            |&(_, body): &(f64, TermId)| self.compiler.closure(body, frame, &around.setting, around.call.as_ref());
        let closures = possible.iter().map(closure).collect();
        out.push(Part::Prob(possible.iter().map(|(weight, _)| weight / total).collect(), closures));
        Ok(())
    }
}
