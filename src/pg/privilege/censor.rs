//! Decides what the caller hears from code that sees more than the caller may.
//!
//! Any part of an error or a notice can quote a value: the message of a failed cast, the detail of a violated constraint,
//! the context of dynamic SQL. So all is removed but the SQLSTATE and what is known to be safe. The server log gets the
//! whole of what was removed.

use std::cell::Cell;

use super::trust;
use crate::pg::ffi::boundary::censored;
use crate::pg::ffi::error::{Error, Origin, code};
use crate::pg::ffi::global::{Global, Restore, Scoped};
use crate::pg::ffi::{message, sys};

/// The beginnings of the SQLSTATEs whose messages name objects and limits, but no values: violated constraints and
/// check options, the transaction's state, conflicts, privileges, resources, locks, and cancellation.
const NAMES_ONLY: [&str; 10] = ["22001", "23", "25", "40", "42501", "44", "53", "54001", "55P03", "57"];

/// Who is speaking.
#[derive(Clone, Copy, PartialEq)]
pub enum Speaker<'a> {
    /// It has nothing to say to the caller, not even with RAISE.
    RuleQuery(&'a str),
    Action(&'a str),
    Trigger,
    ForeignKey,
    /// The caller's own statement, of which only some errors come from a shard or from a deferred constraint.
    Statement,
}

/// From the most open to the strictest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Notices {
    All,
    Raised,
    None,
}

/// `None` outside all censored code.
static NOTICES: Scoped<Option<Notices>> = Scoped::new(None);
/// The least level of message that the running code's filter has to hear.
static HEARD_NOW: Global<Cell<Option<i32>>> = Global::new(Cell::new(None));
static HEARS_ERRORS: Global<Cell<bool>> = Global::new(Cell::new(false));
/// What `log_min_messages` really is, and what it has been lowered to.
static LOWERED: Global<Cell<Option<(i32, i32)>>> = Global::new(Cell::new(None));

impl Speaker<'_> {
    /// What the caller may hear of an error; `None` for all of it.
    pub fn permitted(self, error: &Error) -> Option<Error> {
        let is_rule_query = matches!(self, Self::RuleQuery(_));
        let names_only = NAMES_ONLY.iter().any(|start| error.sqlstate.starts_with(start));
        let is_of_constraint = error.sqlstate.starts_with("23") && error.table.is_some();
        if self == Self::Statement && error.origin != Origin::Shard && !is_of_constraint {
            return None;
        }
        Some(match error.origin {
            Origin::Extension => error.clone(),
            Origin::Raise if is_rule_query => self.failure(error),
            Origin::Raise => error.clone(),
            _ if is_rule_query && error.sqlstate == code::SEVERAL_ROWS => self.several_rows(),
            origin if names_only || origin == Origin::ConstantText && !is_rule_query => {
                Error { detail: None, hint: None, ..error.clone() }
            }
            _ => self.failure(error),
        })
    }

    fn name(self) -> String {
        match self {
            Self::RuleQuery(label) => format!("the rule query for {label}"),
            Self::Action(name) => format!("the action {name}"),
            Self::Trigger => "a trigger".into(),
            Self::ForeignKey => "the check or action of a foreign key".into(),
            Self::Statement => "a query on a shard".into(),
        }
    }

    fn failure(self, error: &Error) -> Error {
        Error::new(&error.sqlstate, format!("{} failed", self.name()))
            .hint("The cause may name hidden values, so it is in the server log only.")
    }

    fn several_rows(self) -> Error {
        Error::new(code::SEVERAL_ROWS, format!("{} found several rows where it needs one", self.name())).hint(
            "The table under `settings` may have only one row, and the same holds for a subquery used as a value.",
        )
    }

    /// Runs `work`, and lets the caller hear only what is permitted.
    pub fn speaking<T>(self, work: impl FnOnce() -> T) -> T {
        if trust::caller_sees_all() {
            let is_clearer = |error: &Error| matches!(self, Self::RuleQuery(_)) && error.sqlstate == code::SEVERAL_ROWS;
            return censored(|error| is_clearer(error).then(|| self.several_rows()), work);
        }
        let _filter = NoticeFilter::begin(self);
        censored(|error| self.permitted(error), work)
    }
}

/// Whether the running code is censored.
#[inline]
pub fn is_active() -> bool {
    NOTICES.get().is_some()
}

