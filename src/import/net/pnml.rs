//! One `net` of a PNML file.

use rustc_hash::FxHashMap;

use super::expression::{NetType, NetValue, Quotient, Vocabulary, not_negative, steady};
use super::structure::{ArcKind, Firing, Net, NetNode, Servers, literal, named_twice, places_read};
use super::{Fallible, coloured};
use crate::diagnostic::Diagnostic;
use crate::import::build::At;
use crate::import::xml::{Element, Field};
use crate::syntax::{DeclarationKind, Expr};

#[derive(Clone, Copy, PartialEq)]
enum Dialect {
    Iso,
    /// An inhibitor arc has no weight, and a transition is immediate unless it says otherwise.
    Pipe,
    /// A capacity only bounds a variable.
    Storm,
}

struct PnmlReader {
    net: Net,
    vocabulary: Vocabulary,
    dialect: Dialect,
    /// The one kind of token that the file has named.
    colour: Option<String>,
}

pub fn read(net: Element) -> Fallible<Net> {
    let is_coloured = |ty: &Field| ["symmetricnet", "highlevelnet", "hlpng"].iter().any(|word| ty.text.contains(word));
    if let Some(ty) = net.attribute("type").filter(is_coloured) {
        return Err(coloured(ty.span));
    }
    let objects = objects(net);
    let named = |name: &'static str| objects.iter().copied().filter(move |object| object.name() == name);
    let mut reader = PnmlReader {
        net: Net::new(net.span()),
        vocabulary: Vocabulary::new(Quotient::Real),
        dialect: dialect(net, &objects),
        colour: None,
    };
    objects.iter().try_for_each(|&object| reader.declare(object))?;
    reader.resolve(named("referencePlace").chain(named("referenceTransition")).collect())?;
    named("place").enumerate().try_for_each(|(index, place)| reader.capacity(index, place))?;
    reader.define(named("definition").collect())?;
    named("place").enumerate().try_for_each(|(index, place)| reader.marking(index, place))?;
    named("arc").try_for_each(|arc| reader.arc(arc))?;
    if named("transition").flat_map(Element::children).any(|child| matches!(child.name(), "rate" | "timed")) {
        for (index, transition) in named("transition").enumerate() {
            reader.net.transitions[index].firing = reader.firing(transition)?;
        }
    }
    Ok(reader.net)
}

/// All that is on the pages of a net, in the order of the text.
fn objects(net: Element) -> Vec<Element> {
    let mut objects = Vec::new();
    let mut open: Vec<Element> = net.children().rev().collect();
    while let Some(element) = open.pop() {
        match element.name() {
            "page" => open.extend(element.children().rev()),
            _ => objects.push(element),
        }
    }
    objects
}

fn dialect(net: Element, objects: &[Element]) -> Dialect {
    let labels = || objects.iter().filter(|it| it.name() != "toolspecific").flat_map(|object| object.children());
    let is_storms = |label: Element| match label.name() {
        "type" => label.attribute("value").is_some_and(|value| value.text == "inhibition"),
        "capacity" => label.children().filter_map(Element::text).any(|value| value.text.contains(',')),
        _ => false,
    };
    if labels().any(is_storms) {
        Dialect::Storm
    } else if net.children().any(|child| child.name() == "page")
        || labels().flat_map(Element::children).any(|it| it.name() == "text")
    {
        Dialect::Iso
    } else {
        Dialect::Pipe
    }
}

/// The value that an object has under this name.
fn label(object: Element, name: &str) -> Fallible<Option<Field>> {
    let Some(label) = object.child(name)? else { return Ok(None) };
    Ok(match label.child("text")?.or(label.child("value")?) {
        Some(value) => value.text(),
        None => label.attribute("value").or_else(|| label.text()),
    })
}

fn truth(object: Element, name: &str) -> Fallible<Option<bool>> {
    let read = |field: Field| {
        let error =
            |_| Diagnostic::error(format!("expected `true` or `false`, but found `{}`", field.text)).at(field.span);
        field.text.to_lowercase().parse().map_err(error)
    };
    label(object, name)?.map(read).transpose()
}

/// The parameter that PIPE says a value is.
fn parameter(object: Element, attribute: &str) -> Option<Field> {
    object.children().filter(|child| child.name() == "toolspecific").find_map(|child| child.attribute(attribute))
}

