//! One `gspn` page of a GreatSPN project.

use rustc_hash::FxHashMap;

use super::expression::{NetType, NetValue, Quotient, Vocabulary, not_negative};
use super::structure::{ArcKind, Firing, Net, Servers, literal, named_twice, places_read};
use super::{Fallible, coloured};
use crate::diagnostic::{Diagnostic, Span};
use crate::import::build::{At, commented};
use crate::import::xml::{Element, Field};
use crate::syntax::{DeclarationKind, Expr, ExprKind, Name};

struct PageReader {
    net: Net,
    vocabulary: Vocabulary,
}

/// A constant or a template.
struct NetParameter<'a> {
    element: Element<'a>,
    written: Field,
    name: Name,
    ty: NetType,
}

pub fn read(page: Element) -> Fallible<Net> {
    let list = |name| Fallible::Ok(page.child(name)?.into_iter().flat_map(Element::children).collect::<Vec<_>>());
    let nodes = list("nodes")?;
    let named = |name: &'static str| nodes.iter().copied().filter(move |node| node.name() == name);
    let mut reader = PageReader { net: Net::new(page.span()), vocabulary: Vocabulary::new(Quotient::Truncated) };
    nodes.iter().try_for_each(|&node| reader.declare(node))?;
    let parameters = reader.parameters(&nodes)?;
    for (index, place) in named("place").enumerate() {
        let marking = place.attribute("marking").map(|it| reader.vocabulary.constant(&reader.net, &it, NetType::Int));
        if let Some(marking) = marking {
            reader.net.places[index].marking = not_negative(marking?)?;
        }
    }
    list("edges")?.into_iter().try_for_each(|edge| reader.arc(edge))?;
    for (index, transition) in named("transition").enumerate() {
        let guard = transition.attribute("guard").map(|it| reader.vocabulary.read(&reader.net, &it, NetType::Bool));
        reader.net.transitions[index].guard =
            guard.transpose()?.filter(|guard| !matches!(guard.kind, ExprKind::Bool(true)));
        reader.net.transitions[index].firing = reader.firing(transition)?;
    }
    reader.define(parameters)?;
    reader.net.warnings.append(&mut reader.vocabulary.warnings);
    Ok(reader.net)
}

fn fluid(span: Span) -> Diagnostic {
    Diagnostic::error("fluid nets are not read").at(span).note("places must hold whole tokens")
}

fn unknown(what: &str, field: &Field, known: &str) -> Diagnostic {
    Diagnostic::error(format!("there is no {what} `{}`", field.text))
        .at(field.span)
        .note(format!("it is one of {known}"))
}

impl PageReader {
    fn declare(&mut self, node: Element) -> Fallible<()> {
        if let Some(domain) = node.attribute("domain") {
            return Err(coloured(domain.span));
        } else if let Some(ty) = node.attribute("type").filter(|ty| matches!(&*ty.text, "CONT" | "CONTINUOUS")) {
            return Err(fluid(ty.span));
        }
        match node.name() {
            "place" => self.net.add_place(&node.required("name")?),
            "transition" => self.net.add_transition(&node.required("name")?),
            "color-class" | "color-var" => Err(coloured(node.span())),
            "constant" | "template" | "text-box" => Ok(()),
            other => {
                Err(Diagnostic::error(format!("a `{other}` among the nodes of a net is not read")).at(node.span()))
            }
        }
    }

