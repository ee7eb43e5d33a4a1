//! Matches names without regard to letter case, underscores or an `APP_`, `USR_` or `SYS_` prefix.

use std::collections::HashMap;

const PREFIXES: [&str; 3] = ["app_", "usr_", "sys_"];
/// Pairs endings in the singular and in the plural.
const PLURALS: [(&str, &str); 9] = [
    ("", "s"),
    ("", "es"),
    ("y", "ies"),
    ("is", "es"),
    ("f", "ves"),
    ("fe", "ves"),
    ("person", "people"),
    ("child", "children"),
    ("man", "men"),
];

/// Returns the form in which names are compared: `APP_UserDetail` and `user_detail` both give `userdetail`.
pub fn fold(name: &str) -> String {
    plain(PREFIXES.iter().find_map(|prefix| without_prefix(name, prefix)).unwrap_or(name))
}

/// Is time cockpit's name for the access to all of an entity's actions.
pub const EXECUTE: &str = "Execute";

/// Returns the position of the action that a name means. Where none has the name itself, time cockpit's endings are left
/// out: `APP_CreateInvoiceAction` means `CreateInvoice`, and `APP_ApproveAbsenceAction` means `Approve`.
pub fn action_position<'a>(actions: impl Iterator<Item = &'a str> + Clone, name: &str) -> Option<usize> {
    actions.clone().position(|action| action == name).or_else(|| {
        let folded = fold(name);
        let mut forms = std::iter::once(folded.as_str()).chain(action_stems(&folded));
        forms.find_map(|form| actions.clone().position(|action| fold(action) == form))
    })
}

/// Returns a folded name without each of time cockpit's endings that it has.
pub fn action_stems(folded: &str) -> impl Iterator<Item = &str> {
    ["action", "absenceaction"].into_iter().filter_map(|ending| folded.strip_suffix(ending))
}

/// Tells whether time cockpit would take two names that fold alike for two things. A name without a prefix may stand for
/// any, but an earlier one without a prefix is not the customer's own.
pub fn differ_in_owner(earlier: &str, later: &str) -> bool {
    let prefix = |name| PREFIXES.into_iter().find(|prefix| without_prefix(name, prefix).is_some());
    match (prefix(earlier), prefix(later)) {
        (Some(earlier), Some(later)) => earlier != later,
        (_, later) => later == Some("usr_"),
    }
}

fn plain(name: &str) -> String {
    name.chars().filter(|c| *c != '_').flat_map(char::to_lowercase).collect()
}

fn without_prefix<'a>(name: &'a str, prefix: &str) -> Option<&'a str> {
    let (head, rest) = name.split_at_checked(prefix.len())?;
    (head.eq_ignore_ascii_case(prefix) && !rest.is_empty()).then_some(rest)
}

/// Says how well two names match, the best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rank {
    Exact,
    /// They differ only in letter case and underscores. This keeps `Id` from `app_id`.
    Plain,
    /// They differ in a prefix too.
    Folded,
}

#[derive(Clone, Debug)]
pub struct Spelling {
    /// Is `None` for a derived form.
    exact: Option<String>,
    plain: String,
    folded: String,
}

impl Spelling {
    pub fn new(name: &str) -> Self {
        Self { exact: Some(name.to_owned()), plain: plain(name), folded: fold(name) }
    }

    pub fn rank(&self, other: &Self) -> Option<Rank> {
        if self.exact.is_some() && self.exact == other.exact {
            Some(Rank::Exact)
        } else if self.plain == other.plain {
            Some(Rank::Plain)
        } else {
            (self.folded == other.folded).then_some(Rank::Folded)
        }
    }

    /// Returns the best match with any of the forms.
    pub fn rank_among(&self, forms: &[Self]) -> Option<Rank> {
        forms.iter().filter_map(|form| self.rank(form)).min()
    }

