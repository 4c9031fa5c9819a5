//! Directives. Plot points become observables, in the order and under the labels of SPiM's columns.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Fallible;
use super::lower::SpimLowering;
use super::tree::{ActionKind, ItemKind, PlotPoint, Plotted, SpimItem, SpimValue, ValueKind};
use super::types::{SpimType, TypeHead};
use super::values::wrong_count;
use super::waiting::Waits;
use crate::diagnostic::{Diagnostic, Span};
use crate::import::build::{At, join};
use crate::sort::ColdSort;
use crate::syntax::{BinaryOp, Declaration, DeclarationKind, Expr, Name};

/// The names of the definitions that the first plot of a program counts.
pub fn plotted(program: &[SpimItem]) -> impl Iterator<Item = Arc<str>> {
    let points =
        program.iter().find_map(|item| if let ItemKind::Plot(points) = &item.kind { Some(points) } else { None });
    points.into_iter().flatten().filter_map(|point| match &point.subject {
        Plotted::Instance(name, _) => Some(name.text.clone()),
        Plotted::Action(_) => None,
    })
}

impl SpimLowering<'_> {
    pub(super) fn directives(&mut self, program: &[SpimItem], end: Span) -> Fallible<Vec<Declaration>> {
        let mut points = None;
        let mut sample = None;
        for item in program {
            let repeated = match &item.kind {
                ItemKind::Plot(these) => points.is_some() || points.replace(these).is_some(),
                ItemKind::Sample { time, rows } => {
                    sample.is_some() || sample.replace((time, rows, item.span)).is_some()
                }
                ItemKind::Directive(name) => {
                    self.warnings.push(skipped(name).at(item.span));
                    false
                }
                _ => false,
            };
            if repeated {
                let warning = Diagnostic::warning("this directive is skipped, as only the first of its kind counts");
                self.warnings.push(warning.at(item.span));
            }
        }
        let mut declarations = self.observables(points.map_or(&[], |points| points))?;
        if let Some((time, rows, span)) = sample {
            declarations.push(At(span).declare(DeclarationKind::Horizon(self.value(time)?.0)));
            if let Some(rows) = rows.as_ref().filter(|rows| !matches!(rows.kind, ValueKind::Int(0))) {
                declarations.push(At(rows.span).declare(DeclarationKind::Samples(self.value(rows)?.0)));
            }
        } else {
            declarations.push(At(end).declare(DeclarationKind::Horizon(At(end).var("deadlock"))));
        }
        Ok(declarations)
    }

    fn observables(&mut self, points: &[PlotPoint]) -> Fallible<Vec<Declaration>> {
        let mut points: Vec<_> = points.iter().collect();
        points.cold_sort_by_key(|point| matches!(point.subject, Plotted::Instance(..)));
        let mut declarations = Vec::new();
        let mut uses = FxHashMap::<String, usize>::default();
        for PlotPoint { subject, label, span } in points {
            let value = match subject {
                Plotted::Action(action) => self.offers(&action.kind, *span)?,
                Plotted::Instance(name, args) => self.instances(name, args, *span)?,
            };
            let stem = label.as_ref().map_or_else(|| super::labels::label(subject), |label| label.text.to_string());
            let mut label = stem.clone();
            while uses.contains_key(&label) {
                let count = uses.entry(stem.clone()).or_default();
                *count += 1;
                label = format!("{stem} ({count})");
            }
            declarations.push(At(*span).declare(DeclarationKind::Observe { name: Name::new(&label, *span), value }));
            uses.insert(label, 1);
        }
        Ok(declarations)
    }

    /// The value of a point such as `!x`.
    fn offers(&mut self, action: &ActionKind, span: Span) -> Fallible<Expr> {
        let (query, channel) = match action {
            ActionKind::Send { channel, payload, weight: None } if payload.is_empty() => ("sends", channel),
            ActionKind::Receive { channel, patterns, weight: None } if patterns.is_empty() => ("receives", channel),
            ActionKind::Delay(_) => {
                let error = Diagnostic::error("plotting a delay is not supported").at(span);
                return Err(error.note("plot the process that waits, as in `P()`"));
            }
            _ => return Ok(self.always_zero("SPiM counts only a bare `!x` or `?x`".to_owned(), span)),
        };
        let at = At(span);
        let names = self.channels_named(channel);
        Ok(match join(BinaryOp::Add, names.iter().map(|name| at.call(query, vec![at.var(name)]))) {
            Some(weight) if !self.has_fractions => weight,
            Some(weight) => at.call("floor", vec![weight]),
            None => self.always_zero(format!("no `new` makes a channel `{}`", channel.text), span),
        })
    }

    fn instances(&mut self, name: &Name, args: &[SpimValue], span: Span) -> Fallible<Expr> {
        let Some(definition) = self.definitions.all.get_index_of(&name.text) else {
            return Ok(self.always_zero(format!("there is no definition `{}`", name.text), span));
        };
        if Waits::of_definition(&self.definitions.all[definition].source.body) == Waits::Never {
            return Ok(self.always_zero(format!("SPiM counts only choices, and `{}` is none", name.text), span));
        }
        let mut counts = Vec::new();
        let mut misfit = None;
        for (ours, ty) in self.definitions.counted_copies(definition) {
            let params = self.types.parts(ty);
            let count = match args.len() {
                count if count == 0 || count == params.len() => self.count(&ours, args, &params, At(span)),
                count => Err(wrong_count(name, "takes", params.len(), count, span)),
            };
            counts.extend(count.map_err(|error| misfit = Some(error)));
        }
        // Every definition has a copy, unless too many errors have come before.
        join(BinaryOp::Add, counts).map_or_else(|| misfit.map_or(Ok(At(span).int(0)), Err), Ok)
    }

    /// The number of instances with these arguments, among which a channel stands for all that have its name.
    fn count(&mut self, process: &str, args: &[SpimValue], params: &[SpimType], at: At) -> Fallible<Expr> {
        let mut shapes = Vec::new();
        let mut tests = Vec::new();
        for (arg, &param) in args.iter().zip(params) {
            shapes.push(match &arg.kind {
                ValueKind::Name(name)
                    if self.types.form(param) == TypeHead::Chan && self.private.contains(&name.text) =>
                {
                    let var = at.var(&self.spellings.fresh("channel"));
                    let is =
                        |name: Arc<str>| Expr::binary(BinaryOp::Eq, at.call("show", vec![var.clone()]), at.text(name));
                    tests.extend(join(BinaryOp::Or, self.channels_named(name).into_iter().map(is)));
                    var
                }
                _ => self.expect(arg, param)?,
            });
        }
        Ok(at.query("count", None, at.pattern(vec![at.keep(process, shapes)], join(BinaryOp::And, tests))))
    }

    fn channels_named(&self, name: &Name) -> Vec<Arc<str>> {
        let mut names = self.channels.get(&name.text).cloned().unwrap_or_default();
        names.cold_sort_by(Ord::cmp);
        names.dedup();
        names
    }

    fn always_zero(&mut self, reason: String, span: Span) -> Expr {
        self.warnings.push(Diagnostic::warning("this column is always 0").label(span, reason));
        At(span).int(0)
    }
}

fn skipped(directive: &Name) -> Diagnostic {
    let warning = Diagnostic::warning(format!("`directive {}` is skipped", directive.text));
    warning.note(match &*directive.text {
        "graph" => "`imc explore -o FILE.dot` draws the states and their transitions",
        "debug" => "`imc simulate --trace FILE` lists every event, and `imc repl` steps through the states",
        _ => "SPiM's directives are `sample`, `plot`, `graph` and `debug`",
    })
}
