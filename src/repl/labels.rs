//! Steps that are asked for by their labels, and the values that the user lets arrive.

use std::rc::Rc;
use std::sync::Arc;

use super::walk::Menu;
use super::{INPUT, listing};
use crate::diagnostic::{Error, Result, Sources};
use crate::limits;
use crate::model::{INDEXED, TypeId, TypeKind, Value};
use crate::semantics::{Environment, Step};
use crate::syntax::{self, Expr, ExprKind};

pub fn no_such_step(label: &str) -> Error {
    Error::input(format!("this state has no step `{label}`")).note("`:steps` lists those that it has")
}

/// Spaces and `new` need not be typed.
pub fn squeezed(label: &str) -> String {
    label.replace("(new ", "(").replace(" new ", "").split_whitespace().collect()
}

impl Menu<'_> {
    /// The step with this label, if there is one. An input may have any values that its receive takes.
    pub fn labelled(&self, text: &str, sources: &mut Sources) -> Result<Option<Rc<Step>>> {
        let model = self.semantics.model;
        let spelling = &self.visit.spelling;
        let wanted = squeezed(text);
        let has_it = |step: &Step| {
            [spelling.label(model, &step.label), listing::step_name(model, spelling, step)]
                .iter()
                .any(|it| squeezed(it) == wanted)
        };
        let mut found: Vec<_> = (1..).zip(self.entries()?).filter(|(_, entry)| has_it(&entry.step)).collect();
        if found.len() > 1 {
            let numbers: Vec<String> =
                found.iter().take(limits::MESSAGES).map(|(number, _)| format!("{number}")).collect();
            return Err(Error::input(format!("several steps have the label `{text}`"))
                .note(format!("take one of {}", numbers.join(", "))));
        }
        match (found.pop(), text.split_once('?')) {
            (Some((_, entry)), _) => Ok(Some(entry.step)),
            (None, Some((channel, rest))) if rest.trim_start().starts_with('(') => self.input(channel, rest, sources),
            _ => Ok(None),
        }
    }

    /// `rest` has the values in brackets, and perhaps a number that tells which of several receives is meant.
    fn input(&self, channel: &str, rest: &str, sources: &mut Sources) -> Result<Option<Rc<Step>>> {
        let model = self.semantics.model;
        let is_on_it =
            |step: &&Rc<Step>| step.label.channel().is_some_and(|own| squeezed(&model.show(own)) == squeezed(channel));
        let receives: Vec<&Rc<Step>> = self.receives.iter().filter(is_on_it).collect();
        let (Some(first), Some((values, which))) = (receives.first(), rest.trim_start()[1..].rsplit_once(')')) else {
            return Ok(None);
        };
        let Ok(which) = Some(which.trim()).filter(|it| !it.is_empty()).map(str::parse::<usize>).transpose() else {
            return Ok(None);
        };
        let values =
            format!("({values}").replace("(new ", "(").replace(" new ", " ").replace(",new ", ",").split_off(1);
        let stem = channel.split('(').next().unwrap_or(channel).trim();
        let written = syntax::parse_expr(sources, INPUT, &format!("{stem}({values})"))?;
        let payload = self.in_environment(|environment| {
            let mut reader = ValueReader { environment, new: Vec::new() };
            reader.values(written.kind.elements(), environment.payload(first), &written)
        })?;
        let willing: Vec<_> = receives.into_iter().filter(|step| step.label.accepts(&payload)).collect();
        match (which.and_then(|which| willing.get(which.checked_sub(1)?)), &willing[..]) {
            (_, []) => Err(Error::input(format!("no receive on `{}` has these values in its range", channel.trim()))),
            (Some(step), _) | (None, [step]) => Ok(Some(Environment::input(step, payload))),
            (None, several) => Err(Error::input(format!("{} receives can take these values", several.len()))
                .note(format!("add which of them does, from the left, as in `{channel}?({values}) 1`"))),
        }
    }
}

