//! What open systems share with their environment: their ports, and the types of what those carry.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::types::{TypeGraph, TypeKind, ValueType};
use super::{Builtin, Expr, ExprKind, Frame, INDEXED, Mentions, Model, Name, ProcId, Sort, TypeId, Value, Var};
use crate::diagnostic::{Code, Error, Result, Span};
use crate::limits;

#[derive(Clone, Debug)]
pub struct Port {
    pub name: Arc<str>,
    pub ty: TypeId,
    /// Its first use.
    pub span: Span,
}

/// The ports of one system, or of two that are compared. Equal types have one number, and none is open.
#[derive(Clone, Debug, Default)]
pub struct Interface {
    types: Vec<ValueType>,
    /// In the order of their first uses.
    ports: Vec<(Arc<str>, TypeId)>,
    /// The ports, and those of their members whose indices are written out.
    names: Vec<(Value, TypeId)>,
    /// The ports whose indices are computed, with the type of their members.
    computed: Vec<(Arc<str>, TypeId)>,
}

/// The values of one input. They hold the names that are new, which are these, in the order in which they first occur.
#[derive(Clone, Default)]
pub struct Arrival {
    pub values: Vec<Value>,
    pub new: Vec<(Value, TypeId)>,
}

/// The names that an input can bring.
pub trait Acquaintance {
    /// The public names of this type that are held.
    fn held(&self, ty: TypeId) -> Vec<Value>;
    /// A name for the variable at `place` that differs from all those, and from the `earlier` new ones of this input.
    fn new_name(&self, place: usize, earlier: &[(Value, TypeId)]) -> Value;
}

/// The ports that the term `root` can come to use, and all the expressions on the way.
fn free_ports(model: &Model, root: ProcId) -> (FxHashSet<Value>, Vec<&Expr>) {
    let mut mentions = Mentions::default();
    let exprs = mentions.terms(model, vec![model[root].body]).into_iter().flat_map(|it| model[it].kind.expressions());
    let exprs = exprs.collect();
    (mentions.channels, exprs)
}

impl Interface {
    /// It is an error if two systems use one port with different types.
    pub fn of(systems: &[(&Model, ProcId)]) -> Result<Self, (usize, Error)> {
        Self::new(systems, false)
    }

    /// It knows the members of its indexed ports if names are passed, or else if it is asked to.
    pub fn new(systems: &[(&Model, ProcId)], with_members: bool) -> Result<Self, (usize, Error)> {
        let mut graph = TypeGraph::new(systems.iter().map(|(model, _)| *model));
        let mut interface = Self::default();
        let mut uses = Vec::new();
        for (side, &(model, root)) in systems.iter().enumerate().filter(|(_, (model, _))| !model.ports.is_empty()) {
            let (free, exprs) = free_ports(model, root);
            for port in model.ports.iter().filter(|port| free.contains(&Value::Port(port.name.clone()))) {
                let ty = TypeId::new(graph.offsets[side] + port.ty.index());
                match interface.port(&port.name) {
                    None => interface.ports.push((port.name.clone(), ty)),
                    Some(other) if graph.unify(other, ty) => {}
                    Some(_) => {
                        let message = format!("the two sides use the port `{}` with different types", port.name);
                        let note = "its payloads must agree, and a declared type must list the same constructors in the same order";
                        return Err((side, Error::input(message).at(port.span).note(note)));
                    }
                }
            }
            uses.extend(exprs.into_iter().map(|expr| (model, expr)));
        }
        let numbers;
        (interface.types, numbers) = graph.minimal();
        interface.ports.iter_mut().for_each(|(_, ty)| *ty = numbers[ty.index()]);
        interface.names = interface.ports.iter().map(|(name, ty)| (Value::Port(name.clone()), *ty)).collect();
        if with_members || interface.passes_names() {
            uses.into_iter().for_each(|(model, expr)| interface.note_members(model, expr));
        }
        Ok(interface)
    }

    fn note_members(&mut self, model: &Model, expr: &Expr) {
        let member = match &expr.kind {
            ExprKind::Builtin(Builtin::Construct(name), _) if &**name == INDEXED && expr.is_constant() => {
                model.eval(expr, &mut Frame::default()).ok()
            }
            ExprKind::Value(Value::Port(port)) => {
                let members = self.port(port).and_then(|ty| self.member(ty));
                return self.computed.extend(members.map(|ty| (port.clone(), ty)));
            }
            _ => None,
        };
        match member.and_then(|member| Some((self.type_of(&member)?, member))) {
            Some((_, member)) if self.names.iter().any(|(known, _)| *known == member) => {}
            Some((ty, member)) => self.names.push((member, ty)),
            None => expr.children().iter().for_each(|part| limits::deeper(|| self.note_members(model, part))),
        }
    }

