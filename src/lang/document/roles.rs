//! Resolves `role_permissions` into the named permissions that each application role holds, and why.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};

use super::mistakes::{Mistakes, invalid, quoted, short};
use super::model::{Grant, Grants, Named};
use super::part::Part;
use super::text::Text;
use crate::lang::diagnostic::{Diagnostic, Problem, closest};
use crate::lang::limits::{ROLE_ENTRIES, ROLE_NAME_BYTES};

/// Beyond this many names, a suggestion for each mistake would take too long.
const MOST_COMPARED: usize = 1000;

type List = Named<Vec<Text>>;

pub(super) struct RoleLists {
    pub sets: Vec<List>,
    pub maps: Vec<List>,
    pub roles: Vec<List>,
    pub always: Vec<List>,
}

type PermissionSets<'a> = HashMap<&'a str, &'a List>;

#[derive(Clone, Copy)]
enum Item<'a> {
    Give(&'a str),
    Take(&'a str),
    Include(&'a str),
}

impl<'a> Item<'a> {
    fn of(text: &'a Text) -> Self {
        let text = text.as_str();
        text.strip_prefix('!')
            .map(Self::Take)
            .or_else(|| text.strip_prefix('@').map(Self::Include))
            .unwrap_or(Self::Give(text))
    }
}

/// Names the list that gave or took a permission.
#[derive(Clone, Copy)]
enum GrantingList<'a> {
    Set { set: &'a str, mapped: &'a str },
    Roles,
    Always,
}

#[derive(Clone, Copy)]
struct Holding<'a> {
    held: bool,
    place: GrantingList<'a>,
}

/// Holds the outcome for each role and permission that some list gives it.
type Holdings<'a> = BTreeMap<(&'a str, &'a str), Holding<'a>>;

/// Returns what the roles hold, and the names of the sets that their maps lead to.
pub(super) fn resolve(configuration: &RoleLists, mistakes: &mut Mistakes) -> (Grants, HashSet<String>) {
    let RoleLists { sets: in_order, maps, roles, always } = configuration;
    let sets: PermissionSets<'_> = in_order.iter().map(|set| (set.name.as_str(), set)).collect();
    for (part, lists) in
        [(Part::PermissionSets, in_order), (Part::Maps, maps), (Part::Roles, roles), (Part::Always, always)]
    {
        for list in lists {
            mistakes.enter(part, &list.name);
            check_length(&list.name, mistakes);
            list.value.iter().for_each(|item| check_item(part, item, &sets, mistakes));
            mistakes.leave();
        }
    }
    check_cycles(in_order, &sets, mistakes);
    if !mistakes.is_empty() {
        return Default::default();
    }

    let mut outcomes = Holdings::new();
    let mut holders: HashMap<&str, BTreeSet<&str>> = HashMap::new();
    let mut budget = ROLE_ENTRIES;
    for map in maps {
        for mapped in &map.value {
            let Some((effect, included)) = net_effect(mapped.as_str(), &sets, &mut budget) else {
                let message = format!("the maps expand to more than {ROLE_ENTRIES} entries");
                mistakes.add(|| Diagnostic::new(Problem::TooComplex, message).at(mapped.location()));
                return Default::default();
            };
            for set in included {
                holders.entry(set).or_default().insert(map.name.as_str());
            }
            // The sets of a map are united: one's `!` does not reach into another.
            for (permission, outcome) in effect {
                let known = outcomes.entry((map.name.as_str(), permission)).or_insert(outcome);
                if outcome.held && !known.held {
                    *known = outcome;
                }
            }
        }
    }
    for (key, _) in items(roles).filter(|(_, taken)| !taken) {
        if !outcomes.get(&key).is_some_and(|known| known.held) {
            outcomes.insert(key, Holding { held: true, place: GrantingList::Roles });
        }
    }
    for (key, _) in items(roles).filter(|(_, taken)| *taken) {
        outcomes.entry(key).and_modify(|known| *known = Holding { held: false, place: GrantingList::Roles });
    }
    outcomes.extend(items(always).map(|(key, _)| (key, Holding { held: true, place: GrantingList::Always })));
    for set in in_order {
        let roles: Vec<&str> = holders.get(set.name.as_str()).into_iter().flatten().copied().collect();
        warn_of_idle_negations(Part::PermissionSets, set, &roles, &outcomes, mistakes);
    }
    for list in roles {
        warn_of_idle_negations(Part::Roles, list, &[list.name.as_str()], &outcomes, mistakes);
    }
    let entries = outcomes.into_iter().map(|((role, permission), outcome)| grant(role, permission, outcome)).collect();
    let listed = [in_order, roles, always].into_iter().flatten().flat_map(|list| &list.value);
    let listed = listed.filter_map(|item| if let Item::Give(name) = Item::of(item) { Some(name.into()) } else { None });
    (Grants { entries, listed: listed.collect() }, holders.into_keys().map(str::to_owned).collect())
}

