//! How names match: without regard to letter case, underscores or an `APP_`, `USR_` or `SYS_` prefix.

const PREFIXES: [&str; 3] = ["app_", "usr_", "sys_"];

/// The form in which names are compared: `APP_UserDetail` and `user_detail` both give `userdetail`.
pub fn fold(name: &str) -> String {
    let bare = PREFIXES.iter().find_map(|prefix| {
        let (head, rest) = name.split_at_checked(prefix.len())?;
        (head.eq_ignore_ascii_case(prefix) && !rest.is_empty()).then_some(rest)
    });
    bare.unwrap_or(name).chars().filter(|c| *c != '_').flat_map(char::to_lowercase).collect()
}