    pub fn ports(&self) -> &[(Arc<str>, TypeId)] {
        &self.ports
    }

    pub fn types(&self) -> &[ValueType] {
        &self.types
    }

    pub fn port_names(&self) -> Vec<&str> {
        self.ports.iter().map(|(name, _)| &**name).collect()
    }

    /// Whether some port has a payload or an index.
    pub fn has_values(&self) -> bool {
        self.ports.iter().any(|&(_, ty)| !self.payload(ty).is_empty())
    }

    /// Once each port on the left of a pair has given way to that on the right.
    pub fn substituted(&self, substitution: &[(Arc<str>, Value)]) -> Self {
        let names: crate::interner::Interner<_> =
            self.names.iter().map(|(name, ty)| (name.substituted(substitution), *ty)).collect();
        Self { names: names.into_iter().collect(), ..self.clone() }
    }

    /// The declarations of the types with constructors that the ports can carry.
    pub fn declarations(&self) -> Vec<String> {
        let mut reached: crate::interner::Interner<TypeId> = self.ports.iter().map(|(_, ty)| *ty).collect();
        let mut declarations = Vec::new();
        for next in 0.. {
            let Some(&ty) = reached.get_index(next) else { break };
            reached.extend(&self[ty].parts);
            let TypeKind::Variants(name, _) = &self[ty].kind else { continue };
            let constructor = |(name, fields): (Arc<str>, &[TypeId])| {
                format!("{name}({})", fields.iter().map(|&field| self.show(field)).collect::<Vec<_>>().join(", "))
            };
            let all: Vec<String> = self.constructors(ty).into_iter().map(constructor).collect();
            let all = if all.len() > 1 { all.join(" | ").replace("()", "") } else { all.concat() };
            declarations.push(format!("type {name} = {all}"));
        }
        declarations
    }

    pub fn port(&self, name: &str) -> Option<TypeId> {
        self.ports.iter().find(|(port, _)| **port == *name).map(|(_, ty)| *ty)
    }

    /// Of a port, with an index or without.
    pub fn type_of(&self, channel: &Value) -> Option<TypeId> {
        let (Value::Port(name), index) = channel.split_index() else { return None };
        if index.is_empty() { self.port(name) } else { self.member(self.port(name)?) }
    }

    /// The type of `c(i)`, if that of `c` has an index.
    pub fn member(&self, channel: TypeId) -> Option<TypeId> {
        let carried = &self[*self[channel].parts.first()?];
        carried.parts.last().copied().filter(|_| carried.kind == TypeKind::Indexed)
    }

    /// The types of the values that a channel without an index carries.
    pub fn payload(&self, channel: TypeId) -> &[TypeId] {
        &self[self[channel].parts[0]].parts
    }

    /// The ports of this type.
    pub fn names(&self, ty: TypeId) -> impl Iterator<Item = &Value> {
        self.names.iter().filter(move |(_, own)| *own == ty).map(|(name, _)| name)
    }

    /// Whether some port carries channels.
    pub fn passes_names(&self) -> bool {
        self.ports.iter().any(|&(_, ty)| self.carries_names(self.member(ty).unwrap_or(ty)))
    }

    pub fn carries_names(&self, channel: TypeId) -> bool {
        self.payload(channel).iter().any(|&ty| self.find(ty, |part| self[part].kind == TypeKind::Channel).is_some())
    }

    /// A part of a type, or the type itself, that is `wanted`. Channels are not entered.
    fn find(&self, whole: TypeId, wanted: impl Fn(TypeId) -> bool) -> Option<TypeId> {
        let mut open = vec![whole];
        let mut seen = FxHashSet::default();
        while let Some(ty) = open.pop() {
            if wanted(ty) {
                return Some(ty);
            } else if self[ty].kind != TypeKind::Channel && seen.insert(ty) {
                open.extend(&self[ty].parts);
            }
        }
        None
    }

