//! Turns an expression into a format string in which each name is an argument.
//!
//! `tools.tidy(title)` becomes `%2$s(%1$s)`. With that, SQL can write the expression anew after a rename,
//! with no parse tree to go out of date and no lock on the table.

use crate::target::Target;
use pg::node::Form;
use pgrx::pg_sys::{self, Oid};

/// An object that an expression uses.
pub struct Used {
    pub class: Oid,
    pub object: Oid,
    /// As SQL, with its schema, in the server's encoding.
    pub name: Vec<u8>,
}

/// The place after the quoted text that starts at `start`.
fn after_quotes(text: &[u8], start: usize) -> usize {
    let closing = text[start + 1..].iter().position(|&byte| byte == text[start]);
    let end = closing.map_or(text.len(), |length| start + length + 2);
    if text.get(end) == Some(&text[start]) && closing.is_some() { after_quotes(text, end) } else { end }
}

fn is_in_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || !byte.is_ascii()
}

/// The place after the name, qualified or not, that starts at `start`.
fn after_name(text: &[u8], start: usize) -> usize {
    let mut end = start;
    loop {
        let after_all = |test: fn(u8) -> bool| end + text[end..].iter().take_while(|&&byte| test(byte)).count();
        end = match text.get(end) {
            Some(b'"') => after_quotes(text, end),
            Some(&byte) if is_in_word(byte) => after_all(is_in_word),
            // As in `OPERATOR(schema.+)`.
            _ => after_all(|byte| b"+*<>=~!@#%^&|`?".contains(&byte) || byte == b'-' || byte == b'/'),
        };
        if text.get(end) != Some(&b'.') {
            return end;
        }
        end += 1;
    }
}

fn push_escaped(text: &[u8], format: &mut Vec<u8>) {
    format.extend(text.iter().flat_map(|&byte| std::iter::repeat_n(byte, if byte == b'%' { 2 } else { 1 })));
}

/// The format string for `text`, from which `target` was parsed. Its arguments are the target's columns
/// and then the `used` objects.
///
/// The server writes expressions with plain quotes and no comments. One that was written otherwise is
/// kept as it is, for a name that was put inside a constant by mistake could break out of it.
pub fn format_string(text: &[u8], target: &Target, used: &[Used]) -> Vec<u8> {
    let nodes = target.expression.node().descendants();
    let argument = |start: usize, end: usize| {
        let object =
            |test: &dyn Fn(&Used) -> bool| used.iter().position(test).map(|place| target.columns.len() + place);
        let located = nodes.iter().find_map(|node| match node.form() {
            Form::Var(var) if var.location as usize == start => {
                target.columns.iter().position(|&number| number == var.varattno)
            }
            Form::Function(call, _) if call.location as usize == start && text.get(end) == Some(&b'(') => {
                object(&|used| (used.class, used.object) == (pg_sys::ProcedureRelationId, call.funcid))
            }
            _ => None,
        });
        let class = match &text[..start] {
            before if before.ends_with(b"COLLATE ") => pg_sys::CollationRelationId,
            before if before.ends_with(b"OPERATOR(") => pg_sys::OperatorRelationId,
            before if before.ends_with(b"::") => pg_sys::TypeRelationId,
            _ => return located,
        };
        object(&|used| used.class == class && used.name == text[start..end])
    };
    let (mut format, mut start) = (Vec::new(), 0);
    while let Some(&byte) = text.get(start) {
        let is_name = byte == b'"' || is_in_word(byte);
        let end = match byte {
            b'\'' => after_quotes(text, start),
            _ if is_name => after_name(text, start),
            _ => start + 1,
        };
        let has_prefix = is_name && matches!(text.get(end), Some(b'\'' | b'&'));
        if has_prefix || byte == b'$' || matches!(text[start..], [b'-', b'-', ..] | [b'/', b'*', ..]) {
            format.clear();
            push_escaped(text, &mut format);
            break;
        }
        match is_name.then(|| argument(start, end)).flatten() {
            Some(place) => format.extend(format!("%{}$s", place + 1).bytes()),
            None => push_escaped(&text[start..end], &mut format),
        }
        start = end;
    }
    format
}
