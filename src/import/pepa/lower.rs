//! PEPA's definitions and terms as ours.

use rustc_hash::FxHashMap;

use super::Fallible;
use super::alphabet::{Alphabet, Alphabets};
use super::rates::Rates;
use super::tree::{Activity, CooperationSet, PepaDefinition, PepaKind, PepaModel, PepaTerm};
use crate::diagnostic::{Diagnostic, Span};
use crate::import::build::At;
use crate::import::names::Namespace;
use crate::limits;
use crate::syntax::{self, Action, Declaration, Expr, ExprKind, Name, Prefix, StepKind, SyncKind, SyncList, Term};

pub struct PepaLowering<'a> {
    pub model: &'a PepaModel,
    pub rates: Rates<'a>,
    pub alphabets: Alphabets<'a>,
    pub processes: FxHashMap<&'a str, NamedProcess>,
    pub names: Namespace,
    /// Of the members of an array.
    index: String,
}

pub struct NamedProcess {
    pub name: String,
    span: Span,
    /// Whether it is one component, which can be counted.
    pub is_sequential: bool,
}

pub fn defined_twice(name: &Name, first: Span) -> Diagnostic {
    Diagnostic::error(format!("`{}` is defined twice", name.text))
        .at(name.span)
        .label(first, "this is the first definition")
}

pub fn undefined(kind: &str, name: &Name, mut known: Vec<&str>) -> Diagnostic {
    known.sort_unstable();
    let error = Diagnostic::error(format!("there is no {kind} `{}`", name.text)).at(name.span);
    syntax::closest(&name.text, known)
        .into_iter()
        .fold(error, |error, other| error.note(format!("did you mean `{other}`?")))
}

impl<'a> PepaLowering<'a> {
    pub fn new(model: &'a PepaModel) -> Fallible<Self> {
        let mut rates = Rates::new(model)?;
        let index = rates.names.fresh("copy");
        let mut lowering = Self {
            model,
            rates,
            index,
            alphabets: Alphabets::default(),
            processes: FxHashMap::default(),
            names: Namespace::default(),
        };
        for PepaDefinition { name, body, .. } in &model.processes {
            let is_sequential = matches!(body.kind, PepaKind::Prefix(..) | PepaKind::Choice(_));
            let process = NamedProcess { name: lowering.names.keeping(&name.text), span: name.span, is_sequential };
            if let Some(first) = lowering.processes.insert(&name.text, process) {
                return Err(defined_twice(name, first.span));
            }
            lowering.alphabets.bodies.insert(&name.text, body);
        }
        lowering.follow_aliases();
        Ok(lowering)
    }

    /// Another name for a sequential process is one too.
    fn follow_aliases(&mut self) {
        let mut aliases: FxHashMap<&str, Vec<&str>> = FxHashMap::default();
        for PepaDefinition { name, body, .. } in &self.model.processes {
            if let PepaKind::Constant(other) = &body.kind {
                aliases.entry(&other.text).or_default().push(&name.text);
            }
        }
        let is_sequential = |name: &&str| self.processes.get(name).is_none_or(|process| process.is_sequential);
        let mut open: Vec<&str> = aliases.keys().copied().filter(is_sequential).collect();
        while let Some(name) = open.pop() {
            self.processes.entry(name).and_modify(|process| process.is_sequential = true);
            open.extend(aliases.remove(name).unwrap_or_default());
        }
    }

    pub fn definitions(&mut self) -> Fallible<Vec<Declaration>> {
        let model = self.model;
        let mut declarations =
            model.rates.iter().map(|rate| self.rates.declaration(rate)).collect::<Fallible<Vec<_>>>()?;
        for PepaDefinition { name, body, span } in &model.processes {
            let mut term = self.term(body)?;
            let process = &self.processes[&*name.text];
            // An alias is a state of its own, and a call in a choice is not counted.
            if process.is_sequential && matches!(term.kind, syntax::TermKind::Call(..)) {
                term = term.or(At(body.span).nil());
            }
            declarations.push(Declaration { span: *span, ..At(name.span).process(&process.name, Vec::new(), term) });
        }
        Ok(declarations)
    }

    pub fn term(&mut self, term: &'a PepaTerm) -> Fallible<Term> {
        limits::deeper(|| self.term_here(term))
    }