    /// The types of the parts of a value of type `ty`.
    pub fn types_of_items(&self, value: &Value, ty: TypeId) -> Vec<TypeId> {
        let ValueType { kind, parts } = &self[ty];
        match (kind, value) {
            (TypeKind::List, _) => vec![parts[0]; value.items().len()],
            (TypeKind::Variants(..), Value::Data(data)) => {
                let mut constructors = self.constructors(ty).into_iter();
                constructors.find(|(name, _)| *name == data.0).map_or(Vec::new(), |(_, fields)| fields.to_vec())
            }
            (TypeKind::Tuple, _) => parts.clone(),
            _ => Vec::new(),
        }
    }

    /// With the types of their fields. A tuple has one, whose name is empty.
    pub fn constructors(&self, ty: TypeId) -> Vec<(Arc<str>, &[TypeId])> {
        let mut rest = &self[ty].parts[..];
        match &self[ty].kind {
            TypeKind::Tuple => vec![("".into(), rest)],
            TypeKind::Variants(_, all) => {
                all.iter().map(|(name, count)| (name.clone(), rest.split_off(..*count).unwrap_or_default())).collect()
            }
            _ => Vec::new(),
        }
    }

    /// Whether all the values of a type can be listed, once the names are given.
    pub fn is_finite(&self, ty: TypeId) -> bool {
        let recurs = |ty: TypeId| {
            let holds_itself = |&part: &TypeId| self.find(part, |inner| inner == ty).is_some();
            matches!(self[ty].kind, TypeKind::Variants(..)) && self[ty].parts.iter().any(holds_itself)
        };
        self.find(ty, |part| matches!(self[part].kind, TypeKind::Endless(_) | TypeKind::List) || recurs(part)).is_none()
    }

    /// All that can arrive for the `vars` of a receive with this `payload`. For some of them the values are `given`.
    pub fn arrivals(
        &self,
        payload: &[TypeId],
        vars: &[Var],
        given: &[Option<&[Value]>],
        names: &dyn Acquaintance,
    ) -> Result<Vec<Arrival>> {
        let mut all = vec![Arrival::default()];
        for (place, &ty) in payload.iter().enumerate() {
            all = match given.get(place).copied().flatten() {
                Some(values) => extended(all, |so_far| Ok(values.iter().map(|it| so_far.and(it.clone())).collect()))?,
                None if !self.is_finite(ty) => return Err(self.endless_input(ty, &vars[place].name)),
                None => extended(all, |so_far| self.with_one_more(so_far, ty, place, names))?,
            };
        }
        Ok(all)
    }

    fn with_one_more(
        &self,
        so_far: &Arrival,
        ty: TypeId,
        place: usize,
        names: &dyn Acquaintance,
    ) -> Result<Vec<Arrival>> {
        if self[ty].kind == TypeKind::Bool {
            return Ok([false, true].map(|truth| so_far.and(Value::Bool(truth))).into());
        } else if self[ty].kind == TypeKind::Channel {
            self.refuse_indices(ty)?;
            let again = so_far.new.iter().filter(|(_, own)| *own == ty).map(|(name, _)| name.clone());
            let mut all: Vec<_> = names.held(ty).into_iter().chain(again).map(|name| so_far.and(name)).collect();
            let name = names.new_name(place, &so_far.new);
            let mut last = so_far.and(name.clone());
            last.new.push((name, ty));
            all.push(last);
            return Ok(all);
        }
        let mut all = Vec::new();
        for (constructor, fields) in self.constructors(ty) {
            let mut made = vec![so_far.clone()];
            for &field in fields {
                made = extended(made, |so_far| limits::deeper(|| self.with_one_more(so_far, field, place, names)))?;
            }
            for arrival in &mut made {
                let fields = arrival.values.split_off(so_far.values.len());
                arrival.values.push(Value::Data(Arc::new((constructor.clone(), fields))));
            }
            all.append(&mut made);
        }
        Ok(all)
    }

    /// A port whose indices are computed, and whose members have this type.
    pub fn computed_member(&self, ty: TypeId) -> Option<&str> {
        self.computed.iter().find(|(_, members)| *members == ty).map(|(port, _)| &**port)
    }

    /// The names of a type cannot be listed if they include all the members of an indexed port.
    fn refuse_indices(&self, ty: TypeId) -> Result<()> {
        if self.member(ty).is_some() {
            return Err(Error::input("a channel that takes an index cannot come from outside the system"));
        }
        match self.computed_member(ty) {
            Some(port) => Err(Error::limit(format!("`{port}(…)` can arrive here with any of its indices"))
                .note(format!("write the indices of `{port}` as constants, or restrict it with `new {port} in …`"))),
            None => Ok(()),
        }
    }

