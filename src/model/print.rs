//! Checked terms as text, in the user's own names and with the values of their variables put in.

mod expression;
mod pattern;
mod spelling;

pub use self::spelling::{Restricted, Spelling, annotation};
use super::{
    ActionExpr, Domain, Expr, ExprKind, Frame, Fresh, Model, Name, Prefix, ProcId, ProcKind, TermId, TermKind, Value,
    Var,
};
use crate::limits;
use crate::syntax::SyncKind;

impl Model {
    /// An expression in full. Two that have no variables and print alike have the same value in every state.
    pub fn show_expression(&self, expression: &Expr) -> String {
        self.print(usize::MAX, |printer| printer.expr(expression))
    }

    /// A term under an environment, cut short after `limit` bytes.
    pub fn show_term(&self, term: TermId, frame: &Frame, limit: usize) -> String {
        self.print(limit, |printer| printer.closure(term, frame, Binding::Open))
    }

    fn print(&self, limit: usize, write: impl FnOnce(&mut Printer)) -> String {
        let spell = |name: Name| self[name.binder].name.to_string();
        let mut printer = Printer::new(self, limit, &spell);
        write(&mut printer);
        printer.finish()
    }
}

/// How tightly the place where a term stands binds it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Binding {
    /// Nothing follows, so the term may reach as far right as it likes.
    Open,
    Parallel,
    Choice,
    Prefix,
}

/// Writes terms until it has `limit` bytes.
pub struct Printer<'a> {
    model: &'a Model,
    spell: &'a dyn Fn(Name) -> String,
    text: String,
    limit: usize,
    frame: Frame,
    /// The `rec`s that are being written out, whose calls are only their names.
    recursions: Vec<ProcId>,
    /// If they are wanted: the values and definitions that the text names, be it through a constant or a call.
    mentioned: Option<Vec<Value>>,
}

impl<'a> Printer<'a> {
    /// `spell` gives the text of a private name.
    pub fn new(model: &'a Model, limit: usize, spell: &'a dyn Fn(Name) -> String) -> Self {
        Self {
            model,
            spell,
            text: String::new(),
            limit,
            frame: Frame::default(),
            recursions: Vec::new(),
            mentioned: None,
        }
    }

    pub fn finish(mut self) -> String {
        if self.is_full() {
            let end = (0..=self.limit).rfind(|&end| self.text.is_char_boundary(end)).unwrap_or(0);
            self.text.truncate(end);
            self.text.push('…');
        }
        self.text
    }

    pub fn is_full(&self) -> bool {
        self.text.len() > self.limit
    }

    pub fn write(&mut self, text: &str) {
        if !self.is_full() {
            self.text.push_str(text);
        }
    }

    pub fn list<T>(&mut self, items: impl IntoIterator<Item = T>, between: &str, mut each: impl FnMut(&mut Self, T)) {
        for (i, item) in items.into_iter().enumerate() {
            if self.is_full() {
                return;
            }
            self.write(if i == 0 { "" } else { between });
            each(self, item);
        }
    }

    pub fn bracketed(&mut self, needed: bool, inner: impl FnOnce(&mut Self)) {
        self.write(if needed { "(" } else { "" });
        inner(self);
        self.write(if needed { ")" } else { "" });
    }

    /// Writes a term under an environment.
    pub fn closure(&mut self, term: TermId, frame: &Frame, place: Binding) {
        let outer = std::mem::replace(&mut self.frame, frame.clone());
        self.term(term, place);
        self.frame = outer;
    }

    fn term(&mut self, id: TermId, place: Binding) {
        if self.is_full() {
            return;
        }
        let kind = &self.model[id].kind;
        // A binder unsets its slot, which may hold an outer variable again after the binder's scope.
        let outer = self.frame.clone();
        limits::deeper(|| match kind {
            // Its variable is spelt as what it reads.
            TermKind::Draw { var, dist, body } if dist.is_reading() => {
                self.unset(var);
                self.term(*body, place);
            }
            _ => self.bracketed(self.binding(kind) < place, |p| p.operator(kind)),
        });
        self.frame = outer;
    }

    fn binding(&self, kind: &TermKind) -> Binding {
        use TermKind::*;
        match kind {
            Prefix { prefix: self::Prefix::Match(_), .. } => Binding::Open,
            Call { proc, .. } if self.opens_recursion(*proc) => Binding::Open,
            If { otherwise, .. } if matches!(self.model[*otherwise].kind, Nil) => Binding::Prefix,
            Nil | Prefix { .. } | Copies { .. } | When { .. } | Prob(_) => Binding::Prefix,
            Call { .. } | Apply { .. } | Fact { .. } | Case { .. } => Binding::Prefix,
            Choice(_) => Binding::Choice,
            Parallel(_) | Sync { .. } => Binding::Parallel,
            _ => Binding::Open,
        }
    }

