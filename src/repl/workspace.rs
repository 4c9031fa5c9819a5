//! All that a line can change. A line works on a copy, so one that fails changes nothing.

use std::ops::Range;
use std::path::PathBuf;
use std::rc::{Rc, Weak};

use super::settings::SessionSettings;
use super::walk::SessionWalk;
use crate::check::{self, Checked, Disk, Program, Request};
use crate::diagnostic::{Code, Diagnostic, Error, Result, Sources};
use crate::model::ProcId;
use crate::sort::ColdSort;
use crate::syntax::{self, Declaration, DeclarationKind, Term};

#[derive(Clone)]
pub struct Workspace {
    pub program: Rc<Program>,
    /// Each with the numbers of the source texts that were read for it.
    pub files: Vec<(PathBuf, Range<u32>)>,
    /// Declarations that wait for names which they use to be defined.
    pub held: im::Vector<Rc<Declaration>>,
    /// The current term, unless that is `system`.
    pub term: Option<Rc<Term>>,
    /// The program with the current term.
    pub checked: Rc<Checked>,
    /// None until the steps of the current term are asked for.
    pub walk: Option<SessionWalk>,
    pub settings: SessionSettings,
}

/// A workspace as the history keeps it. It shares its definitions and its walk with the versions before and after it,
/// so it takes only as much memory as its line changed. The checked model shares nothing, and so is made again.
pub struct SavedWorkspace {
    pub program: Rc<Program>,
    files: Vec<(PathBuf, Range<u32>)>,
    held: im::Vector<Rc<Declaration>>,
    term: Option<Rc<Term>>,
    /// It lives for as long as no line changes the definitions or the term.
    checked: Weak<Checked>,
    walk: Option<SessionWalk>,
    settings: SessionSettings,
}

impl SavedWorkspace {
    pub fn of(Workspace { program, files, held, term, checked, walk, settings }: Workspace) -> Self {
        Self { program, files, held, term, checked: Rc::downgrade(&checked), walk, settings }
    }

    /// The checker numbers a model's parts in the same way each time, so the states of the walk stay valid.
    pub fn restore(&self) -> Result<Workspace> {
        Ok(Workspace {
            program: self.program.clone(),
            files: self.files.clone(),
            held: self.held.clone(),
            term: self.term.clone(),
            checked: self.checked.upgrade().map_or_else(|| checked(&self.program, self.term.as_deref()), Ok)?,
            walk: self.walk.clone(),
            settings: self.settings.clone(),
        })
    }
}

fn checked(program: &Program, term: Option<&Term>) -> Result<Rc<Checked>> {
    check::check(program, &Request { terms: term.into_iter().cloned().collect(), ..Request::default() }).map(Rc::new)
}

/// The names that are not defined, if the checker found nothing else wrong.
pub fn missing_names(error: &Error) -> Option<Vec<String>> {
    let quoted = |diagnostic: &Diagnostic| match &diagnostic.code {
        Code::Undefined(name) => Some(format!("`{name}`")),
        _ => None,
    };
    let mut names: Vec<_> = error.diagnostics().iter().map(quoted).collect::<Option<_>>()?;
    names.cold_sort_by(Ord::cmp);
    names.dedup();
    Some(names)
}

impl Workspace {
    pub fn new() -> Result<Self> {
        let program = Rc::new(Program::default());
        let checked = checked(&program, None)?;
        Ok(Self {
            program,
            files: Vec::new(),
            held: im::Vector::new(),
            term: None,
            checked,
            walk: None,
            settings: SessionSettings::default(),
        })
    }

    /// Whether there is anything to undo. Beginning a walk is no change.
    pub fn differs_from(&self, other: &Self) -> bool {
        let reached = |it: &Self| it.walk.as_ref().filter(|walk| walk.steps() > 0).map(|walk| Rc::as_ptr(walk.here()));
        let held = |it: &Self| it.held.iter().map(|declaration| declaration.span).collect::<Vec<_>>();
        !Rc::ptr_eq(&self.checked, &other.checked)
            || (reached(self), held(self), &self.settings) != (reached(other), held(other), &other.settings)
    }

    pub fn root(&self) -> Result<ProcId> {
        self.checked.terms.first().copied().or(self.checked.model.system).ok_or_else(|| {
            Error::input("there is no current term").note("type one, such as `a.0 | (2).b.0`, or `:load` a file")
        })
    }

    /// Makes a term current, or else `system`.
    pub fn select(&mut self, term: Option<Term>) -> Result<()> {
        self.checked = checked(&self.program, term.as_ref())?;
        self.term = term.map(Rc::new);
        self.walk = None;
        Ok(())
    }

    /// Changes the definitions. The current term stays if it still has a meaning, and this says whether it does.
    pub fn adopt(&mut self, program: Program) -> Result<bool> {
        let with_term = self.term.as_ref().and_then(|term| checked(&program, Some(term)).ok());
        let stays = self.term.is_none() || with_term.is_some();
        self.checked = with_term.map_or_else(|| checked(&program, None), Ok)?;
        self.term.take_if(|_| !stays);
        self.program = Rc::new(program);
        self.walk = None;
        Ok(stays)
    }

    /// The program with only some of its declarations, and with its imports read again.
    pub fn only(&self, sources: &mut Sources, keep: impl Fn(&Declaration) -> bool) -> Result<Program> {
        Program::from_syntax(sources, self.program.declarations().filter(|it| keep(it)).cloned().collect(), &Disk)
    }

    /// The program's own declarations, and then those that it imports.
    pub fn declarations(&self) -> impl Iterator<Item = &Declaration> {
        self.program.declarations().chain(self.program.imported())
    }

    pub fn names(&self) -> Vec<String> {
        self.declarations().filter_map(|declaration| Some(declaration.name()?.text.to_string())).collect()
    }

    /// The declaration of a constant, with another value.
    pub fn constant(&self, sources: &mut Sources, wanted: &str, text: &str) -> Result<Declaration> {
        let constants = self.declarations().filter_map(|declaration| match &declaration.kind {
            DeclarationKind::Const { name, ty, .. } => Some((name, ty, declaration.span)),
            _ => None,
        });
        let constants: Vec<_> = constants.collect();
        let Some(&(name, ty, span)) = constants.iter().find(|(name, ..)| *name.text == *wanted) else {
            let known = constants.iter().map(|(name, ..)| &*name.text).chain(super::settings::NAMES);
            let hint = syntax::closest(wanted, known).map(|other| format!("did you mean `{other}`?"));
            let error = Error::input(format!("there is no setting or constant `{wanted}`"));
            return Err(error.note(hint.unwrap_or("`:set` lists them".to_owned())));
        };
        let value = syntax::parse_expr(sources, super::INPUT, text)?;
        Ok(Declaration::new(span, DeclarationKind::Const { name: name.clone(), ty: ty.clone(), value }))
    }
}

#[test]
fn a_saved_workspace_does_not_keep_its_model_alive() {
    let mut sources = Sources::default();
    let mut workspace = Workspace::new().unwrap();
    workspace.adopt(Program::parse(&mut sources, "", "const n = 1", &Disk).unwrap()).unwrap();
    let saved = SavedWorkspace::of(workspace.clone());
    assert!(Rc::ptr_eq(&saved.restore().unwrap().checked, &workspace.checked));
    workspace.adopt(Program::default()).unwrap();
    assert_eq!(saved.checked.strong_count(), 0);
    assert_eq!(saved.restore().unwrap().checked.model.constants.len(), 1);
}