    /// Returns the name with one lower-case ending exchanged for another.
    pub fn ending(&self, old: &str, new: &str) -> Option<Self> {
        let exchange = |name: &str| Some(name.strip_suffix(old)?.to_owned() + new).filter(|name| !name.is_empty());
        let plain = exchange(&self.plain)?;
        Some(Self { exact: None, folded: exchange(&self.folded).unwrap_or_else(|| plain.clone()), plain })
    }

    /// Returns the names that an entity's table may have.
    pub fn table_forms(&self) -> Vec<Self> {
        let plurals = PLURALS.iter().filter_map(|(singular, plural)| self.ending(singular, plural));
        std::iter::once(self.clone()).chain(plurals).collect()
    }

    /// Returns the names of the relation that a column holds, other than the column's own.
    pub fn relation_forms(column: &str) -> Vec<Self> {
        let stem = |name: &Self| name.ending("uuid", "").or_else(|| name.ending("id", ""));
        let bare = without_prefix(column, "relation_").map(|rest| Self { exact: None, ..Self::new(rest) });
        [stem(&Self::new(column)), bare.as_ref().and_then(stem), bare].into_iter().flatten().collect()
    }
}

/// Returns the candidates of the best rank.
pub fn best<R: Ord + Copy, T>(candidates: impl IntoIterator<Item = (R, T)>) -> Vec<T> {
    let candidates: Vec<(R, T)> = candidates.into_iter().collect();
    let best = candidates.iter().map(|(rank, _)| *rank).min();
    candidates.into_iter().filter(|(rank, _)| Some(*rank) == best).map(|(_, candidate)| candidate).collect()
}

/// Finds names in a list without going through it.
#[derive(Debug, Default)]
pub struct Index {
    spellings: Vec<Spelling>,
    positions: HashMap<String, Vec<usize>>,
}

impl Index {
    pub fn new<'a>(names: impl IntoIterator<Item = &'a str>) -> Self {
        let mut index = Self::default();
        for (position, spelling) in names.into_iter().map(Spelling::new).enumerate() {
            for key in [&spelling.plain, &spelling.folded] {
                index.positions.entry(key.clone()).or_default().push(position);
            }
            index.spellings.push(spelling);
        }
        index
    }

    /// Returns the position of each name that matches any of the forms, in order.
    pub fn matches(&self, forms: &[Spelling]) -> Vec<(Rank, usize)> {
        let keys = forms.iter().flat_map(|form| [&form.plain, &form.folded]);
        let mut positions: Vec<usize> = keys.filter_map(|key| self.positions.get(key)).flatten().copied().collect();
        positions.sort_unstable();
        positions.dedup();
        positions.into_iter().filter_map(|at| Some((self.spellings[at].rank_among(forms)?, at))).collect()
    }

    /// Returns the positions of the best matches.
    pub fn find(&self, name: &str) -> Vec<usize> {
        best(self.matches(&[Spelling::new(name)]))
    }
}

/// Turns `user_detail` into `UserDetail`, for suggestions.
pub fn pascal_case(name: &str) -> String {
    let capitalised = |word: &str| -> String {
        word.chars().take(1).flat_map(char::to_uppercase).chain(word.chars().skip(1)).collect()
    };
    let bare = without_prefix(name, "relation_").unwrap_or(name);
    PREFIXES
        .iter()
        .find_map(|prefix| without_prefix(bare, prefix))
        .unwrap_or(bare)
        .split('_')
        .map(capitalised)
        .collect()
}

/// Returns the parts of `schema.name`, each of which may stand in SQL's double quotes.
pub fn split_qualified(text: &str) -> Vec<String> {
    let (mut parts, mut part, mut quoted) = (Vec::new(), String::new(), false);
    let mut characters = text.trim().chars().peekable();
    while let Some(c) = characters.next() {
        match c {
            '"' if quoted && characters.next_if_eq(&'"').is_some() => part.push('"'),
            '"' => quoted = !quoted,
            '.' if !quoted => parts.push(std::mem::take(&mut part)),
            _ => part.push(c),
        }
    }
    parts.push(part);
    parts
}