    fn opens_recursion(&self, proc: ProcId) -> bool {
        self.model[proc].kind == ProcKind::Recursion && !self.recursions.contains(&proc)
    }

    fn operator(&mut self, kind: &TermKind) {
        use TermKind::*;
        match kind {
            Nil => self.write("0"),
            Choice(terms) | Parallel(terms) if terms.is_empty() => self.write("0"),
            Prefix { prefix, next, replicated } => {
                self.write(if *replicated { "replicate " } else { "" });
                self.prefix(prefix);
                self.term(*next, self.binding(kind));
            }
            If { condition, then, otherwise } => self.conditional(condition, *then, *otherwise),
            Case { value, arms } => {
                self.around("case ", value, " { ");
                self.list(arms, "; ", |p, (shape, body)| {
                    p.shape(shape);
                    p.write(" -> ");
                    p.term(*body, Binding::Open);
                });
                self.write(" }");
            }
            Copies { count, body } => {
                self.operand(count);
                self.write(" of ");
                self.term(*body, Binding::Prefix);
            }
            When { clocks, body } => {
                self.write("when ");
                self.list(clocks, ", ", Self::expr);
                self.write(" -> ");
                self.term(*body, Binding::Prefix);
            }
            Prob(branches) => {
                self.write("prob { ");
                self.list(branches, "; ", |p, (weight, branch)| {
                    p.around("", weight, ": ");
                    p.term(*branch, Binding::Open);
                });
                self.write(" }");
            }
            Call { proc, args } => self.call(*proc, args),
            Apply { proc, args } => {
                self.operand(proc);
                self.arguments(args);
            }
            Fact { fact, args } => {
                self.write(&self.model[*fact].name);
                self.arguments(args);
            }
            Choice(terms) => self.list(terms, " + ", |p, term| p.term(*term, Binding::Choice)),
            Parallel(terms) => self.list(terms, " | ", |p, term| p.term(*term, Binding::Choice)),
            Sync { kind, left, actions, right } => {
                self.term(*left, Binding::Parallel);
                self.write(" ");
                self.sync_list(*kind, actions, Self::action);
                self.write(" ");
                self.term(*right, Binding::Choice);
            }
            _ => self.scope(kind),
        }
    }

    pub fn sync_list<T>(&mut self, kind: SyncKind, actions: &[T], write: impl Fn(&mut Self, &T)) {
        let [open, close] = kind.brackets();
        self.write(open);
        self.list(actions, ", ", write);
        self.write(close);
    }

    fn immediate(&mut self, weight: &Expr, priority: &Expr) {
        self.around("immediate(", weight, "");
        if !matches!(priority.kind, ExprKind::Value(Value::Int(1))) {
            self.around(", ", priority, "");
        }
        self.write(")");
    }

    /// The operators that end in a body that reaches as far right as it can.
    fn scope(&mut self, kind: &TermKind) {
        use TermKind::*;
        match kind {
            Hide { actions, .. } => {
                self.write("hide ");
                self.list(actions, ", ", Self::action);
            }
            Rename { pairs, .. } => {
                self.write("rename ");
                self.list(pairs, ", ", |p, (from, to)| {
                    p.action(from);
                    p.write(" -> ");
                    p.action(to);
                });
            }
            New { var, fresh, .. } => self.fresh(var, fresh),
            Sum { var, domain, .. } => self.index("sum ", var, domain),
            Par { var, domain, actions, .. } if actions.is_empty() => self.index("par ", var, domain),
            Par { kind, var, domain, actions, .. } => {
                self.write("par ");
                self.sync_list(*kind, actions, Self::action);
                self.index(" ", var, domain);
            }
            Let { var, value, .. } => self.around(&format!("let {} = ", var.name), value, ""),
            Draw { var, dist, .. } => self.around(&format!("let {} ~ ", var.name), dist, ""),
            Set { var, dist, .. } => self.around(&format!("set {} ~ ", var.name), dist, ""),
            _ => {}
        }
        if let New { var, .. } | Sum { var, .. } | Par { var, .. } = kind {
            self.unset(var);
        }
        if let Let { var, .. } | Draw { var, .. } | Set { var, .. } = kind {
            self.unset(var);
        }
        self.write(if matches!(kind, Sum { .. } | Par { .. }) { " : " } else { " in " });
        self.list(kind.children(), "", |p, body| p.term(body, Binding::Open));
    }

    fn conditional(&mut self, condition: &Expr, then: TermId, otherwise: TermId) {
        if matches!(self.model[otherwise].kind, TermKind::Nil) {
            self.around("[", condition, "] ");
            return self.term(then, Binding::Prefix);
        }
        self.around("if ", condition, " then ");
        self.term(then, Binding::Parallel);
        self.write(" else ");
        self.term(otherwise, Binding::Open);
    }

