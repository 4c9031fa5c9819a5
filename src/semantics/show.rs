//! Processes, labels, facts and derivations as text.

use rustc_hash::FxHashSet;

use super::{Action, Form, Label, Learnt, Process, Rule, State, Step};
use crate::graph::Fact;
use crate::model::{Binding, Model, Name, Prefix, Printer, ProcId, Spelling, TermId, TermKind, Value, annotation};
use crate::{limits, number};

impl Spelling {
    /// The spellings of the names that are still in use in `state`, beside the ports that it has `learnt`.
    pub fn kept_in(&self, state: &State, learnt: &Learnt) -> Self {
        let mut live: FxHashSet<_> = state.process.names().iter().map(|name| name.id).collect();
        live.extend(state.facts.iter().flat_map(|(fact, _)| fact.nodes()));
        self.keeping(&live, &learnt.iter().map(|(name, _)| &**name).collect::<Vec<_>>())
    }

    fn print(&self, model: &Model, limit: usize, write: impl FnOnce(&mut Printer)) -> String {
        let spell = |name| self.name(model, name);
        let mut printer = Printer::new(model, limit, &spell);
        write(&mut printer);
        printer.finish()
    }

    pub fn process(&self, model: &Model, process: &Process, limit: usize) -> String {
        self.print(model, limit, |p| write_process(p, model, process, Binding::Open))
    }

    /// The whole process of a state, under the `new` of its private names.
    pub fn system(&self, model: &Model, process: &Process, limit: usize) -> String {
        let mut bound = Vec::new();
        let mut open = vec![process];
        while let Some(part) = open.pop() {
            if let Form::Restrict(names, _) = part.form() {
                bound.extend(names);
            }
            open.extend(part.form().parts());
        }
        self.restricted(model, &bound, || self.process(model, process, limit)).alone()
    }

    /// A process where it stands after `n of`.
    pub fn component(&self, model: &Model, process: &Process, limit: usize) -> String {
        self.print(model, limit, |p| write_process(p, model, process, Binding::Prefix))
    }

    pub fn fact(&self, model: &Model, fact: &Fact, limit: usize) -> String {
        self.print(model, limit, |p| p.applied(&model[fact.kind].name, &fact.args))
    }

    /// A label as the prefix that would have it.
    pub fn label(&self, model: &Model, label: &Label) -> String {
        let action = |action| self.print(model, LABEL, |p| write_action(p, action));
        let offer = |channel, sign, payload: &[Value], weight: f64| {
            let weight = if weight == 1.0 { String::new() } else { format!("{{{}}}", number::tidy(weight)) };
            let offer = self.print(model, LABEL, |p| {
                p.value(channel);
                p.applied(sign, payload);
            });
            offer + &weight
        };
        match label {
            Label::Tau => "tau".to_owned(),
            Label::Action(a) => action(a),
            Label::Delay(rate) => format!("({})", number::tidy(*rate)),
            Label::Timed(a, rate) => format!("({}, {})", action(a), number::tidy(*rate)),
            Label::Passive(a, 1.0) => format!("({}, passive)", action(a)),
            Label::Passive(a, weight) => format!("({}, passive({}))", action(a), number::tidy(*weight)),
            Label::Immediate { weight, priority: 1 } => format!("(immediate({}))", number::tidy(*weight)),
            Label::Immediate { weight, priority } => format!("(immediate({}, {priority}))", number::tidy(*weight)),
            Label::Send { channel, payload, weight } => offer(channel, "!", payload, *weight),
            Label::Receive { channel, weight, .. } => offer(channel, "?", &[], *weight),
            Label::Input { channel, payload } => offer(channel, "?", payload, 1.0),
            Label::Output { channel, payload, new } => {
                let mut new = new.clone();
                let mut bound = |part: &Value| {
                    let name = new.remove(new.iter().position(|name| name == part)?);
                    let spelling = self.print(model, LABEL, |p| p.value(&name));
                    Some(Value::Data(std::sync::Arc::new((format!("new {spelling}").into(), Vec::new()))))
                };
                offer(channel, "!", &payload.iter().map(|value| value.replaced(&mut bound)).collect::<Vec<_>>(), 1.0)
            }
            Label::General(dist) => format!("({})", self.print(model, LABEL, |p| p.write(&dist.to_string()))),
            Label::Expiry(clock) => format!("clock {}", self.name(model, *clock)),
        }
    }

