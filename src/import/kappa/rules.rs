//! Rules, each cut into the cases that our own rules can tell apart.

use super::lower::KappaLowering;
use super::mixture::{BondEnd, LinkState, Rewrite, SiteGraph};
use super::tree::{AlgExpr, KappaRule, Transformation};
use super::values::{ExprContext, StateAccess, TimeAccess};
use crate::diagnostic::Diagnostic;
use crate::import::build::{At, join};
use crate::import::names::{Namespace, identifier};
use crate::limits;
use crate::sort::ColdSort;
use crate::syntax::{Atom, BinaryOp, Expr, Pattern, Term};

/// One direction of a rule.
pub struct Reaction {
    pub name: String,
    /// The label, where the name does not tell which it was.
    pub label: Option<String>,
    pub cases: Vec<RuleCase>,
    /// Nothing if it is always infinite.
    pub rate: Option<Expr>,
    /// Where the rate is infinite and the rule has a match, if that can be.
    pub urgent: Option<Expr>,
    pub at: At,
}

/// The cases of a rule share out its embeddings.
#[derive(Clone)]
pub struct RuleCase {
    pub pattern: Pattern,
    pub body: Term,
}

impl KappaLowering<'_> {
    pub fn rule(&mut self, rule: &KappaRule) -> Vec<Reaction> {
        let reversible = matches!(rule.change, Transformation::Arrow { reversible: true, .. });
        if rule.rates.len() != 1 + usize::from(reversible) {
            let message =
                if reversible { "a rule with `<->` needs two rates" } else { "only a rule with `<->` has two rates" };
            let mut error = Diagnostic::error(message).at(rule.rates[rule.rates.len() - 1].value.span);
            if rule.rates.windows(2).any(|pair| pair[0].value.span.end + 1 == pair[1].value.span.start) {
                error = error.note("a real is written with a point, as in `0.5`");
            }
            self.report(error);
        }
        for span in rule.rates.iter().filter_map(|rate| rate.connected) {
            self.report(
                Diagnostic::error("a second rate, for agents that are already connected, is not supported").at(span),
            );
        }
        let directions = rule.rates.iter().zip([false, true]);
        directions.filter_map(|(rate, backwards)| self.reaction(rule, &rate.value, backwards)).collect()
    }

    fn reaction(&mut self, rule: &KappaRule, rate: &AlgExpr, backwards: bool) -> Option<Reaction> {
        let at = At(rule.span);
        let rewrite = self.accept(Rewrite::of(self.signature, &rule.change, backwards))?;
        let label = rule.label.as_ref().map_or_else(|| self.describe(&rewrite), |label| label.text.to_string());
        let label = if backwards && rule.label.is_some() { label + "_op" } else { label };
        let name = self.processes.fresh(&label);
        let label = (rule.label.is_some() && name != identifier(&label)).then(|| format!("'{label}'"));
        let access = if self.has_nodes(&rewrite.before) { StateAccess::QueryBesideNodes } else { StateAccess::Query };
        let mut finite =
            (!rate.is_infinity()).then(|| self.number(rate, &mut ExprContext::new(access, &TimeAccess::Unknown)));
        let mut urgent = None;
        if self.variables.may_be_infinite(rate) {
            let mut tests = Vec::from_iter(self.applies(&rewrite, at));
            if let Some(value) = finite {
                let infinite = Expr::binary(BinaryOp::Eq, value.clone(), self.infinity(at));
                finite = Some(at.choose(infinite, at.int(0), value));
                tests.push(Expr::binary(
                    BinaryOp::Eq,
                    self.number(rate, &mut ExprContext::default()),
                    self.infinity(at),
                ));
            }
            urgent = join(BinaryOp::And, tests);
            if urgent.is_none() {
                self.report(
                    Diagnostic::error("a rule that needs no agent would fire for ever at this rate").at(rate.span),
                );
            }
        }
        let cases = self.cases(&rewrite, &rule.change, backwards, &TimeAccess::Unknown, at);
        Some(Reaction { name, label, cases, rate: finite, urgent, at })
    }

    /// A name for a rule with no label, such as `Bind_A_B`.
    fn describe(&self, Rewrite { before, after }: &Rewrite) -> String {
        let gains = |from: &SiteGraph, to: &SiteGraph| to.agents().any(|(place, _)| from.0[place].is_none());
        let binds = |from: &SiteGraph, to: &SiteGraph| {
            to.links().any(|(end, link)| matches!(link, LinkState::Bond(_)) && from.link(end) != Some(link))
        };
        let verb = match (gains(before, after), gains(after, before), binds(before, after), binds(after, before)) {
            (true, false, ..) => "Make",
            (false, true, ..) => "Remove",
            (false, false, true, false) => "Bind",
            (false, false, false, true) => "Unbind",
            _ => "Change",
        };
        let agents = before.0.iter().zip(&after.0).filter_map(|(old, new)| old.as_ref().or(new.as_ref()));
        agents.take(3).fold(verb.to_owned(), |name, agent| name + "_" + &self.agent_names[agent.kind])
    }

    /// Whether a rewrite has a match, unless it needs no agent.
    pub fn applies(&self, rewrite: &Rewrite, at: At) -> Option<Expr> {
        let _ = rewrite.before.agents().next()?;
        Some(at.query("exists", None, self.embeddings(&rewrite.before, &mut Namespace::default(), at)))
    }

    pub fn cases(
        &mut self,
        rewrite: &Rewrite,
        change: &Transformation,
        backwards: bool,
        time: &TimeAccess,
        at: At,
    ) -> Vec<RuleCase> {
        let graphs = self.accept(self.split(rewrite, at)).unwrap_or_default();
        let case = |before: SiteGraph| {
            let mut context = ExprContext::new(StateAccess::Bound, time);
            let (holders, amounts) = self.token_changes(change, backwards, &mut context, at);
            let (mut pattern, body) = self.sides(&before, &rewrite.after, &mut context.scope, at);
            pattern.atoms.extend(holders);
            pattern.atoms.cold_sort_by_key(|atom| atom.take);
            RuleCase { pattern, body: at.parallel(amounts.into_iter().chain([body])) }
        };
        graphs.into_iter().map(case).collect()
    }

    /// The left side, once for each way in which the sites that it frees without naming a partner can be bound.
    fn split(&self, rewrite: &Rewrite, at: At) -> Result<Vec<SiteGraph>, Diagnostic> {
        let freed = |&(end, link): &(BondEnd, LinkState)| {
            matches!(link, LinkState::Any | LinkState::Bound | LinkState::To(_))
                && rewrite.after.link(end).is_some_and(|new| new != link)
        };
        let loose: Vec<_> = rewrite.before.links().filter(freed).map(|it| it.0).collect();
        let mut graphs = vec![rewrite.before.clone()];
        for (number, &end) in loose.iter().enumerate() {
            let mut next = Vec::new();
            for graph in &graphs {
                next.extend(self.bindings(graph, end, &loose[number + 1..]));
                if next.len() > limits::KAPPA_CASES {
                    let message = format!(
                        "the sites that this rule frees can be bound in more than {} ways",
                        limits::KAPPA_CASES
                    );
                    return Err(Diagnostic::error(message).at(at.0));
                }
            }
            graphs = next;
        }
        Ok(graphs)
    }

    /// `graph` with each link that `end` can have: none, one to some agent, or one to a `later` site that is freed too.
    fn bindings(&self, graph: &SiteGraph, end: BondEnd, later: &[BondEnd]) -> Vec<SiteGraph> {
        let allows = |end: BondEnd, there| match graph.link(end) {
            Some(LinkState::To(wanted)) => wanted == there,
            link => matches!(link, Some(LinkState::Any | LinkState::Bound)),
        };
        let with = |link| {
            let mut graph = graph.clone();
            graph.set_link(end, link);
            if let LinkState::Bond(other) = link {
                graph.set_link(other, LinkState::Bond(end));
            }
            graph
        };
        let mut graphs = match graph.link(end) {
            Some(LinkState::Bond(_)) => return vec![graph.clone()],
            Some(LinkState::Any) => vec![with(LinkState::Free)],
            _ => Vec::new(),
        };
        let here = graph.site_id(end);
        for &there in self.signature[here].partners.iter().filter(|&&there| allows(end, there)) {
            graphs.push(with(LinkState::To(there)));
            let mates = later.iter().filter(|&&other| graph.site_id(other) == there && allows(other, here));
            graphs.extend(mates.map(|&other| with(LinkState::Bond(other))));
        }
        graphs
    }

    /// The atoms that read the amounts of tokens, and the facts with their new amounts.
    fn token_changes(
        &mut self,
        change: &Transformation,
        backwards: bool,
        context: &mut ExprContext,
        at: At,
    ) -> (Vec<Atom>, Vec<Term>) {
        let (left, right) = if backwards { (BinaryOp::Add, BinaryOp::Sub) } else { (BinaryOp::Sub, BinaryOp::Add) };
        let mut amounts: Vec<(String, Expr)> = Vec::new();
        for (side, op) in change.sides().into_iter().rev().zip([right, left]).rev() {
            for (amount, token) in &side.tokens {
                let Some(holder) = self.accept(self.variables.token(token)) else { continue };
                let so_far = match amounts.iter().position(|it| it.0 == holder) {
                    Some(known) => amounts.remove(known).1,
                    None => self.held(&holder, context, at),
                };
                amounts.push((holder, Expr::binary(op, so_far, self.number(amount, context))));
            }
        }
        if let Some((count, _)) = context.counts.first() {
            self.report(Diagnostic::error("a count is not supported in the amount of a rule's token").at(count.span));
        }
        let atom = |(holder, variable): &(String, String)| Atom {
            take: amounts.iter().any(|it| it.0 == *holder),
            ..at.keep(holder, vec![at.var(variable)])
        };
        let atoms = context.held.iter().map(atom).collect();
        (atoms, amounts.into_iter().map(|(holder, amount)| at.run(&holder, vec![amount])).collect())
    }
}