/// Warns of each `!name` in a list that leaves all of the roles that it applies to as they would be without it.
fn warn_of_idle_negations(part: Part, list: &List, roles: &[&str], outcomes: &Holdings<'_>, mistakes: &mut Mistakes) {
    mistakes.enter(part, &list.name);
    for text in &list.value {
        let Item::Take(name) = Item::of(text) else { continue };
        let mut found = roles.iter().filter_map(|role| Some((*role, *outcomes.get(&(*role, name))?)));
        if found.clone().any(|(_, outcome)| !outcome.held) {
            continue;
        }
        mistakes.warn("idle_negation", || {
            let given = outcomes.keys().take(MOST_COMPARED);
            let similar = || closest(name, given.filter(|(role, _)| roles.contains(role)).map(|(_, name)| *name));
            let hint = if let Some((role, outcome)) = found.next() {
                format!("{} gives it all the same", grant(role, name, outcome).origin)
            } else if roles.is_empty() {
                "no role has this set; add it to a role under \"maps\"".to_owned()
            } else if let Some(similar) = similar() {
                format!("did you mean \"!{}\"?", short(similar))
            } else {
                "nothing here gives that permission; check its spelling, and the name of the role".to_owned()
            };
            invalid(text, format!("{} takes nothing away", quoted(text))).hint(hint)
        });
    }
    mistakes.leave();
}

/// Returns each role and permission of some lists, and whether it has a `!`.
fn items(lists: &[List]) -> impl Iterator<Item = ((&str, &str), bool)> {
    lists.iter().flat_map(|list| {
        list.value.iter().filter_map(|item| match Item::of(item) {
            Item::Give(permission) => Some(((list.name.as_str(), permission), false)),
            Item::Take(permission) => Some(((list.name.as_str(), permission), true)),
            Item::Include(_) => None,
        })
    })
}

/// Returns what a mapped set gives and the sets that it consists of, or `None` once the budget is spent. A `!` in any
/// of those sets acts on all of them.
fn net_effect<'a>(
    mapped: &'a str,
    sets: &PermissionSets<'a>,
    budget: &mut usize,
) -> Option<(HashMap<&'a str, Holding<'a>>, HashSet<&'a str>)> {
    let (mut given, mut taken) = (HashMap::new(), HashMap::new());
    let mut seen = HashSet::from([mapped]);
    let mut waiting = VecDeque::from([mapped]);
    while let Some(set) = waiting.pop_front() {
        let place = GrantingList::Set { set, mapped };
        for item in sets.get(set).into_iter().flat_map(|list| &list.value) {
            *budget = budget.checked_sub(1)?;
            match Item::of(item) {
                Item::Give(permission) => _ = given.entry(permission).or_insert(Holding { held: true, place }),
                Item::Take(permission) => _ = taken.entry(permission).or_insert(Holding { held: false, place }),
                Item::Include(inner) if seen.insert(inner) => waiting.push_back(inner),
                Item::Include(_) => {}
            }
        }
    }
    for (permission, loss) in taken {
        given.entry(permission).and_modify(|outcome| *outcome = loss);
    }
    Some((given, seen))
}

fn grant(role: &str, permission: &str, Holding { held, place }: Holding<'_>) -> Grant {
    let list = match place {
        GrantingList::Set { set, mapped } if set == mapped => format!("set {set} in the map of {role}"),
        GrantingList::Set { set, mapped } => format!("set {set}, through set {mapped} in the map of {role}"),
        GrantingList::Roles => format!("the list of {role} under roles"),
        GrantingList::Always => format!("the list of {role} under always"),
    };
    let origin = if held { list } else { format!("!{permission} in {list}") };
    Grant {
        role: role.into(),
        permission: permission.into(),
        held,
        always: matches!(place, GrantingList::Always),
        origin,
    }
}

