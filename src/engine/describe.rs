//! States in the user's words.

use rustc_hash::FxHashSet;

use super::bag::{Bag, Item};
use super::channel::ChannelRef;
use super::compiler::Compiler;
use super::component::{Call, Component, First};
use super::intern::{Use, within};
use super::label::{Label, Operator};
use super::offer::{OfferKind, Step, frame_within};
use crate::limits;
use crate::model::{BinderId, Binding, Frame, Model, Name, Printer, Restricted, Sort, Spelling, Value};

/// How many characters of one component's term are shown.
const TERM_LENGTH: usize = 60;
/// Beyond this many characters, the rest of a state is left out.
const STATE_LENGTH: usize = 400;

/// Writes the parts of one state. Nodes are told apart by their numbers.
pub struct Describer<'a> {
    compiler: &'a Compiler<'a>,
    model: &'a Model,
    /// By name, if known. Components that are alike share a shape, and with it the binders of the first of them.
    binders: &'a [BinderId],
    spelling: Spelling,
    /// The names that several things in the state hold.
    shared: FxHashSet<u32>,
    /// By name, the values of the data.
    data: &'a [Value],
}

impl Compiler<'_> {
    pub fn describer(&self) -> Describer<'_> {
        Describer {
            compiler: self,
            model: self.model,
            binders: &[],
            spelling: Spelling::default(),
            shared: FxHashSet::default(),
            data: &[],
        }
    }
}

impl<'a> Describer<'a> {
    /// For the state with this tree, whose names were made by these `binders`.
    pub fn of_state(self, bag: &Bag, binders: &'a [BinderId], spelling: Spelling) -> Self {
        let mut held = FxHashSet::default();
        let mut shared = FxHashSet::default();
        bag.visit(1, &mut |item, copies| {
            shared.extend(item.names().iter().filter(|&&name| !held.insert(name) || copies > 1))
        });
        Self { binders, spelling, shared, ..self }
    }

    pub fn with_data(self, data: &'a [Value]) -> Self {
        Self { data, ..self }
    }

    fn resolved(&self, values: &[Value]) -> Vec<Value> {
        values.iter().map(|it| it.resolved(&|name| self.data.get(name as usize).unwrap_or(&Value::Unset))).collect()
    }

    /// What `write` gives, under the `new` of the private names that it has written.
    pub fn restricted(&self, write: impl FnOnce() -> String) -> Restricted {
        self.spelling.restricted(self.model, &[], write)
    }

    fn name(&self, name: Name) -> String {
        let binder = self.binders.get(name.id as usize).copied().unwrap_or(name.binder);
        match self.model[binder].sort {
            _ if name.id == u32::MAX => self.model[binder].name.to_string(),
            Sort::Node(_) => format!("n{}", name.id),
            _ => self.spelling.name(self.model, Name { binder, ..name }),
        }
    }

    fn print(&self, limit: usize, write: impl FnOnce(&mut Printer)) -> String {
        let spell = |name| self.name(name);
        let mut printer = Printer::new(self.model, limit, &spell);
        write(&mut printer);
        printer.finish()
    }

    /// `name`, or `name(1, x)`.
    pub fn applied(&self, name: &str, values: &[Value]) -> String {
        self.print(usize::MAX, |p| p.applied(name, values))
    }

    fn label(&self, label: &Label) -> String {
        label.spelt(|name| self.name(name))
    }

    fn channel(&self, channel: &ChannelRef) -> String {
        channel.spelt(self.model, |name| self.name(name))
    }

    pub fn bag(&self, bag: &Bag) -> String {
        let mut text = String::new();
        self.write_bag(bag, &mut text);
        text
    }

    fn write_bag(&self, bag: &Bag, out: &mut String) {
        if bag.0.is_empty() {
            out.push('0');
        }
        for (index, (item, copies)) in bag.0.iter().enumerate() {
            out.push_str(if index > 0 { " | " } else { "" });
            if out.len() > STATE_LENGTH {
                return out.push('…');
            }
            if *copies > 1 {
                out.push_str(&format!("{copies} of "));
            }
            match item {
                Item::Component(component) => {
                    let text = self.component(component);
                    let loose = *copies > 1 && text.contains(" + ");
                    out.push_str(&if loose { format!("({text})") } else { text });
                }
                Item::Node(operator, sides) => {
                    let bracket = *copies > 1 || bag.0.len() > 1;
                    out.push_str(if bracket { "(" } else { "" });
                    limits::deeper(|| self.write_node(&operator.filled(), sides, out));
                    out.push_str(if bracket { ")" } else { "" });
                }
            }
        }
    }