    /// The derivation of a step as a tree: each conclusion above its premises, with terms cut to `limit`.
    pub fn derivation(&self, model: &Model, step: &Step, limit: usize) -> Vec<String> {
        let mut lines = Vec::new();
        let mut open = vec![(step, String::new(), "")];
        while let Some((step, indent, branch)) = open.pop() {
            // Only the conclusion is about the whole state. The premises lie under its `new`.
            let show = if lines.is_empty() { Self::system } else { Self::process };
            let source = show(self, model, &step.source, limit);
            let mut label = self.label(model, &step.label);
            if let (Label::Receive { .. }, vars @ [_, ..]) = (&step.label, step.variables(model)) {
                let names: Vec<&str> = vars.iter().map(|var| &*var.name).collect();
                label.insert_str(label.rfind('?').map_or(0, |at| at + 1), &format!("({})", names.join(", ")));
            }
            let residual = show(self, model, &step.residual(&[]), limit);
            let mut line = format!("{indent}{branch}[{}] {source}  ─{label}→  {residual}", step.rule.name());
            if step.count != 1.0 {
                line += &format!("  ×{}", number::tidy(step.count));
            }
            if let Rule::Match(taken) = &step.rule
                && !taken.0.is_empty()
            {
                let facts: Vec<_> = taken.0.iter().map(|fact| self.fact(model, fact, limit)).collect();
                line += &format!("  taking {}", facts.join(", "));
            }
            lines.push(line);
            let indent = indent + &branch.replace("├─", "│ ").replace("└─", "  ");
            for (i, premise) in step.premises.iter().rev().enumerate() {
                open.push((premise, indent.clone(), if i == 0 { "└─ " } else { "├─ " }));
            }
        }
        lines
    }
}

/// The length at which a label is cut.
const LABEL: usize = 200;

fn write_action(p: &mut Printer, action: &Action) {
    p.value(&action.name);
    p.write(&action.payload);
}

fn write_process(p: &mut Printer, model: &Model, process: &Process, place: Binding) {
    let binding = match process.form() {
        _ if p.is_full() => return,
        Form::Pending(term, frame) | Form::Prefix(term, frame) => {
            return match rule_of(model, *term) {
                Some(rule) => {
                    let values: Vec<_> = model[rule].params.iter().map(|var| frame.get(var).clone()).collect();
                    p.called(rule, &values);
                }
                None => p.closure(*term, frame, place),
            };
        }
        Form::At(call, _) if call.complete => {
            return p.called(call.proc, &call.args);
        }
        Form::At(_, body) | Form::Running(_, body) => return write_process(p, model, body, place),
        Form::Choice(alternatives) if alternatives.len() == 1 => {
            return limits::deeper(|| write_process(p, model, &alternatives[0], place));
        }
        Form::Choice(_) => Binding::Choice,
        Form::Parallel(members) if members.len() < 2 => Binding::Prefix,
        Form::Parallel(_) | Form::Sync(..) => Binding::Parallel,
        Form::When(..) => Binding::Prefix,
        Form::Hide(..) | Form::Rename(..) | Form::Restrict(..) => Binding::Open,
    };
    limits::deeper(|| p.bracketed(binding < place, |p| write_operator(p, model, process.form(), binding)));
}

fn write_operator(p: &mut Printer, model: &Model, form: &Form, binding: Binding) {
    let write_names = |p: &mut Printer, names: &[Name]| p.list(names, ", ", |p, name| p.value(&Value::Name(*name)));
    match form {
        Form::Choice(alternatives) => return p.list(alternatives, " + ", |p, a| write_process(p, model, a, binding)),
        Form::Parallel(members) if members.is_empty() => return p.write("0"),
        Form::Parallel(members) => {
            return p.list(members, " | ", |p, (member, copies)| {
                if *copies == 1 {
                    return write_process(p, model, member, binding.max(Binding::Choice));
                }
                p.write(&format!("{copies} of "));
                write_process(p, model, member, Binding::Prefix);
            });
        }
        Form::Sync(left, list, right, kind) => {
            write_process(p, model, left, binding);
            p.write(" ");
            p.sync_list(*kind, list, write_action);
            p.write(" ");
            return write_process(p, model, right, Binding::Choice);
        }
        Form::Hide(list, _) => {
            p.write("hide ");
            p.list(list.iter(), ", ", write_action);
        }
        Form::Rename(pairs, _) => {
            p.write("rename ");
            p.list(pairs.iter(), ", ", |p, (from, to)| p.list([from, to], " -> ", write_action));
        }
        Form::When(clocks, _) => {
            p.write("when ");
            write_names(p, clocks);
        }
        Form::Restrict(names, _) => {
            p.write("new ");
            p.list(names, ", ", |p, name| {
                p.value(&Value::Name(*name));
                p.write(&annotation(model, *name));
            });
        }
        Form::Pending(..) | Form::Prefix(..) | Form::At(..) | Form::Running(..) => {}
    }
    p.write(if matches!(form, Form::When(..)) { " -> " } else { " in " });
    p.list(form.parts(), "", |p, body| write_process(p, model, body, binding));
}

/// The rule whose body this term is. A rule that has fired reads better by its name.
fn rule_of(model: &Model, term: TermId) -> Option<ProcId> {
    match model[term].kind {
        TermKind::Prefix { prefix: Prefix::Match(id), .. } => model[id].rule,
        _ => None,
    }
}
