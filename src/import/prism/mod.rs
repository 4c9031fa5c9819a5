//! PRISM's language (Kwiatkowska, Norman and Parker, 2011), with Storm's Markov automata, and its property files.
//!
//! A module becomes a `module` of ours, whose parameters are its variables. Modules that read or write the same variable
//! become one (`composition`), in which their `commands` are multiplied out. Each property becomes a measure.
//!
//! The parser descends by hand. Which words are operators depends on what has been declared, and nothing has to end a
//! property or a time bound, so the language is not LR(1).

mod commands;
mod composition;
mod expressions;
mod lexer;
mod model_parser;
mod modules;
mod operators;
mod parser;
mod properties;
mod property_parser;
mod queries;
mod rewards;
mod stages;
mod start;
mod symbols;
#[cfg(test)]
mod tests;
mod tree;
mod values;

use self::commands::CommandLowering;
use self::parser::PrismParser;
use self::properties::PropertyLowering;
use self::symbols::Symbols;
use self::tree::PrismModel;
use self::values::ValueLowering;
use super::Translation;
use super::build::At;
use super::comments::attach_to_nearest;
use crate::diagnostic::{Code, Diagnostic, Error, ErrorKind, FileId, Result, Sources, Span};
use crate::syntax::DeclarationKind;
use crate::syntax::driver::ParserInput;

/// Those of models, and then those of properties.
pub const EXTENSIONS: &[&str] = &["sm", "pm", "nm", "ma", "prism", "props", "csl", "pctl", "prctl"];
const MODEL_EXTENSIONS: usize = 5;

type Fallible<T> = Result<T, Diagnostic>;

/// The first file is the model, and the others hold its properties.
pub fn translate(sources: &Sources, files: &[FileId]) -> Result<Translation> {
    let name = sources.name(files[0]);
    if EXTENSIONS[MODEL_EXTENSIONS..].iter().any(|it| name.to_lowercase().ends_with(&format!(".{it}"))) {
        let error = Error::input(format!("`{name}` holds properties, and no model"));
        return Err(error.note(format!("name the model, and add `--properties {name}`")));
    }
    let lexed: Vec<_> = files.iter().map(|&file| lexer::lex(file, sources.text(file))).collect();
    let input = |index: usize| ParserInput {
        file: files[index],
        source: sources.text(files[index]),
        tokens: &lexed[index].tokens,
    };
    let mut model = PrismParser::new(input(0)).model()?;
    for index in 1..files.len() {
        PrismParser::new(input(index)).properties(&mut model)?;
    }
    let mut translation = lower(&model).map_err(|error| match error.code {
        Code::Limit => Error::new(ErrorKind::Limit, vec![error]),
        _ => error.into(),
    })?;
    for (index, lexed) in lexed.iter().enumerate() {
        attach_to_nearest(&mut translation.declarations, &input(index), &lexed.comments, &['/', '*', '-', '=']);
    }
    Ok(translation)
}

fn lower(model: &PrismModel) -> Fallible<Translation> {
    let instances = modules::instances(model)?;
    let mut values = ValueLowering::new(model, Symbols::new(model, &instances)?);
    let mut declarations = Vec::new();
    if model.kind.is_discrete() {
        declarations.push(At(model.heading).declare(DeclarationKind::DiscreteTime));
    }
    declarations.extend(values.constants_and_formulas()?);
    let modules = modules::lower(&instances, &mut values)?;
    let mut groups = composition::groups(model, &modules, &mut values.symbols)?;
    let mut commands = CommandLowering::new(&modules, &mut values);
    for group in &mut groups {
        declarations.extend(commands.module(group)?);
    }
    declarations.extend(start::system(&groups, &mut values)?);
    declarations.extend(start::observables(&groups, &mut values)?);
    let rewards = rewards::lower(&groups, &mut values)?;
    let mut translation = PropertyLowering::new(&rewards, &mut values).measures()?;
    declarations.append(&mut translation.declarations);
    Ok(Translation { declarations, ..translation })
}

/// For what is valid in some dialect. In a property, it leaves the others alone.
fn unread(what: &str, span: Span) -> Diagnostic {
    Diagnostic::error(format!("{what} are not read")).at(span).with_code(Code::UnreadMeasure("".into()))
}