impl PnmlReader {
    fn declare(&mut self, object: Element) -> Fallible<()> {
        let is_node = matches!(object.name(), "place" | "transition" | "arc");
        for child in object.children().filter(|_| is_node) {
            match (object.name(), child.name()) {
                (_, "hlinitialMarking" | "hlinscription" | "condition") => return Err(coloured(child.span())),
                ("transition", "delay" | "distribution") => {
                    let error = Diagnostic::error(format!("a transition with a `{}` is not read", child.name()))
                        .at(child.span());
                    return Err(error.note("in PNML it can have a `rate`; GreatSPN's files can have general delays"));
                }
                _ => {}
            }
        }
        match object.name() {
            "place" => self.net.add_place(&object.required("id")?),
            "transition" => self.net.add_transition(&object.required("id")?),
            _ => Ok(()),
        }
    }

    /// Makes each reference another name for the node that it leads to.
    fn resolve(&mut self, references: Vec<Element>) -> Fallible<()> {
        let mut waiting: FxHashMap<String, Vec<Element>> = FxHashMap::default();
        for &reference in &references {
            waiting.entry(reference.required("ref")?.text).or_default().push(reference);
        }
        let targets = references.iter().filter_map(|reference| reference.attribute("ref"));
        let mut known: Vec<(String, NetNode)> =
            targets.filter_map(|id| self.net.node(&id.text).map(|node| (id.text, node))).collect();
        while let Some((id, node)) = known.pop() {
            for reference in waiting.remove(&id).unwrap_or_default() {
                if matches!(node, NetNode::Place(_)) != (reference.name() == "referencePlace") {
                    return Err(Diagnostic::error(format!(
                        "this `{}` leads to the other kind of node",
                        reference.name()
                    ))
                    .at(reference.span()));
                }
                let alias = reference.required("id")?;
                self.net.add_name(&alias, node)?;
                known.push((alias.text, node));
            }
        }
        let mut targets = references.iter().filter_map(|reference| reference.attribute("ref"));
        targets.find(|target| waiting.contains_key(&target.text)).map_or(Ok(()), |target| {
            Err(Diagnostic::error(format!("a dangling reference: `{}` leads to no place or transition", target.text))
                .at(target.span))
        })
    }

    /// PIPE's parameters. One that reads the marking is no constant, and is written out wherever it is used.
    fn define(&mut self, definitions: Vec<Element>) -> Fallible<()> {
        let mut values = FxHashMap::default();
        let mut places = FxHashMap::default();
        for definition in definitions {
            let id = definition.attribute("id").map_or_else(|| definition.required("name"), Ok)?;
            if let Some(first) = places.insert(id.text.clone(), id.span) {
                return Err(named_twice(&id, first));
            }
            let is_whole = definition.attribute("defType").is_some_and(|ty| ty.text == "int");
            let ty = if is_whole { NetType::Int } else { NetType::Real };
            let mut expr = self.vocabulary.read(&self.net, &definition.required("expression")?, ty)?;
            if places_read(&expr).is_empty() {
                let at = At(id.span);
                let name = at.name(&self.net.values.keeping(&id.text));
                let value = std::mem::replace(&mut expr, Expr::name(name.clone()));
                let ty = Some(at.var(if is_whole { "int" } else { "real" }));
                self.net.constants.push(at.declare(DeclarationKind::Const { name, ty, value }));
            }
            values.insert(id.text, NetValue { expr, ty });
        }
        self.vocabulary.values = values;
        Ok(())
    }

    /// The value of a label, or of the parameter that stands for it.
    fn number(&mut self, written: Option<Field>, parameter: Option<Field>, ty: NetType) -> Fallible<Option<Expr>> {
        let Some(name) = parameter else {
            return written.map(|field| not_negative(self.vocabulary.read(&self.net, &field, ty)?)).transpose();
        };
        match self.vocabulary.values.get(&name.text).filter(|value| value.ty <= ty) {
            Some(value) => Ok(Some(value.expr.clone())),
            None => {
                Err(Diagnostic::error(format!("there is no parameter `{}` that fits here", name.text)).at(name.span))
            }
        }
    }

