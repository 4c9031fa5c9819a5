//! The headings that SPiM gives its columns.

use super::tree::{ActionKind, Plotted, PrefixOp, SpimPattern, SpimValue, ValueKind};
use crate::limits::deeper;

pub fn label(subject: &Plotted) -> String {
    let mut text = String::new();
    match subject {
        Plotted::Instance(name, args) => write_applied(&mut text, &name.text, args),
        Plotted::Action(action) => write_action(&mut text, &action.kind),
    }
    text
}

fn write_action(text: &mut String, action: &ActionKind) {
    let weight = match action {
        ActionKind::Delay(rate) => return write(text, rate),
        ActionKind::Send { channel, payload, weight } => {
            text.extend(["!", &channel.text]);
            if !payload.is_empty() {
                write_applied(text, "", payload);
            }
            weight
        }
        ActionKind::Receive { channel, patterns, weight } => {
            let names: Vec<_> = patterns.iter().flat_map(SpimPattern::names).map(|name| &*name.text).collect();
            text.extend(["?", &channel.text]);
            text.extend((!patterns.is_empty()).then(|| format!("({})", names.join(","))));
            weight
        }
    };
    if let Some(weight) = weight {
        text.push('*');
        write(text, weight);
    }
}

fn write_applied(text: &mut String, name: &str, values: &[SpimValue]) {
    text.extend([name, "("]);
    for (index, value) in values.iter().enumerate() {
        text.push_str(if index > 0 { "," } else { "" });
        write(text, value);
    }
    text.push(')');
}

/// A value as SPiM prints it in a label.
fn write(text: &mut String, value: &SpimValue) {
    let (before, between, after, operands) = match &value.kind {
        ValueKind::Int(n) => return text.push_str(&n.to_string()),
        ValueKind::Float(x) => return text.extend([&*x.to_string(), if x.fract() == 0.0 { "." } else { "" }]),
        ValueKind::Bool(b) => return text.push_str(&b.to_string()),
        ValueKind::Char(c) => return text.push_str(&u32::from(*c).to_string()),
        ValueKind::Text(content) => return text.extend(["\"", content, "\""]),
        ValueKind::Empty => return text.push_str("[]"),
        ValueKind::Any => return text.push('_'),
        ValueKind::Name(name) => return text.push_str(&name.text),
        ValueKind::Construct(name, fields) => return deeper(|| write_applied(text, &name.text, fields)),
        ValueKind::Tuple(fields) => return deeper(|| write_applied(text, "", fields)),
        ValueKind::Infix(op, sides) => match op.entry().0 {
            "::" => ("", "::".to_owned(), "", &sides[..]),
            sign => ("(", format!(" {sign} "), ")", &sides[..]),
        },
        ValueKind::Prefix(op, operand) => {
            let (before, after) = match op {
                PrefixOp::Minus => ("-", ""),
                PrefixOp::Show => ("show ", ""),
                PrefixOp::Sqrt => ("(sqrt ", ")"),
                PrefixOp::IntOfFloat => ("(int_of_float ", ")"),
                PrefixOp::FloatOfInt => ("(float_of_int ", ")"),
            };
            (before, String::new(), after, std::slice::from_ref(&**operand))
        }
    };
    for (index, operand) in operands.iter().enumerate() {
        text.push_str(if index == 0 { before } else { &between });
        deeper(|| write(text, operand));
    }
    text.push_str(after);
}