    /// The names in a `payload` that is sent to the environment, with their types. Some values cannot go there.
    pub fn leaving(&self, model: &Model, payload: &[Value], types: &[TypeId]) -> Result<Vec<(Name, TypeId)>> {
        let mut names = Vec::new();
        for (value, &ty) in payload.iter().zip(types) {
            let refusal = |what: &str, cure: &str| {
                Err(Error::input(format!("`{}` {what}, so it cannot be sent out of the system", model.show(value)))
                    .note(cure))
            };
            let restrict = "if only the system itself receives on this port, restrict it with `new`, or use `--closed`";
            match value.split_index() {
                (Value::Channel(_) | Value::Name(_), _)
                    if self[ty].kind == TypeKind::Channel && model.rate_of(value).is_finite() =>
                {
                    return refusal("has a rate", restrict);
                }
                (Value::Channel(id), _) => {
                    let cure = format!("leave out `chan {}` to make it a port, or make it with `new`", model[*id].name);
                    return refusal("is declared, and invisible", &cure);
                }
                (Value::Name(_), _) if self[ty].kind != TypeKind::Channel => {
                    return refusal("is private, and no channel", restrict);
                }
                (Value::Name(_), index) if !index.is_empty() || self.member(ty).is_some() => {
                    return refusal("is private, and has an index", restrict);
                }
                (Value::Proc(_), _) => return refusal("is a process", restrict),
                (Value::Name(name), _) => names.push((*name, ty)),
                (Value::Port(_), _) => {}
                _ => names
                    .extend(limits::deeper(|| self.leaving(model, value.items(), &self.types_of_items(value, ty)))?),
            }
        }
        Ok(names)
    }

    /// The type as a model writes it. A channel's payload is left out.
    pub fn show(&self, ty: TypeId) -> String {
        let parts = || self[ty].parts.iter().map(|&part| self.show(part)).collect::<Vec<_>>().join(", ");
        match &self[ty].kind {
            TypeKind::Bool => "bool".to_owned(),
            TypeKind::Endless(name) | TypeKind::Variants(name, _) => name.to_string(),
            TypeKind::List => format!("list({})", parts()),
            TypeKind::Tuple => format!("({})", parts()),
            TypeKind::Open | TypeKind::Channel | TypeKind::Indexed => "chan".to_owned(),
        }
    }

    fn endless_input(&self, ty: TypeId, variable: &str) -> Error {
        let range = if self.show(ty) == "int" { "0..3" } else { "[…]" };
        Error::input(format!("`{variable}` can be any `{}`, so this input has endlessly many steps", self.show(ty)))
            .with_code(Code::EndlessInput)
            .note(format!("give the values that can arrive, as in `?({variable} in {range})`"))
            .note("if only the system itself sends on this port, restrict it with `new`, or use `--closed`")
    }
}

impl Value {
    /// With the name on the right of a pair in place of the port on its left.
    pub fn substituted(&self, substitution: &[(Arc<str>, Value)]) -> Value {
        self.replaced(&mut |part| {
            let Value::Port(name) = part else { return None };
            substitution.iter().find(|(port, _)| port == name).map(|(_, other)| other.clone())
        })
    }
}

impl Model {
    /// That of the names which the environment knows.
    pub fn public_binder(&self) -> Option<super::BinderId> {
        self.binders.iter().rposition(|binder| binder.sort == Sort::Public).map(super::BinderId::new)
    }
}

impl std::ops::Index<TypeId> for Interface {
    type Output = ValueType;

    fn index(&self, ty: TypeId) -> &ValueType {
        &self.types[ty.index()]
    }
}

impl Arrival {
    fn and(&self, value: Value) -> Self {
        let mut longer = self.clone();
        longer.values.push(value);
        longer
    }
}

fn extended(all: Vec<Arrival>, mut more: impl FnMut(&Arrival) -> Result<Vec<Arrival>>) -> Result<Vec<Arrival>> {
    let mut longer = Vec::new();
    for so_far in &all {
        longer.append(&mut more(so_far)?);
        if longer.len() > limits::ARRIVALS {
            return Err(too_many_arrivals());
        }
    }
    Ok(longer)
}

pub fn too_many_arrivals() -> Error {
    Error::limit(format!("this receive can take more than {} different values", limits::ARRIVALS))
}
