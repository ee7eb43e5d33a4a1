//! Puts arguments into SQL text. Each function makes one pass, so that what an argument holds stays text.

/// Replaces `{0}` to `{9}` in one of the compiler's own templates.
pub fn fill(template: &str, arguments: &[String]) -> String {
    let mut pieces = template.split('{');
    let mut sql = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        let placeholder = piece.split_once('}').filter(|(digit, _)| digit.len() == 1);
        match placeholder.and_then(|(digit, rest)| Some((arguments.get(digit.parse::<usize>().ok()?)?, rest))) {
            Some((argument, rest)) => sql.extend([argument, rest]),
            None => sql.extend(["{", piece]),
        }
    }
    sql
}

/// Replaces `$1` onward in a statement that PostgreSQL has already accepted.
pub fn with_arguments(statement: &str, arguments: &[String]) -> String {
    let mut sql = String::with_capacity(statement.len());
    let mut rest = statement;
    while let Some((token, after)) = rest.split_at_checked(token_length(rest)).filter(|_| !rest.is_empty()) {
        let position = token.strip_prefix('$').and_then(|digits| digits.parse::<usize>().ok()?.checked_sub(1));
        match position.and_then(|position| arguments.get(position)) {
            Some(argument) => sql.extend(["(", argument, ")"]),
            None => sql.push_str(token),
        }
        rest = after;
    }
    sql
}

/// Returns the length of the first comment, string, name or parameter, or else of one character.
fn token_length(sql: &str) -> usize {
    let in_name = |byte: &u8| byte.is_ascii_alphanumeric() || *byte == b'_' || !byte.is_ascii();
    let bytes = sql.as_bytes();
    let run =
        |from: usize, accepts: &dyn Fn(&u8) -> bool| from + bytes.iter().skip(from).take_while(|b| accepts(b)).count();
    let through = |from: usize, closing: &str| {
        sql.get(from..).and_then(|rest| rest.find(closing)).map_or(sql.len(), |at| from + at + closing.len())
    };
    match bytes {
        [b'-', b'-', ..] => run(2, &|byte| !matches!(byte, b'\n' | b'\r')),
        [b'/', b'*', ..] => comment_length(bytes),
        [b'e' | b'E', b'\'', ..] => escape_string_length(bytes),
        [b'\'', ..] => through(1, "'"),
        [b'"', ..] => through(1, "\""),
        [b'$', b'0'..=b'9', ..] => run(1, &u8::is_ascii_digit),
        [b'$', ..] => sql.get(..=run(1, &in_name)).map_or(1, |tag| through(tag.len(), tag)),
        [first, ..] if in_name(first) => run(0, &|byte| in_name(byte) || *byte == b'$'),
        _ => 1,
    }
}

fn comment_length(bytes: &[u8]) -> usize {
    let (mut depth, mut at) = (1, 2);
    while depth > 0 && at < bytes.len() {
        match bytes.get(at..at + 2) {
            Some(b"/*") => (depth, at) = (depth + 1, at + 2),
            Some(b"*/") => (depth, at) = (depth - 1, at + 2),
            _ => at += 1,
        }
    }
    at
}

fn escape_string_length(bytes: &[u8]) -> usize {
    let mut at = 2;
    loop {
        match bytes.get(at..) {
            Some([b'\\', _, ..] | [b'\'', b'\'', ..]) => at += 2,
            Some([b'\'', ..]) => return at + 1,
            Some([_, ..]) => at += 1,
            _ => return bytes.len(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_parameters_are_replaced() {
        let kept = r#"'$1' 'it''s $1' E'\' $1' "$1" a$1 $$ $1 $$ $é$ $1 $é$ /* /* $1 */ $1 */ -- $1"#;
        let replaced = with_arguments(&format!("$1 {kept}\n$2[1] $10"), &["$2".into(), "x".into()]);
        assert_eq!(replaced, format!("($2) {kept}\n(x)[1] $10"));
    }

    #[test]
    fn braces_in_an_argument_stay_text() {
        assert_eq!(fill("{0} ~ 'a{12}' {1}", &["'{1}'".into(), "b".into()]), "'{1}' ~ 'a{12}' b");
    }
}
