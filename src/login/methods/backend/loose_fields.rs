//! Fields of a login that a strict parser would not find.
//!
//! The backend gets the body as it came, and its parser may be lenient. So these read loosely, each
//! in one pass: at worst a failure counts against one name too many.

use once_cell::sync::Lazy;
use regex::bytes::Regex;

use crate::refusal::{Code, Refusal};

/// Parts of a multipart form that name an account.
const MAX_PARTS: usize = 32;

#[expect(clippy::expect_used, reason = "the patterns are constant")]
fn pattern(text: &str) -> Regex {
    Regex::new(text).expect("a valid pattern")
}

/// The first line of each part of a multipart form that names an account.
pub(super) fn in_parts(body: &[u8], is_account: impl Fn(&str) -> bool) -> Result<Vec<String>, Refusal> {
    // They have no groups, which are a hundred times as slow to find.
    static NAME: Lazy<Regex> = Lazy::new(|| pattern(r#"(?i-u)[;:]\s*name\s*=\s*["']?[^"';\r\n]+"#));
    static FIRST_LINE: Lazy<Regex> = Lazy::new(|| pattern(r"(?-u)\n\r?\n\s*[^\r\n]*"));
    let named = NAME.find_iter(body).filter(|found| {
        let text = String::from_utf8_lossy(found.as_bytes());
        let name = text.split_once('=').map_or("", |(_, name)| name.trim_start());
        let name = name.trim_start_matches(['"', '\'']);
        is_account(name) || name.split_once(char::is_whitespace).is_some_and(|(word, _)| is_account(word))
    });
    let starts: Vec<usize> = named.map(|found| found.end()).take(MAX_PARTS + 1).collect();
    if starts.len() > MAX_PARTS {
        return Err(Code::BadRequest.because("The login names too many accounts."));
    }
    let (mut lines, mut latest) = (Vec::new(), 0);
    for start in starts {
        // The names before one blank line all lead to it.
        if start > latest {
            let Some(line) = FIRST_LINE.find_at(body, start) else { break };
            latest = line.start();
            lines.push(String::from_utf8_lossy(line.as_bytes()).trim_start().to_owned());
        }
    }
    Ok(lines)
}

/// The text after each such name, at any depth, in JSON that has a comment, a comma too
/// many, text after its end or some other flaw.
pub(super) fn in_loose_json(body: &[u8], is_account: impl Fn(&str) -> bool) -> Vec<String> {
    static START: Lazy<Regex> = Lazy::new(|| pattern(r"(?-u)\A(?:\xef\xbb\xbf)?\s*[{\[/#]"));
    // A string or comment with no end runs to the body's, or else each mark in it would begin another search.
    static TOKEN: Lazy<Regex> = Lazy::new(|| {
        let (strings, comments) =
            (r#""(?:[^"\\]|\\.)*"?|'(?:[^'\\]|\\.)*'?"#, r"/\*.*?(?:\*/|\z)|(?://|#)[^\r\n]*");
        pattern(&format!(r"(?s-u){strings}|{comments}|[\w.@+\x80-\xff-]+|[:,{{\[]"))
    });
    if !START.is_match(body) {
        return Vec::new();
    }
    let tokens = TOKEN.find_iter(body).map(|token| token.as_bytes());
    let (mut values, mut before) = (Vec::new(), [&b""[..]; 2]);
    for token in tokens.filter(|token| !matches!(token, [b'/' | b'#', ..])) {
        let is_text = !matches!(token, b":" | b"," | b"{" | b"[" | b"null" | b"true" | b"false");
        if before[1] == b":" && is_text && is_account(&unquote(before[0])) {
            values.push(unquote(token));
        }
        before = [before[1], token];
    }
    values
}

fn unquote(word: &[u8]) -> String {
    match word {
        [b'"' | b'\'', inner @ .., _] => serde_json::from_slice(&[b"\"", inner, b"\""].concat())
            .unwrap_or_else(|_| String::from_utf8_lossy(inner).into_owned()),
        _ => String::from_utf8_lossy(word).into_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_lead_to_one_line_copy_it_once() {
        let body =
            format!("{}\n\n ann\r\n; name='user'\r\n\r\nbob;name=user\n\ncy", ";name=user;".repeat(30));
        assert_eq!(in_parts(body.as_bytes(), |name| name == "user").unwrap(), ["ann", "bob;name=user", "cy"]);
    }

    #[test]
    fn loose_json_names_only_what_follows_the_field() {
        let names = |body: &str| in_loose_json(body.as_bytes(), |name| name == "user");
        assert_eq!(names(r#"{"\u0075ser" : "\u0061nn", user: 'bob', 'user':7,}"#), ["ann", "bob", "7"]);
        assert_eq!(names(r#"{"a": "\"user\": \"ann\"", "user": null, "b": ["user", "bob"],}"#), [""; 0]);
        assert_eq!(names(r#"state={"user":"ann"}"#), [""; 0]);
    }
}