fn check_length(name: &Text, mistakes: &mut Mistakes) {
    if name.as_str().len() > ROLE_NAME_BYTES {
        let message = || format!("the name {} is longer than {ROLE_NAME_BYTES} bytes", quoted(name));
        mistakes.add(|| Diagnostic::new(Problem::TooLarge, message()).at(name.location()));
    }
}

fn check_item(part: Part, text: &Text, sets: &PermissionSets<'_>, mistakes: &mut Mistakes) {
    check_length(text, mistakes);
    let mut refuse =
        |what: &str, hint: &str| mistakes.add(|| invalid(text, format!("{} {what}", quoted(text))).hint(hint));
    match (part, Item::of(text)) {
        (Part::Maps, Item::Give(set)) | (Part::PermissionSets, Item::Include(set)) => {
            if !sets.contains_key(set) {
                mistakes.add(|| unknown_set(text, set, sets));
            }
        }
        (Part::Maps, Item::Include(_)) => refuse("cannot stand in a map", "a map names its sets without @"),
        (Part::Maps, Item::Take(_)) => refuse("cannot stand in a map", "take a permission away under \"roles\""),
        (_, Item::Include(_)) => refuse("names a set where a permission belongs", "give a role a set under \"maps\""),
        (Part::Always, Item::Take(_)) => {
            refuse("cannot stand under \"always\"", "take a permission away under \"roles\"")
        }
        (_, Item::Take(name)) if name.starts_with('@') => {
            refuse("cannot take a whole set away", "put a ! before each permission, or leave the set out of the map");
        }
        // A missing comma would otherwise turn a `!name` into a part of a name that nothing asks for.
        (_, Item::Give(name) | Item::Take(name)) => {
            if name.is_empty() || name.contains(|c: char| c.is_whitespace() || matches!(c, ',' | '!')) {
                refuse("is not the name of a permission", "put commas between names, and ! directly before a name");
            }
        }
    }
}

fn unknown_set(text: &Text, name: &str, sets: &PermissionSets<'_>) -> Diagnostic {
    let suggestion = if sets.len() <= MOST_COMPARED { closest(name, sets.keys().copied()) } else { None };
    let hint = match suggestion {
        Some(set) => format!("did you mean \"{}\"?", short(set)),
        None => "define it under \"sets\", or pass the document that does before this one".to_owned(),
    };
    Diagnostic::new(Problem::UnknownName, format!("unknown permission set \"{}\"", short(name)))
        .hint(hint)
        .at(text.location())
}

/// Walks depth first with a stack of its own, since a chain of sets may be as long as the document.
fn check_cycles(in_order: &[List], sets: &PermissionSets<'_>, mistakes: &mut Mistakes) {
    const MOST_NAMED: usize = 20;
    // This holds each set that has been entered, with its place on the stack until it is left.
    let mut entered: HashMap<&str, Option<usize>> = HashMap::new();
    for root in in_order {
        if entered.contains_key(root.name.as_str()) {
            continue;
        }
        entered.insert(root.name.as_str(), Some(0));
        let mut stack = vec![(&root.name, root.value.iter())];
        while let Some((name, items)) = stack.last_mut() {
            let name = *name;
            let Some(item) = items.next() else {
                entered.insert(name.as_str(), None);
                stack.pop();
                continue;
            };
            let Item::Include(inner) = Item::of(item) else { continue };
            match (entered.get(inner), sets.get(inner)) {
                (Some(&Some(depth)), _) => {
                    mistakes.enter(Part::PermissionSets, name);
                    mistakes.add(|| {
                        let cycle = stack.iter().skip(depth).take(MOST_NAMED);
                        let mut names: Vec<String> = cycle.map(|(name, _)| short(name.as_str())).collect();
                        names.extend((stack.len() - depth > MOST_NAMED).then(|| "...".to_owned()));
                        names.push(short(inner));
                        let message = format!("permission sets include each other: {}", names.join(" -> "));
                        Diagnostic::new(Problem::Cycle, message)
                            .hint("remove one of these @ entries")
                            .at(item.location())
                    });
                    mistakes.leave();
                }
                (None, Some(set)) => {
                    entered.insert(inner, Some(stack.len()));
                    stack.push((&set.name, set.value.iter()));
                }
                _ => {}
            }
        }
    }
}