    fn call(&mut self, id: ProcId, args: &[Expr]) {
        let proc = &self.model[id];
        if !self.opens_recursion(id) {
            self.write(&proc.name);
            let (written, ports) = args.split_at(proc.written.min(args.len()));
            self.arguments(written);
            self.mention(&Value::Proc(id));
            let value = |port: &Expr| self.model.eval(port, &mut self.frame).unwrap_or_default();
            let ports: Vec<Value> = ports.iter().map(value).collect();
            return self.relabelling(id, &ports);
        }
        self.write(&format!("rec {}. ", proc.name));
        for arg in args {
            if let ExprKind::Value(value) = &arg.kind {
                self.mention(value);
            }
        }
        let frame = Frame(args.iter().map(|arg| self.known(arg).unwrap_or_default()).collect());
        self.recursions.push(id);
        self.closure(proc.body, &frame, Binding::Open);
        self.recursions.pop();
    }

    /// Writes a call with all its arguments, those that the checker added included.
    pub fn called(&mut self, id: ProcId, args: &[Value]) {
        let proc = &self.model[id];
        self.applied(&proc.name, &args[..proc.written]);
        self.relabelling(id, &args[proc.written..]);
    }

    /// Writes `[a_2/a]`, as CCS does, if the port `a` of a definition stands for a name that is spelt otherwise.
    fn relabelling(&mut self, id: ProcId, ports: &[Value]) {
        let proc = &self.model[id];
        let mut pairs = Vec::new();
        for (port, value) in proc.params[proc.written..].iter().zip(ports) {
            self.mention(value);
            if let (Value::Name(name), false) = (value, proc.kind == ProcKind::Recursion) {
                pairs.extend(
                    Some((self.spell)(*name)).filter(|it| **it != *port.name).map(|it| format!("{it}/{}", port.name)),
                );
            }
        }
        if !pairs.is_empty() {
            self.write(&format!("[{}]", pairs.join(", ")));
        }
    }

    fn mention(&mut self, value: &Value) {
        self.mentioned.iter_mut().for_each(|mentioned| mentioned.push(value.clone()));
    }

    /// Writes a prefix with the `.` or `->` that ends it.
    fn prefix(&mut self, prefix: &Prefix) {
        match prefix {
            Prefix::Tau => self.write("tau"),
            Prefix::Action(action) => self.action(action),
            Prefix::Delay(delay) => self.around("(", delay, ")"),
            Prefix::Timed(action, rate) => {
                self.write("(");
                self.action(action);
                self.around(", ", rate, ")");
            }
            Prefix::Passive(action, weight) => {
                self.write("(");
                self.action(action);
                match weight.kind {
                    ExprKind::Value(Value::Int(1)) => self.write(", passive)"),
                    _ => self.around(", passive(", weight, "))"),
                }
            }
            Prefix::Immediate { weight, priority } => {
                self.write("(");
                self.immediate(weight, priority);
                self.write(")");
            }
            Prefix::Send { channel, payload, weight } => {
                self.operand(channel);
                self.write("!");
                self.arguments(payload);
                self.list(weight, "", |p, weight| p.around("{", weight, "}"));
            }
            Prefix::Receive { channel, vars, ranges, weight } => {
                self.operand(channel);
                self.write("?");
                let variable = |p: &mut Self, (place, var): (usize, &Var)| {
                    p.write(&var.name);
                    p.list(ranges.iter().filter(|range| range.0 == place), "", |p, range| {
                        p.around(" in ", &range.1, "")
                    });
                };
                self.bracketed(!vars.is_empty(), |p| p.list(vars.iter().enumerate(), ", ", variable));
                self.list(weight, "", |p, weight| p.around("{", weight, "}"));
                vars.iter().for_each(|var| self.unset(var));
            }
            Prefix::Match(id) => return self.rewrite(*id),
        }
        self.write(".");
    }

    fn action(&mut self, action: &ActionExpr) {
        self.operand(&action.action);
        self.arguments(&action.payload);
    }

    fn fresh(&mut self, var: &Var, fresh: &Fresh) {
        self.write(&format!("new {}", var.name));
        match fresh {
            Fresh::Channel { rate } => self.list(rate, "", |p, rate| p.around(" @ ", rate, "")),
            Fresh::Action => self.write(": action"),
            Fresh::Node { fact, attributes } => {
                self.write(&format!(": {}", self.model[*fact].name));
                self.arguments(attributes);
            }
        }
    }

    fn index(&mut self, keyword: &str, var: &Var, domain: &Domain) {
        self.write(&format!("{keyword}{} in ", var.name));
        match domain {
            Domain::Range(low, high) => {
                self.operand(low);
                self.write("..");
                self.operand(high);
            }
            Domain::List(list) => self.expr(list),
        }
    }

    fn unset(&mut self, var: &Var) {
        self.frame.set(var, super::Value::Unset);
    }
}
