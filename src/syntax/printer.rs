//! Syntax trees as text that parses back, with no more brackets than it needs.
//!
//! `{}` prints on one line, and `{:#}` breaks long lines.

mod declarations;
mod values;

use std::fmt;
use std::mem::discriminant;

pub use values::operator_text;

use super::ast::*;
use super::layout::LineBreaker;
use super::{is_name, quote};
use crate::limits::deeper;

/// A whole file, with an empty line wherever the kind of declaration changes or a comment starts.
pub fn print_file<'a>(declarations: impl IntoIterator<Item = &'a Declaration>) -> String {
    let mut text = String::new();
    let mut previous = None;
    for declaration in declarations {
        let kind = discriminant(&declaration.kind);
        if previous.replace(kind).is_some_and(|previous| previous != kind || declaration.comment.is_some()) {
            text.push('\n');
        }
        let comment = declaration.comment.iter().flat_map(|c| c.split(['\n', '\r', '\u{85}', '\u{2028}', '\u{2029}']));
        text.extend(comment.map(|line| format!("// {line}").trim_end().to_owned() + "\n"));
        text += &format!("{declaration:#}\n");
    }
    text
}

macro_rules! display {
    ($($node:ty => $write:ident,)*) => {$(
        impl fmt::Display for $node {
            fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
                let mut out = LineBreaker::default();
                out.$write(self);
                f.write_str(&if f.alternate() { out.lines() } else { out.one_line() })
            }
        }
    )*};
}

display! {
    Declaration => declaration,
    Term => term,
    Expr => expr,
}

/// The loosest operator that can stand somewhere without brackets.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum TermPrecedence {
    Parallel,
    Choice,
    Prefix,
}

impl StepKind {
    /// Whether its process reaches as far right as it can.
    fn is_open(&self) -> bool {
        match self {
            Self::Prefix { prefix, .. } => matches!(prefix, Prefix::Match(_)),
            Self::Guard(_) | Self::Copies(_) | Self::When(_) => false,
            _ => true,
        }
    }
}

impl LineBreaker {
    fn separated<T>(&mut self, items: &[T], separator: &str, write: impl Fn(&mut Self, &T)) {
        for (index, item) in items.iter().enumerate() {
            if index > 0 {
                self.text(separator);
                self.soft_gap();
            }
            write(self, item);
        }
    }

    fn enclosed<T>(&mut self, open: &str, items: &[T], close: &str, write: impl Fn(&mut Self, &T)) {
        self.text(open);
        self.group(|out| out.separated(items, ",", write));
        self.text(close);
    }

    /// The items in round brackets, or nothing if there are none.
    fn arguments<T>(&mut self, items: &[T], write: impl Fn(&mut Self, &T)) {
        if !items.is_empty() {
            self.enclosed("(", items, ")", write);
        }
    }

    fn name(&mut self, name: &Name) {
        self.text(&name.text);
    }

    fn optional(&mut self, sign: &str, value: Option<&Expr>) {
        if let Some(value) = value {
            self.text(sign);
            self.expr(value);
        }
    }

    fn term(&mut self, term: &Term) {
        self.term_within(term, TermPrecedence::Parallel, true);
    }

    /// `last` says that no operator follows, which an open term would swallow.
    fn term_within(&mut self, term: &Term, level: TermPrecedence, last: bool) {
        let bracketed = match &term.kind {
            TermKind::Parallel(..) => level > TermPrecedence::Parallel,
            TermKind::Choice(_) => level > TermPrecedence::Choice,
            TermKind::If(..) => !last,
            _ => false,
        };
        self.text(if bracketed { "(" } else { "" });
        deeper(|| self.group(|out| out.bare_term(term, last || bracketed)));
        self.text(if bracketed { ")" } else { "" });
    }

    fn bare_term(&mut self, term: &Term, last: bool) {
        match &term.kind {
            TermKind::Nil => self.text("0"),
            TermKind::Call(name, args) => {
                self.name(name);
                self.arguments(args, Self::expr);
            }
            TermKind::Chain(steps, rest) => {
                let mut open = false;
                for step in steps {
                    if step.kind.is_open() && !std::mem::replace(&mut open, true) && !last {
                        self.text("(");
                    }
                    self.step(&step.kind);
                }
                let takes_all = steps.back().is_some_and(|step| step.kind.is_open());
                self.term_within(
                    rest,
                    if takes_all { TermPrecedence::Parallel } else { TermPrecedence::Prefix },
                    last || open,
                );
                self.text(if open && !last { ")" } else { "" });
            }
            TermKind::Choice(alternatives) => {
                for (index, alternative) in alternatives.iter().enumerate() {
                    if index > 0 {
                        self.gap();
                        self.text("+ ");
                    }
                    let level = if index == 0 { TermPrecedence::Choice } else { TermPrecedence::Prefix };
                    self.term_within(alternative, level, last && index + 1 == alternatives.len());
                }
            }
            TermKind::Parallel(first, others) => {
                self.term_within(first, TermPrecedence::Parallel, false);
                for (index, (list, component)) in others.iter().enumerate() {
                    self.soft_gap();
                    match list.actions.is_empty() {
                        true => self.text("| "),
                        false => self.sync_list(list),
                    }
                    self.term_within(component, TermPrecedence::Choice, last && index + 1 == others.len());
                }
            }
            TermKind::If(condition, branches) => {
                self.optional("if ", Some(condition));
                self.text(" then ");
                self.term(&branches[0]);
                self.gap();
                self.text("else ");
                self.term(&branches[1]);
            }
            TermKind::Prob(branches) => {
                self.text("prob");
                self.branches(branches, ": ");
            }
            TermKind::Case(value, arms) => {
                self.optional("case ", Some(value));
                self.branches(arms, " -> ");
            }
        }
    }

