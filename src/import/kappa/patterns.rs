//! Site graphs as patterns and as facts.

use petgraph::unionfind::UnionFind;

use super::lower::KappaLowering;
use super::mixture::{Agent, BondEnd, LinkState, Rewrite, SiteGraph};
use super::signature::SiteId;
use super::values::{ExprContext, StateAccess};
use crate::import::build::{At, join};
use crate::import::names::Namespace;
use crate::syntax::{Atom, BinaryOp, DeclarationKind, Expr, Fresh, Pattern, StepKind, Term};

/// A rewrite with a variable for each of its nodes.
struct Drawing<'a> {
    lowering: &'a KappaLowering<'a>,
    before: &'a SiteGraph,
    after: &'a SiteGraph,
    nodes: Vec<String>,
    at: At,
}

impl KappaLowering<'_> {
    fn drawing<'a>(
        &'a self,
        before: &'a SiteGraph,
        after: &'a SiteGraph,
        scope: &mut Namespace,
        at: At,
    ) -> Drawing<'a> {
        let name = |(old, new): (&Option<Agent>, &Option<Agent>)| {
            let kind = old.as_ref().or(new.as_ref()).map(|agent| &self.signature.kinds[agent.kind]);
            kind.filter(|it| it.is_node()).map(|it| self.local(scope, &it.name.text.to_lowercase())).unwrap_or_default()
        };
        Drawing { lowering: self, before, after, nodes: before.0.iter().zip(&after.0).map(name).collect(), at }
    }

    /// What a rewrite matches, and what it leaves. Each site whose link changes must have a known partner, or none.
    pub fn sides(&self, before: &SiteGraph, after: &SiteGraph, scope: &mut Namespace, at: At) -> (Pattern, Term) {
        self.drawing(before, after, scope, at).sides(scope)
    }

    /// The agents that a rewrite makes from nothing.
    pub fn products(&self, rewrite: &Rewrite, at: At) -> Term {
        self.sides(&rewrite.before, &rewrite.after, &mut Namespace::default(), at).1
    }

    pub fn has_nodes(&self, graph: &SiteGraph) -> bool {
        graph.agents().any(|(_, agent)| self.signature.kinds[agent.kind].is_node())
    }

    pub fn embeddings(&self, graph: &SiteGraph, scope: &mut Namespace, at: At) -> Pattern {
        self.sides(graph, graph, scope, at).0
    }

    /// The value of `|graph|`. As in KaSim, it is the product of the numbers of embeddings of the connected parts, so
    /// two parts may lie on the same agents.
    pub fn count(&mut self, graph: &SiteGraph, context: &ExprContext, at: At) -> Expr {
        let factors = connected_parts(graph).into_iter().map(|part| {
            let pattern = if context.access == StateAccess::QueryBesideNodes && self.has_nodes(&part) {
                at.pattern(vec![at.keep(&self.named(&part, at), Vec::new())], None)
            } else {
                self.embeddings(&part, &mut Namespace::default(), at)
            };
            at.query("count", None, pattern)
        });
        join(BinaryOp::Mul, factors).unwrap_or_else(|| at.int(1))
    }

    /// A named pattern for a graph of nodes. Unlike a query, it also sees the nodes that a rule has matched.
    fn named(&mut self, graph: &SiteGraph, at: At) -> String {
        let mut scope = Namespace::default();
        let drawing = self.drawing(graph, graph, &mut scope, at);
        let kinds = || graph.agents().map(|(place, agent)| (place, &*self.agent_names[agent.kind]));
        let params = kinds().map(|(place, kind)| at.param(&drawing.nodes[place], kind)).collect();
        let label = kinds().fold("Any".to_owned(), |label, (_, kind)| label + "_" + kind);
        let pattern = drawing.sides(&mut scope).0;
        let key = at.query("count", None, pattern.clone()).to_string();
        let declare = || {
            let name = self.processes.fresh(&label);
            self.declarations.push(at.declare(DeclarationKind::Pattern {
                name: at.name(&name),
                params,
                alternatives: vec![pattern],
            }));
            name
        };
        self.pattern_names.entry(key).or_insert_with(declare).clone()
    }
}

/// Each part has the agents that bonds join, and the other places empty.
fn connected_parts(graph: &SiteGraph) -> Vec<SiteGraph> {
    let mut joined = UnionFind::new(graph.0.len());
    for (end, link) in graph.links() {
        if let LinkState::Bond(other) = link {
            joined.union(end.place, other.place);
        }
    }
    let mut parts = vec![None; graph.0.len()];
    for (place, agent) in graph.agents() {
        let part = parts[joined.find(place)].get_or_insert_with(|| SiteGraph(vec![None; graph.0.len()]));
        part.0[place] = Some(agent.clone());
    }
    parts.into_iter().flatten().collect()
}