    /// A number of tokens, without the name of their one kind, as in `Default,3`.
    fn tokens(&mut self, object: Element, name: &str) -> Fallible<Option<Field>> {
        let Some(field) = label(object, name)? else { return Ok(None) };
        let is_colour = |word: &str| word.starts_with(char::is_alphabetic) && !word.contains('(');
        let Some((colour, rest)) = field.text.split_once(',').filter(|(colour, _)| is_colour(colour)) else {
            return Ok(Some(field));
        };
        let mut depth = 0;
        let has_more = rest.chars().any(|sign| {
            depth += i32::from(sign == '(') - i32::from(sign == ')');
            sign == ',' && depth == 0
        });
        if has_more || self.colour.get_or_insert_with(|| colour.trim().to_owned()) != colour.trim() {
            return Err(coloured(field.span));
        }
        Ok(Some(field.after(colour.len() + 1)).filter(|number| !number.text.is_empty()))
    }

    fn capacity(&mut self, index: usize, place: Element) -> Fallible<()> {
        let Some(field) = label(place, "capacity")?.filter(|_| self.dialect != Dialect::Storm) else { return Ok(()) };
        let capacity = literal(&self.vocabulary.read(&self.net, &field, NetType::Int)?);
        let capacity =
            capacity.ok_or_else(|| Diagnostic::error("a capacity is a whole number, or 0 for none").at(field.span))?;
        self.net.places[index].capacity = Some(capacity).filter(|&capacity| capacity > 0);
        Ok(())
    }

    fn marking(&mut self, index: usize, place: Element) -> Fallible<()> {
        let written = self.tokens(place, "initialMarking")?;
        let Some(marking) = self.number(written, parameter(place, "markingDefinition"), NetType::Int)? else {
            return Ok(());
        };
        if literal(&marking).zip(self.net.places[index].capacity).is_some_and(|(tokens, capacity)| tokens > capacity) {
            return Err(Diagnostic::error("this is more than the capacity of the place").at(marking.span));
        }
        self.net.places[index].marking = steady(marking)?;
        Ok(())
    }

    fn arc(&mut self, arc: Element) -> Fallible<()> {
        let ends = [self.net.end(&arc.required("source")?)?, self.net.end(&arc.required("target")?)?];
        let ty = label(arc, "type")?.or(label(arc, "arctype")?).or_else(|| arc.attribute("type"));
        let kind = match ty.filter(|ty| ty.text != "normal") {
            None if matches!(ends[0], NetNode::Place(_)) => ArcKind::Input,
            None => ArcKind::Output,
            Some(ty) if matches!(&*ty.text, "inhibitor" | "inhibition") => ArcKind::Inhibitor,
            Some(ty) => {
                let error = Diagnostic::error(format!("an arc of the type `{}` is not read", ty.text)).at(ty.span);
                return Err(error.note("there are normal arcs and inhibitor arcs"));
            }
        };
        let one = At(arc.span()).int(1);
        let written = self.tokens(arc, "inscription")?;
        let mut weight = self.number(written, None, NetType::Int)?.unwrap_or_else(|| one.clone());
        if kind == ArcKind::Inhibitor && self.dialect == Dialect::Pipe {
            let ignored = std::mem::replace(&mut weight, one);
            let warning = Diagnostic::warning("as in PIPE, an inhibitor arc has no weight: its place must be empty")
                .at(ignored.span);
            self.net.warnings.extend((!matches!(literal(&ignored), Some(0 | 1))).then_some(warning));
        }
        self.net.add_arc(kind, ends, weight, arc.span())
    }

    fn firing(&mut self, transition: Element) -> Fallible<Firing> {
        let at = At(transition.span());
        let lacks = |what: &str| Diagnostic::error(format!("this transition has no `{what}`")).at(at.0);
        let is_timed = truth(transition, "timed")?.or((self.dialect == Dialect::Pipe).then_some(false));
        let is_timed = is_timed.ok_or_else(|| {
            lacks("timed").note("in a net with rates, that tells the immediate transitions from the others")
        })?;
        let rate = self.number(label(transition, "rate")?, parameter(transition, "rateDefinition"), NetType::Real)?;
        if is_timed {
            let servers =
                if truth(transition, "infiniteServer")? == Some(true) { Servers::Infinite } else { Servers::Single };
            return Ok(Firing::Exponential { rate: rate.ok_or_else(|| lacks("rate"))?, servers });
        }
        let priority = self.number(label(transition, "priority")?, None, NetType::Int)?;
        Ok(Firing::Immediate {
            weight: rate.unwrap_or_else(|| at.int(1)),
            priority: steady(priority.unwrap_or_else(|| at.int(1)))?,
        })
    }
}