    fn write_node(&self, operator: &Operator, sides: &[Bag], out: &mut String) {
        let spell = |label: &Label| self.label(label);
        let list = |labels: &[Label]| labels.iter().map(spell).collect::<Vec<_>>().join(", ");
        match operator {
            Operator::Sync(labels, kind) => {
                let [open, close] = kind.brackets();
                self.write_operand(&sides[0], out);
                if out.len() <= 2 * STATE_LENGTH {
                    out.push_str(&format!(" {open}{}{close} ", list(labels)));
                    self.write_operand(&sides[1], out);
                }
                return;
            }
            Operator::Hide(labels) => out.push_str(&format!("hide {} in ", list(labels))),
            Operator::Rename(pairs) => {
                let pairs: Vec<_> =
                    pairs.iter().map(|(from, to)| format!("{} -> {}", spell(from), spell(to))).collect();
                out.push_str(&format!("rename {} in ", pairs.join(", ")));
            }
        }
        self.write_bag(&sides[0], out);
    }

    fn write_operand(&self, bag: &Bag, out: &mut String) {
        let bracket = !matches!(bag.0[..], [] | [(Item::Component(_), _)]);
        out.push_str(if bracket { "(" } else { "" });
        self.write_bag(bag, out);
        out.push_str(if bracket { ")" } else { "" });
    }

    /// Whether a call says all about the private channels and actions of a component that it unfolds to: each is an
    /// argument, a port of the same spelling, or one that the call makes and that nothing else holds.
    fn stands_for(&self, call: &Call, component: &Use<Component>) -> bool {
        let definition = &self.model[call.proc];
        let ports = &definition.params[definition.written..];
        let mut passed = Vec::new();
        call.args.iter().for_each(|arg| note_names(arg, &mut passed));
        let mut held = Vec::new();
        note_held(component, &mut held);
        let binder = |name: Name| self.binders.get(name.id as usize).copied().unwrap_or(name.binder);
        held.iter().filter(|name| !passed.contains(name)).all(|&name| match self.model[binder(name)].sort {
            Sort::Clock | Sort::Node(_) => true,
            Sort::Public => false,
            _ if ports.is_empty() => !self.shared.contains(&name.id),
            _ => ports.iter().any(|port| *port.name == self.name(name)),
        })
    }

    /// A call that unfolds to the component, or else its term.
    pub fn component(&self, component: &Use<Component>) -> String {
        let shape = &component.shape;
        let call = shape.origin.as_deref().or(shape.key.tag.as_ref()).map(|call| call.within(&component.names));
        if let Some(call) = call.filter(|call| self.stands_for(call, component)) {
            return self.applied(&self.model[call.proc].name, &self.resolved(&call.args));
        }
        let place = if shape.key.alternatives.len() > 1 { Binding::Choice } else { Binding::Open };
        let mut text = String::new();
        for alternative in &shape.key.alternatives {
            text.push_str(if text.is_empty() { "" } else { " + " });
            if text.len() > TERM_LENGTH {
                return text + "…";
            }
            text.push_str(if alternative.guards.is_empty() { "" } else { "when … -> " });
            text += &match &alternative.rename(&mut |name| component.names[name as usize]).first {
                First::Prefix { closure, .. } => {
                    let frame = frame_within(&self.compiler.frame(&closure.shape), &closure.names);
                    let frame = Frame(self.resolved(&frame.0));
                    self.print(TERM_LENGTH, |p| p.closure(closure.shape.origin.term, &frame, place))
                }
                First::Compound(bag) => format!("({})", self.bag(bag)),
            };
        }
        text
    }

    /// What a step that cannot be taken is waiting for, to follow "waits".
    pub fn wait(&self, step: &Step) -> String {
        match &step.kind {
            OfferKind::Immediate { .. } => "for its turn".to_owned(),
            OfferKind::Action(label) | OfferKind::Timed(label) | OfferKind::Passive(label) => {
                format!("for a partner to do {}", self.label(label))
            }
            OfferKind::Send { channel, .. } => format!("to send on {}", self.channel(channel)),
            OfferKind::Receive { channel } => format!("to receive on {}", self.channel(channel)),
            OfferKind::Match { .. } => "for a match".to_owned(),
            OfferKind::Timer { delay, .. } => format!("for {} to end", delay.dist),
        }
    }
}

fn note_names(value: &Value, found: &mut Vec<Name>) {
    match value {
        Value::Name(name) => found.push(*name),
        _ => value.items().iter().for_each(|item| note_names(item, found)),
    }
}

/// The private names in the terms of a component.
fn note_held(component: &Use<Component>, found: &mut Vec<Name>) {
    for alternative in component.shape.key.alternatives.iter().filter(|_| !component.names.is_empty()) {
        match alternative.rename(&mut |name| component.names[name as usize]).first {
            First::Prefix { closure, .. } => {
                closure.shape.key.values.iter().for_each(|value| note_names(&within(value, &closure.names), found));
            }
            First::Compound(bag) => {
                bag.components().into_iter().for_each(|(inner, _)| limits::deeper(|| note_held(inner, found)))
            }
        }
    }
}