impl ExprKind {
    fn elements(&self) -> &[Expr] {
        if let Self::List(items) | Self::Tuple(items) | Self::Call(_, items) = self { items } else { &[] }
    }
}

struct ValueReader<'a> {
    environment: &'a Environment<'a>,
    /// The names so far that nobody had.
    new: Vec<(Arc<str>, TypeId)>,
}

impl ValueReader<'_> {
    fn values(&mut self, written: &[Expr], types: &[TypeId], whole: &Expr) -> Result<Vec<Value>> {
        if written.len() != types.len() {
            return Err(Error::input(format!(
                "{} can arrive here, not {}",
                crate::cli::counted(types.len(), "value"),
                written.len()
            ))
            .at(whole.span));
        }
        written.iter().zip(types).map(|(expr, &ty)| limits::deeper(|| self.value(expr, ty))).collect()
    }

    /// Of a literal.
    fn value(&mut self, written: &Expr, ty: TypeId) -> Result<Value> {
        let interface = self.environment.interface;
        let wrong = || {
            Error::input(format!("expected a value of the type `{}`, written out", interface.show(ty))).at(written.span)
        };
        let parts = written.kind.elements();
        Ok(match (&written.kind, &interface[ty].kind, &*interface.show(ty)) {
            (ExprKind::Int(n), _, "int") => Value::Int(*n),
            (ExprKind::Int(n), _, "real") => Value::Real(*n as f64),
            (ExprKind::Real(x), _, "real") => Value::Real(*x),
            (ExprKind::Bool(truth), TypeKind::Bool, _) => Value::Bool(*truth),
            (ExprKind::Text(text), _, "string") => Value::Str(text.clone()),
            (ExprKind::Name(name), _, "action") => Value::Action(name.text.clone()),
            (ExprKind::Negate(inner), ..) => match self.value(inner, ty)? {
                Value::Int(n) => Value::Int(n.saturating_neg()),
                Value::Real(x) => Value::Real(-x),
                _ => return Err(wrong()),
            },
            (ExprKind::List(_), TypeKind::List, _) => {
                Value::List(self.values(parts, &interface[ty].parts.repeat(parts.len()), written)?.into())
            }
            (ExprKind::Tuple(_), TypeKind::Tuple, _) => {
                Value::Data(Arc::new(("".into(), self.values(parts, &interface[ty].parts, written)?)))
            }
            (ExprKind::Name(name) | ExprKind::Call(name, _), TypeKind::Variants(..), _) => {
                let (name, fields) =
                    interface.constructors(ty).into_iter().find(|it| it.0 == name.text).ok_or_else(wrong)?;
                Value::Data(Arc::new((name, self.values(parts, fields, written)?)))
            }
            (ExprKind::Name(name), TypeKind::Channel, _) if !name.is_wildcard() => self.name(name, ty)?,
            (ExprKind::Call(name, _), TypeKind::Channel, _) => {
                let family = interface
                    .port(&name.text)
                    .filter(|&family| interface.member(family) == Some(ty))
                    .ok_or_else(wrong)?;
                let types = interface.payload(family);
                let index = self.values(parts, &types[..types.len() - 1], written)?;
                Value::Data(Arc::new((INDEXED.into(), [vec![Value::Port(name.text.clone())], index].concat())))
            }
            _ => return Err(wrong()),
        })
    }

    fn name(&mut self, name: &syntax::Name, ty: TypeId) -> Result<Value> {
        let port = Value::Port(name.text.clone());
        let earlier = self.new.iter().find(|(own, _)| *own == name.text).map(|(_, ty)| *ty);
        let refusal = |why: &str| {
            Err(Error::input(format!("`{}` {why}", name.text)).at(name.span).note("any unused name will do"))
        };
        match self.environment.type_of(&port).or(earlier) {
            Some(own) if own != ty => return refusal("is a channel of another type"),
            None if self.environment.is_taken(&name.text) => return refusal("is not public in this term"),
            None => self.new.push((name.text.clone(), ty)),
            Some(_) => {}
        }
        Ok(port)
    }
}