/// Whether the running code may see more than its caller, with permission checks off or as a trigger.
#[inline]
pub fn is_privileged() -> bool {
    NOTICES.get() > Some(Notices::All) || trust::checks_are_off()
}

/// Filters notices until it is dropped.
pub struct NoticeFilter {
    _notices: Restore<Option<Notices>>,
    /// The level that had to be heard before.
    outer: Option<i32>,
}

impl NoticeFilter {
    pub fn begin(speaker: Speaker) -> Self {
        let own = match speaker {
            Speaker::RuleQuery(_) => Notices::None,
            Speaker::Statement => Notices::All,
            _ => Notices::Raised,
        };
        let _notices = NOTICES.enter(NOTICES.get().filter(|outer| *outer > own).or(Some(own)));
        // SAFETY: this reads a setting.
        let sent = unsafe { sys::client_min_messages };
        // For the server log, the levels between DEBUG1 and INFO rank above ERROR.
        let heard = if sent < sys::INFO as i32 { sent.min(sys::DEBUG1 as i32) } else { sys::INFO as i32 };
        let outer = HEARD_NOW.get();
        HEARD_NOW.set(if own == Notices::All { outer } else { Some(heard) });
        adjust_log_level();
        Self { _notices, outer }
    }
}

impl Drop for NoticeFilter {
    fn drop(&mut self) {
        HEARD_NOW.set(self.outer);
        adjust_log_level();
    }
}

/// Says whether errors have to be heard outside censored code too.
pub(super) fn hear_errors(is_wanted: bool) {
    if HEARS_ERRORS.replace(is_wanted) != is_wanted {
        adjust_log_level();
    }
}

/// The log hook hears only of what goes to the server log. So the level is lowered, and [`filter`] applies the real one.
fn adjust_log_level() {
    // SAFETY: this is a plain variable.
    let now = unsafe { sys::log_min_messages };
    // A value other than the lowered one has been set since.
    let real = LOWERED.get().filter(|(_, lowered)| *lowered == now).map_or(now, |(real, _)| real);
    let wanted = HEARD_NOW.get().or(HEARS_ERRORS.get().then_some(sys::PGERROR as i32));
    let lowered = wanted.filter(|wanted| !is_logged(*wanted, real));
    LOWERED.set(lowered.map(|lowered| (real, lowered)));
    // SAFETY: as above.
    unsafe { sys::log_min_messages = lowered.unwrap_or(real) };
}

/// Hears of a message just before the client and the server log get it. `is_deferred` says whether the transaction has
/// left privileged work for its end, which nothing can be wrapped around.
///
/// # Safety
/// The message must be the one that PostgreSQL passes to its log hook.
pub unsafe fn filter(message: &mut sys::ErrorData, is_deferred: bool) {
    let (notices, level) = (NOTICES.get(), message.elevel);
    if let Some((least, _)) = LOWERED.get() {
        message.output_to_server = is_logged(level, least);
    }
    if level >= sys::PGERROR as i32 {
        // Within censored code only a FATAL error gets here, which `exit_on_error` makes of any.
        let speaker = match notices {
            Some(Notices::None) => Some(Speaker::RuleQuery("a rule")),
            Some(Notices::Raised) => Some(Speaker::Trigger),
            Some(Notices::All) => Some(Speaker::Statement),
            None => is_deferred.then_some(Speaker::Statement),
        };
        // SAFETY: PostgreSQL has made the message, and calls the hook in its memory.
        unsafe {
            if let Some(permitted) = speaker.and_then(|speaker| speaker.permitted(&message::read(message))) {
                message::overwrite(message, &permitted);
            }
        }
    } else if notices > Some(Notices::All) {
        // SAFETY: PostgreSQL has made the message.
        let is_meant_for_caller = matches!(unsafe { message::origin(message) }, Origin::Raise | Origin::Extension);
        if notices == Some(Notices::Raised) && is_meant_for_caller && level >= sys::INFO as i32 {
            (message.context, message.internalquery) = Default::default();
        } else {
            message.output_to_client = false;
        }
    }
}

/// For the server log, LOG ranks between ERROR and FATAL.
fn is_logged(level: i32, least: i32) -> bool {
    let rank = |level: i32| match level as u32 {
        sys::LOG | sys::LOG_SERVER_ONLY => 2 * sys::PGERROR + 1,
        other => 2 * other,
    };
    rank(level) >= rank(least)
}
