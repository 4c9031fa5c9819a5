//! Declarations as text.

use crate::syntax::ast::*;
use crate::syntax::layout::LineBreaker;
use crate::syntax::{is_name, quote};

impl LineBreaker {
    fn param(&mut self, param: &Param) {
        self.name(&param.name);
        self.optional(": ", Some(&param.ty));
    }

    fn heading(&mut self, keyword: &str, name: &Name, params: &[Param]) {
        self.text(keyword);
        self.text(" ");
        self.text(&if is_name(&name.text) { name.text.to_string() } else { quote(&name.text) });
        self.arguments(params, Self::param);
    }

    fn defined_as(&mut self, write: impl FnOnce(&mut Self)) {
        self.text(" =");
        self.soft_gap();
        write(self);
    }

    pub(super) fn declaration(&mut self, declaration: &Declaration) {
        use DeclarationKind::*;
        match &declaration.kind {
            Import(path) => self.text(&format!("import {}", quote(&path.text))),
            Const { name, ty, value } => {
                self.heading("const", name, &[]);
                self.optional(": ", ty.as_ref());
                self.defined_as(|out| out.expr(value));
            }
            Function { name, params, result, body } => {
                self.heading("fn", name, &[]);
                self.enclosed("(", params, "): ", Self::param);
                self.expr(result);
                self.defined_as(|out| out.expr(body));
            }
            Process { name, params, body, is_module } => {
                self.heading(if *is_module { "module" } else { "proc" }, name, params);
                self.defined_as(|out| out.term(body));
            }
            Rule { name, params, prefix, body } => {
                self.heading("rule", name, params);
                self.text(" =");
                self.group(|out| {
                    out.clauses(prefix, Self::gap);
                    out.term(body);
                });
            }
            Channel { name, payload, rate } => {
                self.heading("chan", name, &[]);
                self.arguments(payload, Self::expr);
                self.optional(" @ ", rate.as_ref());
            }
            Token { name, attributes } => self.heading("token", name, attributes),
            Node { name, attributes } => self.heading("node", name, attributes),
            Edge { name, from, directed, to, attributes } => {
                let sign = if *directed { "->" } else { "--" };
                let comma = if attributes.is_empty() { "" } else { ", " };
                let opening = format!("edge {}({} {sign} {}{comma}", name.text, from.text, to.text);
                self.enclosed(&opening, attributes, ")", Self::param);
            }
            Pattern { name, params, alternatives } => {
                self.heading("pattern", name, params);
                self.defined_as(|out| out.separated(alternatives, " |", Self::pattern));
            }
            Type { name, alternatives } => {
                self.heading("type", name, &[]);
                self.defined_as(|out| out.separated(alternatives, " |", Self::expr));
            }
            System(body) => {
                self.text("system");
                self.defined_as(|out| out.term(body));
            }
            Observe { name, value } | Measure { name, value } => {
                self.heading(if matches!(declaration.kind, Observe { .. }) { "observe" } else { "measure" }, name, &[]);
                self.defined_as(|out| out.expr(value));
            }
            Horizon(time) => self.optional("horizon ", Some(time)),
            Samples(count) => self.optional("samples ", Some(count)),
            DiscreteTime => self.text("discrete time"),
            Assert { expected, qualifiers, claim, terms, formula } => {
                let not = if *expected { "" } else { "not " };
                let words: Vec<&str> = qualifiers.iter().chain([claim]).map(|word| &*word.text).collect();
                let opening = format!("assert {not}{}(", words.join(" "));
                let Some(WrittenFormula { whole, parts }) = formula else {
                    return self.enclosed(&opening, terms, ")", Self::term);
                };
                self.enclosed(&opening, terms, if terms.is_empty() { "" } else { ", " }, Self::term);
                self.expr(whole);
                self.text(if parts.is_empty() { "" } else { " where" });
                for (name, part) in parts {
                    self.gap();
                    self.name(name);
                    self.defined_as(|out| out.expr(part));
                }
                self.text(")");
            }
        }
    }
}
