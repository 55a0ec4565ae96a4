//! `${NAME}` and `${NAME:-default}` inside parsed values.

use super::diagnostic::Problem;
use super::tree::{Faults, Node, Value};

type Lookup<'a> = &'a dyn Fn(&str) -> Option<String>;

pub(super) fn variables(root: &mut Node, lookup: Lookup<'_>, faults: &mut Faults) {
    let mut unset = Faults::new();
    visit(root, lookup, &mut unset);
    for (origin, _) in &unset {
        root.remove(*origin);
    }
    faults.extend(unset);
}

fn visit(node: &mut Node, lookup: Lookup<'_>, faults: &mut Faults) {
    if let Value::Text(text) = &mut node.value {
        match expand(text, lookup) {
            Ok(expanded) => *text = expanded,
            Err(problem) => faults.push((node.origin, problem)),
        }
    }
    for child in node.children() {
        visit(child, lookup, faults);
    }
}

fn expand(mut rest: &str, lookup: Lookup<'_>) -> Result<String, Problem> {
    let mut expanded = String::new();
    while let Some((before, after)) = rest.split_once("${") {
        if let Some(before) = before.strip_suffix('$') {
            expanded.extend([before, "${"]);
            rest = after;
            continue;
        }
        let malformed = || {
            Problem::new(
                "`${` does not start a variable",
                "write ${NAME} or ${NAME:-default}; `$${` gives a plain `${`",
            )
        };
        let (inside, after) = after.split_once('}').ok_or_else(malformed)?;
        let (name, default) =
            inside.split_once(":-").map_or((inside, None), |(name, default)| (name, Some(default)));
        if name.is_empty() || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') {
            return Err(malformed());
        }
        let value = match (lookup(name), default) {
            (Some(value), None) => value,
            (Some(value), Some(_)) if !value.is_empty() => value,
            (_, Some(default)) => default.to_owned(),
            (None, None) => {
                let fix = format!("set it, or give a default: ${{{name}:-value}}");
                return Err(Problem::new(format!("the environment variable {name} is not set"), fix));
            }
        };
        expanded.extend([before, &value]);
        rest = after;
    }
    Ok(expanded + rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn expanded(text: &str) -> Result<String, String> {
        let lookup = |name: &str| match name {
            "A" => Some("${B}".to_owned()),
            "EMPTY" => Some(String::new()),
            _ => None,
        };
        expand(text, &lookup).map_err(|problem| problem.message)
    }

    #[test]
    fn expands_once_and_leaves_other_dollars_alone() {
        for (text, expected) in [
            ("x${A}y", "x${B}y"),
            ("${NONE:-d}${EMPTY:-e}${EMPTY}", "de"),
            ("pa$$word $2b$10$abc $A", "pa$$word $2b$10$abc $A"),
            ("$${A}", "${A}"),
        ] {
            assert_eq!(expanded(text).unwrap(), expected);
        }
    }

    #[test]
    fn names_an_unset_variable() {
        assert!(expanded("${NONE}").unwrap_err().contains("NONE"));
        assert!(expanded("${A").unwrap_err().contains("does not start"));
    }
}