impl Drawing<'_> {
    fn sides(&self, scope: &mut Namespace) -> (Pattern, Term) {
        let at = self.at;
        let (edges, condition, unless) = self.link_tests();
        let mut atoms = Vec::new();
        let mut facts = Vec::new();
        let mut fresh = Vec::new();
        for (place, sides) in self.before.0.iter().zip(&self.after.0).enumerate() {
            match sides {
                (Some(old), new) => {
                    let (atom, changed) = self.agent(place, old, new.as_ref(), scope);
                    atoms.extend(atom);
                    facts.extend(changed);
                }
                (None, Some(new)) => {
                    let at = At(new.span);
                    let name = &self.lowering.agent_names[new.kind];
                    let states = self.states(new).into_iter().flatten().collect::<Vec<_>>();
                    if self.nodes[place].is_empty() {
                        facts.push(at.run(name, states));
                    } else {
                        let ty = at.applied(name, states);
                        fresh.push(Fresh { name: at.name(&self.nodes[place]), ty: Some(ty), rate: None });
                    }
                }
                (None, None) => {}
            }
        }
        for (end, link) in self.after.links() {
            if let LinkState::Bond(other) = link
                && end < other
                && self.before.link(end) != Some(link)
            {
                let (name, args) = self.edge(self.after, end, self.after.site_id(other), &self.nodes[other.place]);
                facts.push(at.run(name, args));
            }
        }
        atoms.extend(edges);
        let body = at.parallel(facts);
        let body = if fresh.is_empty() { body } else { at.step(StepKind::New(fresh), body) };
        (Pattern { unless, ..at.pattern(atoms, condition) }, body)
    }

    fn states(&self, agent: &Agent) -> Vec<Option<Expr>> {
        let text = |name: &crate::syntax::Name| At(agent.span).text(name.text.clone());
        let attributes = self.lowering.signature.kinds[agent.kind].attributes();
        attributes.map(|(number, site)| agent.sites[number].state.map(|state| text(&site.states[state]))).collect()
    }

    /// The atom that matches an agent, unless an edge says it all, and the fact that gives it new states.
    fn agent(
        &self,
        place: usize,
        old: &Agent,
        new: Option<&Agent>,
        scope: &mut Namespace,
    ) -> (Option<Atom>, Option<Term>) {
        let at = At(old.span);
        let lowering = self.lowering;
        let kind = &lowering.signature.kinds[old.kind];
        let name = &lowering.agent_names[old.kind];
        let changed = new.filter(|new| old.sites.iter().zip(&new.sites).any(|(old, new)| old.state != new.state));
        let mut args: Vec<_> = kind.is_node().then(|| at.var(&self.nodes[place])).into_iter().collect();
        let mut results = args.clone();
        let states = self.states(old).into_iter().zip(self.states(changed.unwrap_or(old)));
        for ((before, after), (_, site)) in states.zip(kind.attributes()) {
            let carried = changed.is_some() && after.is_none();
            let unknown = if carried { lowering.local(scope, &site.name.text.to_lowercase()) } else { "_".to_owned() };
            let before = before.unwrap_or_else(|| at.var(&unknown));
            results.push(after.unwrap_or_else(|| before.clone()));
            args.push(before);
        }
        let take = new.is_none() || (changed.is_some() && !kind.is_node());
        let implied = old.sites.iter().all(|site| site.state.is_none())
            && old.sites.iter().any(|site| matches!(site.link, LinkState::Bond(_)));
        let atom = (take || changed.is_some() || !implied).then(|| Atom { take, ..at.keep(name, args) });
        (atom, changed.map(|_| at.run(name, results)))
    }

    /// The edge type and the arguments of a bond from `end` to a site of the node `other`.
    fn edge(&self, graph: &SiteGraph, end: BondEnd, there: SiteId, other: &str) -> (&str, Vec<Expr>) {
        let here = graph.site_id(end);
        let mut args = vec![self.at.var(&self.nodes[end.place]), self.at.var(other)];
        if there < here {
            args.reverse();
        }
        (&self.lowering.edge_names[&[here.min(there), here.max(there)]], args)
    }

    fn edge_atom(&self, end: BondEnd, there: SiteId, other: &str) -> Atom {
        let (name, args) = self.edge(self.before, end, there, other);
        let take = self.after.link(end).is_some_and(|link| Some(link) != self.before.link(end));
        Atom { take, ..self.at.keep(name, args) }
    }

    fn link_tests(&self) -> (Vec<Atom>, Option<Expr>, Vec<Pattern>) {
        let at = self.at;
        let graph = self.before;
        let signature = self.lowering.signature;
        let mut atoms = Vec::new();
        let mut conditions = Vec::new();
        let mut unless = Vec::new();
        let loose: Vec<_> =
            graph.links().filter(|it| matches!(it.1, LinkState::Bound | LinkState::To(_))).map(|it| it.0).collect();
        for (end, link) in graph.links() {
            let partners: Vec<_> = match link {
                LinkState::Any => continue,
                LinkState::Bond(other) => {
                    let atom =
                        (end < other).then(|| self.edge_atom(end, graph.site_id(other), &self.nodes[other.place]));
                    let broken =
                        self.after.link(end) != Some(link) || self.after.link(other) != Some(LinkState::Bond(end));
                    atoms.extend(atom.map(|atom| Atom { take: broken, ..atom }));
                    continue;
                }
                LinkState::To(there) => vec![there],
                LinkState::Free | LinkState::Bound => signature[graph.site_id(end)].partners.iter().copied().collect(),
            };
            let edges: Vec<_> = partners.iter().map(|&there| self.edge_atom(end, there, "_")).collect();
            // Two atoms are two edges, but two sites that are merely bound may be bound to each other.
            let shared = || loose.iter().any(|&other| other != end && graph.site_id(other) == partners[0]);
            let tests = edges.iter().map(|edge| Atom { take: false, ..edge.clone() });
            if link == LinkState::Free {
                unless.extend(tests.map(|edge| at.pattern(vec![edge], None)));
            } else if edges.len() == 1 && (edges[0].take || !shared()) {
                atoms.extend(edges);
            } else {
                let bound = join(BinaryOp::Or, tests.map(|edge| at.exists(edge)));
                conditions.push(bound.unwrap_or_else(|| at.bool(false)));
            }
        }
        (atoms, join(BinaryOp::And, conditions), unless)
    }
}