    fn sync_list(&mut self, list: &SyncList) {
        let [open, close] = list.kind.brackets();
        self.enclosed(open, &list.actions, close, Self::action);
        self.text(" ");
    }

    fn branches(&mut self, branches: &[(Expr, Term)], sign: &str) {
        self.group(|out| {
            for (index, (head, body)) in branches.iter().enumerate() {
                out.text(if index == 0 { " {" } else { ";" });
                out.gap();
                out.expr(head);
                out.text(sign);
                out.term(body);
            }
            out.text(" }");
        });
    }

    fn step(&mut self, step: &StepKind) {
        let binding = |out: &mut Self, keyword: &str, var: &Name, sign: &str, value: &Expr, end: &str| {
            out.optional(&format!("{keyword}{} {sign} ", var.text), Some(value));
            out.text(end);
        };
        match step {
            StepKind::Prefix { prefix, replicated } => {
                self.text(if *replicated { "replicate " } else { "" });
                return self.prefix(prefix);
            }
            StepKind::Guard(condition) => {
                self.enclosed("[", std::slice::from_ref(condition), "] ", Self::expr);
                return;
            }
            StepKind::Copies(count) => {
                let plain = matches!(&count.kind, ExprKind::Int(0..))
                    || matches!(&count.kind, ExprKind::Name(name) if !super::is_keyword(&name.text));
                let (open, close) = if plain { ("", " of ") } else { ("(", ") of ") };
                return self.enclosed(open, std::slice::from_ref(count), close, Self::expr);
            }
            StepKind::When(clocks) => self.enclosed("when ", clocks, " ->", Self::expr),
            StepKind::Hide(actions) => self.enclosed("hide ", actions, " in", Self::action),
            StepKind::Rename(pairs) => self.enclosed("rename ", pairs, " in", |out, (from, to)| {
                out.action(from);
                out.text(" -> ");
                out.action(to);
            }),
            StepKind::New(binders) => self.enclosed("new ", binders, " in", |out, binder| {
                out.name(&binder.name);
                out.optional(": ", binder.ty.as_ref());
                out.optional(" @ ", binder.rate.as_ref());
            }),
            StepKind::Sum(var, domain) => binding(self, "sum ", var, "in", domain, " :"),
            StepKind::Par(list, var, domain) if list.actions.is_empty() => {
                binding(self, "par ", var, "in", domain, " :")
            }
            StepKind::Par(list, var, domain) => {
                self.text("par ");
                self.sync_list(list);
                binding(self, "", var, "in", domain, " :");
            }
            StepKind::Let(var, value) => binding(self, "let ", var, "=", value, " in"),
            StepKind::Draw(var, dist) => binding(self, "let ", var, "~", dist, " in"),
            StepKind::Set(var, dist) => binding(self, "set ", var, "~", dist, " in"),
            StepKind::Rec(name) => self.text(&format!("rec {}.", name.text)),
        }
        self.soft_gap();
    }

    fn prefix(&mut self, prefix: &Prefix) {
        let weighted = |out: &mut Self, weight: &Option<Expr>| {
            if weight.is_some() {
                out.enclosed("{", weight.as_slice(), "}", Self::expr);
            }
        };
        match prefix {
            Prefix::Action(action) => self.action(action),
            Prefix::Delay(delay) => self.arguments(std::slice::from_ref(delay), Self::expr),
            Prefix::Timed(action, rate) => {
                self.text("(");
                self.action(action);
                self.optional(", ", Some(rate));
                self.text(")");
            }
            Prefix::Send { channel, payload, weight } => {
                self.expr(channel);
                self.text("!");
                self.arguments(payload, Self::expr);
                weighted(self, weight);
            }
            Prefix::Receive { channel, vars, weight } => {
                self.expr(channel);
                self.text("?");
                self.arguments(vars, |out, var| {
                    out.name(&var.name);
                    out.optional(" in ", var.range.as_ref());
                });
                weighted(self, weight);
            }
            Prefix::Match(prefix) => {
                self.text("match");
                return self.group(|out| out.clauses(prefix, Self::soft_gap));
            }
        }
        self.text(".");
        self.soft_joint();
    }

    fn action(&mut self, action: &Action) {
        let text = &*action.name.text;
        // These words are keywords before a bracket.
        let misread = !action.payload.is_empty() && matches!(text, "replicate" | "if" | "not" | "true" | "false");
        let plain = !action.quoted && !misread && (is_name(text) || text == "tau");
        self.text(&if plain { text.to_owned() } else { quote(text) });
        self.arguments(&action.payload, Self::expr);
    }

    /// All of a match from its atoms to its arrow, with a `gap` before each clause.
    fn clauses(&mut self, prefix: &Match, gap: fn(&mut Self)) {
        let atoms = &prefix.pattern.atoms;
        let (kept, taken) = atoms.split_at(atoms.iter().take_while(|atom| !atom.take).count());
        for (keyword, atoms) in [("keep ", kept), ("take ", taken)] {
            if !atoms.is_empty() {
                gap(self);
                self.enclosed(keyword, atoms, "", Self::atom);
            }
        }
        self.conditions(&prefix.pattern, gap);
        gap(self);
        match &prefix.timing {
            Timing::Immediate => return self.text("-> "),
            Timing::Each(delay) => self.optional("@ ", Some(delay)),
            // `shared - 1` would be a subtraction.
            Timing::Shared(delay) if delay.to_string().starts_with('-') => self.text(&format!("@ shared ({delay})")),
            Timing::Shared(delay) => self.optional("@ shared ", Some(delay)),
        }
        self.text(" -> ");
    }
}