    /// Gives them their names, since a use may come first.
    fn parameters<'a>(&mut self, nodes: &[Element<'a>]) -> Fallible<Vec<NetParameter<'a>>> {
        let mut parameters = Vec::new();
        let mut places = FxHashMap::default();
        for &element in nodes.iter().filter(|node| matches!(node.name(), "constant" | "template")) {
            let written = element.required("name")?;
            if let Some(first) = places.insert(written.text.clone(), written.span) {
                return Err(named_twice(&written, first));
            }
            let ty = element.required(if element.name() == "constant" { "consttype" } else { "type" })?;
            let ty = match &*ty.text {
                "INTEGER" => NetType::Int,
                "REAL" => NetType::Real,
                _ => return Err(unknown("type", &ty, "INTEGER and REAL")),
            };
            let name = At(written.span).name(&self.net.values.keeping(&written.text));
            self.vocabulary.values.insert(written.text.clone(), NetValue { expr: Expr::name(name.clone()), ty });
            parameters.push(NetParameter { element, written, name, ty });
        }
        Ok(parameters)
    }

    /// A template is left to `-D`, unless nothing uses it.
    fn define(&mut self, parameters: Vec<NetParameter>) -> Fallible<()> {
        let mut value = |parameter: &NetParameter| match parameter.element.name() {
            "constant" => {
                self.vocabulary.constant(&self.net, &parameter.element.required("value")?, parameter.ty).map(Some)
            }
            _ => Ok(None),
        };
        let values = parameters.iter().map(&mut value).collect::<Fallible<Vec<_>>>()?;
        self.vocabulary.used.sort_unstable();
        for (NetParameter { written, name, ty, .. }, value) in parameters.into_iter().zip(values) {
            let at = At(name.span);
            let ty = Some(at.var(if ty == NetType::Int { "int" } else { "real" }));
            let constant = |value| at.declare(DeclarationKind::Const { name, ty, value });
            self.net.constants.push(match value {
                Some(value) => constant(value),
                None if self.vocabulary.used.binary_search(&written.text).is_ok() => constant(at.var("_")),
                None => commented(constant(at.int(0)), "The net does not use this template."),
            });
        }
        Ok(())
    }

    /// Older projects have other names for two of the attributes.
    fn arc(&mut self, arc: Element) -> Fallible<()> {
        let written = arc.attribute("type").map_or_else(|| arc.required("kind"), Ok)?;
        let kind = match &*written.text {
            "INPUT" => ArcKind::Input,
            "OUTPUT" => ArcKind::Output,
            "INHIBITOR" => ArcKind::Inhibitor,
            _ => return Err(unknown("kind of arc", &written, "INPUT, OUTPUT and INHIBITOR")),
        };
        let ends = [self.net.end(&arc.required("tail")?)?, self.net.end(&arc.required("head")?)?];
        let weight = self.number(arc.attribute("mult").or_else(|| arc.attribute("multiplicity")), arc, NetType::Int)?;
        self.net.add_arc(kind, ends, weight, arc.span())
    }

    /// It is 1 unless it is written.
    fn number(&mut self, field: Option<Field>, owner: Element, ty: NetType) -> Fallible<Expr> {
        field.map_or(Ok(At(owner.span()).int(1)), |field| not_negative(self.vocabulary.read(&self.net, &field, ty)?))
    }

    fn firing(&mut self, transition: Element) -> Fallible<Firing> {
        let ty = transition.required("type")?;
        Ok(match &*ty.text {
            "EXP" => {
                let rate = self.number(transition.attribute("delay"), transition, NetType::Real)?;
                Firing::Exponential { servers: self.servers(transition, &rate)?, rate }
            }
            "IMM" => Firing::Immediate {
                weight: self.number(transition.attribute("weight"), transition, NetType::Real)?,
                priority: super::expression::steady(self.number(
                    transition.attribute("priority"),
                    transition,
                    NetType::Int,
                )?)?,
            },
            "GEN" => {
                let delay = transition
                    .required("delay")
                    .map_err(|error| error.note("a fixed delay of 2 is `delay=\"I[2]\"`"))?;
                Firing::General(self.vocabulary.reader(&self.net, &delay).distribution()?)
            }
            _ => return Err(unknown("type of transition", &ty, "EXP, IMM and GEN")),
        })
    }

    /// GreatSPN gives its solvers one server, unless the rate is a number or one real parameter.
    fn servers(&mut self, transition: Element, rate: &Expr) -> Fallible<Servers> {
        let servers = match transition.attribute("nservers").filter(|field| field.text != "Infinite") {
            None => Servers::Infinite,
            Some(field) => match not_negative(self.vocabulary.constant(&self.net, &field, NetType::Int)?)? {
                count if literal(&count) == Some(0) => {
                    return Err(Diagnostic::error("a transition needs a server").at(count.span));
                }
                count if literal(&count) == Some(1) => return Ok(Servers::Single),
                count => Servers::Several(count),
            },
        };
        let parameter = transition.attribute("delay").and_then(|delay| self.vocabulary.values.get(&delay.text));
        if matches!(rate.kind, ExprKind::Int(_) | ExprKind::Real(_))
            || parameter.is_some_and(|it| it.ty == NetType::Real)
        {
            return Ok(servers);
        } else if places_read(rate).is_empty() || matches!(servers, Servers::Several(_)) {
            let warning = Diagnostic::warning("as in GreatSPN's solvers, this transition has one server");
            self.net.warnings.push(
                warning
                    .label(rate.span, "since this is neither a number nor one real parameter")
                    .note("`nservers=\"1\"` says that this is meant; for more servers, give the rate a name"),
            );
        }
        Ok(Servers::Single)
    }
}