    fn term_here(&mut self, term: &'a PepaTerm) -> Fallible<Term> {
        let at = At(term.span);
        Ok(match &term.kind {
            PepaKind::Constant(name) => match self.processes.get(&*name.text) {
                Some(process) => at.run(&process.name, Vec::new()),
                None if &*name.text == "Stop" => at.nil(),
                None => return Err(undefined("process", name, self.processes.keys().copied().collect())),
            },
            PepaKind::Prefix(Activity { action, .. }, _) if action.text.contains('(') => {
                let error = Diagnostic::error("an action with `(` in its name is not read").at(action.span);
                return Err(error.note("it would be taken for another action with a payload"));
            }
            PepaKind::Prefix(Activity { action, rate, span }, next) => {
                let prefix = Prefix::Timed(self.action(action), self.rates.rate(rate)?.written());
                At(*span).prefix(prefix, self.term(next)?)
            }
            PepaKind::Choice(alternatives) => {
                self.refuse_mixture(alternatives)?;
                let terms = alternatives.iter().map(|term| self.term(term)).collect::<Fallible<_>>()?;
                Term::new(term.span, syntax::TermKind::Choice(terms))
            }
            PepaKind::Cooperation(first, others) => self.cooperation(first, others)?,
            PepaKind::Hiding(body, actions) if actions.is_empty() => self.term(body)?,
            PepaKind::Hiding(body, actions) => at.step(StepKind::Hide(self.listed(actions)?), self.term(body)?),
            PepaKind::Array { member, count, shared } => {
                let count = self.rates.count(count)?;
                at.step(self.array(count, shared)?, self.term(member)?)
            }
        })
    }

    fn cooperation(&mut self, first: &'a PepaTerm, others: &'a [(CooperationSet, PepaTerm)]) -> Fallible<Term> {
        let has_wildcard = others.iter().any(|(set, _)| matches!(set, CooperationSet::Common(_)));
        let mut shown = if has_wildcard { self.alphabets.of(first) } else { Alphabet::new() };
        let mut whole = self.term(first)?;
        for (set, other) in others {
            let own = if has_wildcard { self.alphabets.of(other) } else { Alphabet::new() };
            let actions = match set {
                CooperationSet::Listed(actions) => self.listed(actions)?,
                CooperationSet::Common(span) => {
                    let common = own.keys().filter(|&action| &**action != "tau" && shown.contains_key(action));
                    common.map(|action| self.action(&Name::new(action, *span))).collect()
                }
            };
            shown.extend(own);
            whole = whole.synchronised(SyncList { kind: SyncKind::Cooperation, actions }, self.term(other)?);
        }
        Ok(whole)
    }

    fn array(&mut self, count: Expr, shared: &[Name]) -> Fallible<StepKind> {
        if shared.is_empty() {
            return Ok(StepKind::Copies(count));
        }
        let at = At(count.span);
        let last = if matches!(count.kind, ExprKind::Int(_)) { count } else { at.call("round", vec![count]) };
        let index = at.name(&self.index);
        let list = SyncList { kind: SyncKind::Cooperation, actions: self.listed(shared)? };
        Ok(StepKind::Par(list, index, at.expr(ExprKind::Range(Box::new([at.int(1), last])))))
    }

    pub fn action(&self, name: &Name) -> Action {
        let mut action = if &*name.text == "tau" {
            Action::tau(name.span)
        } else {
            At(name.span).action(&name.text, &self.rates.names)
        };
        action.quoted |= self.names.has(&name.text);
        action
    }

    fn listed(&self, actions: &[Name]) -> Fallible<Vec<Action>> {
        match actions.iter().find(|action| &*action.text == "tau") {
            Some(tau) => Err(Diagnostic::error("`tau` cannot be shared or hidden").at(tau.span)),
            None => Ok(actions.iter().map(|action| self.action(action)).collect()),
        }
    }

    /// A mixture that only shows in some state is left to the engines.
    fn refuse_mixture(&self, alternatives: &[PepaTerm]) -> Fallible<()> {
        let mut offered: FxHashMap<(&str, bool), Span> = FxHashMap::default();
        for alternative in alternatives {
            let PepaKind::Prefix(Activity { action, rate, span }, _) = &alternative.kind else { continue };
            let is_passive = self.rates.rate(rate)?.is_passive;
            offered.insert((&action.text, is_passive), *span);
            if let Some(&other) = offered.get(&(&action.text, !is_passive)) {
                return Err(Diagnostic::error(format!(
                    "this choice mixes active and passive rates for `{}`",
                    action.text
                ))
                .at(*span)
                .label(other, "")
                .note("a rate and a passive weight cannot be added up to an apparent rate"));
            }
        }
        Ok(())
    }
}
