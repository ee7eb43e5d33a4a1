//! Who a statement is for.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime};

use super::error::{Error, code};
use super::facts::{Function, KeySet, Session, Value};
use super::ffi::boundary::{Level, report};
use super::ffi::call::{Call, Reply};
use super::ffi::clock::{self, Zone};
use super::ffi::datum::{Scalar, Type};
use super::ffi::global::{Global, Scoped};
use super::ffi::{Oid, role, settings};
use super::{admin, audit, installed};

/// What the settings and the session's role say, before any table is asked.
#[derive(Clone, Default, PartialEq)]
pub struct Claims {
    pub impersonated: Option<Rc<Scalar>>,
    /// The role whose mapping counts.
    pub role: Option<Oid>,
    pub user_id: Option<Rc<Scalar>>,
    pub roles: Option<Rc<KeySet>>,
    pub system_mode: bool,
    pub clock: Option<FixedClock>,
}

/// The user that the claims come down to. The user may still be unknown or disabled.
pub struct Claimed {
    pub user: Option<Rc<Scalar>>,
    /// The `roles` setting, where it counts.
    pub roles: Option<Rc<KeySet>>,
}

static CURRENT: Global<RefCell<Option<Rc<Claims>>>> = Global::new(RefCell::new(None));
/// SQL inside a look-up is for the user of the statement that needs it.
static INHERITED: Scoped<Option<Rc<Claims>>> = Scoped::new(None);
static MAPPED_USER: Global<OnceCell<&Function>> = Global::new(OnceCell::new());

pub fn forget_claims() {
    CURRENT.take();
}

pub fn inheriting<T>(claims: &Rc<Claims>, work: impl FnOnce() -> T) -> T {
    INHERITED.with(Some(claims.clone()), work)
}

pub fn claims() -> Rc<Claims> {
    if let Some(inherited) = INHERITED.get() {
        return inherited;
    }
    let role = Some(role::of_session());
    if let Some(current) = CURRENT.borrow().as_ref().filter(|claims| claims.role == role) {
        return current.clone();
    }
    let text = |setting: &settings::Text| setting.get().map(|text| Rc::new(Scalar::text(&text)));
    let claims = Rc::new(Claims {
        impersonated: text(&settings::IMPERSONATED),
        role,
        user_id: text(&settings::USER_ID),
        roles: settings::ROLES.get().map(|list| Rc::new(role_codes(&list))),
        system_mode: settings::SYSTEM_MODE.get(),
        clock: settings::NOW.get().and_then(|text| FixedClock::parse(&text)),
    });
    CURRENT.replace(Some(claims.clone()));
    claims
}

impl Claims {
    /// Another user, at the same time.
    pub fn for_user(&self, user_id: &str) -> Self {
        Self {
            user_id: Some(Rc::new(Scalar::text(user_id))),
            system_mode: self.system_mode,
            clock: self.clock,
            ..Self::default()
        }
    }
}

fn role_codes(list: &str) -> KeySet {
    let list = list.trim();
    let list = list.strip_prefix('{').and_then(|list| list.strip_suffix('}')).unwrap_or(list);
    KeySet::new(list.split(',').map(str::trim).filter(|code| !code.is_empty()).map(Scalar::text))
}

fn mapped_user(session: &Session) -> Option<Rc<Scalar>> {
    let role = Scalar::word(Type::OID, (session.claims.role?.to_u32() as i32).into());
    session.call(MAPPED_USER.get_or_init(|| Function::built_in("mapped_user")), vec![Some(role).into()]).only()
}

pub fn claimed(session: &Session) -> &Claimed {
    if let Some(claimed) = session.claimed.get() {
        return claimed;
    }
    let claims = &session.claims;
    let claimed = match claims.impersonated.clone().or_else(|| mapped_user(session)) {
        Some(user) => Claimed { user: Some(user), roles: None },
        None => Claimed { user: claims.user_id.clone(), roles: claims.user_id.as_ref().and(claims.roles.clone()) },
    };
    session.claimed.get_or_init(|| claimed)
}

impl Claimed {
    pub fn part(&self, element: Option<usize>) -> Value {
        match (&self.user, element) {
            (None, _) => Value::Null,
            (Some(user), None) => Value::One(user.clone()),
            (Some(user), Some(index)) => {
                key_parts(&user.print()).and_then(|parts| parts.get(index).map(|part| Scalar::text(part))).into()
            }
        }
    }
}

/// A composite key is a JSON array of strings, numbers and booleans.
pub fn key_parts(key: &str) -> Option<Vec<String>> {
    let part = |part: serde_json::Value| match part {
        serde_json::Value::String(text) => Some(text).filter(|text| !text.contains('\0')),
        serde_json::Value::Number(_) | serde_json::Value::Bool(_) => Some(part.to_string()),
        _ => None,
    };
    serde_json::from_str::<Vec<serde_json::Value>>(key).ok()?.into_iter().map(part).collect()
}

/// The reverse of [`key_parts`], and one part as it is. Each comes with whether JSON takes it without quotes.
pub fn key_text(mut parts: Vec<(String, bool)>) -> String {
    if let [(only, _)] = &mut parts[..] {
        return std::mem::take(only);
    }
    let json = |(text, is_bare)| if is_bare { text } else { serde_json::Value::String(text).to_string() };
    format!("[{}]", parts.into_iter().map(json).collect::<Vec<_>>().join(", "))
}

/// The key of the known, enabled user.
pub fn user_id(session: &Session) -> Option<String> {
    let installed = installed::of(session);
    let parts: Vec<Rc<Scalar>> =
        installed.user_key.iter().map(|part| session.value(*part).only()).collect::<Option<_>>()?;
    (!parts.is_empty()).then(|| key_text(parts.iter().map(|part| (part.print(), part.ty.is_integer())).collect()))
}

pub fn exists(session: &Session) -> bool {
    installed::of(session).user_key.first().is_some_and(|key| !matches!(session.value(*key), Value::Null))
}

/// `Set('CurrentUserRoles')`; empty without an identity.
pub fn roles(session: &Session) -> Rc<KeySet> {
    installed::of(session).roles.filter(|_| exists(session)).map(|roles| session.keys(roles)).unwrap_or_default()
}

/// `Set('CurrentUserPermissions')`; empty without an identity.
pub fn permissions(session: &Session) -> Rc<KeySet> {
    installed::of(session).permissions.filter(|_| exists(session)).map(|names| session.keys(names)).unwrap_or_default()
}

pub const HOW_TO_SET: &str = "Call time_permissions.act_as(), set time_permissions.user_id, or have the login mapped with \
                              time_permissions.map_login(). The user must exist and be enabled.";

/// Without this, a scheduled refresh would quietly empty the view.
pub fn require_for_refresh(session: &Session) {
    if !session.lifted && !exists(session) {
        Error::new(code::PRIVILEGE, "cannot refresh a materialized view over protected tables without a user")
            .detail("It would come out empty.")
            .hint(HOW_TO_SET)
            .raise();
    }
}

pub fn warn_exempt() {
    let role = role::name(role::of_session()).unwrap_or_default();
    let warning = Error::new(
        code::WARNING,
        format!("role \"{role}\" is exempt from permissions, so its queries are not filtered for this user"),
    )
    .hint("Connect as, or SET ROLE to, a role that is neither a superuser nor BYPASSRLS.");
    report(Level::Warning, warning);
}

pub fn current_user_id(call: &Call) -> Reply {
    user_id(&call.session()).map_or(Reply::Null, Reply::Text)
}

pub fn current_roles(call: &Call) -> Reply {
    Reply::Value(Rc::unwrap_or_clone(roles(&call.session()).array(Type::TEXT)))
}

pub fn act_as(call: &Call) -> Reply {
    let (user_id, roles) = (call.key(0).unwrap_or_default(), call.texts(1, "a role code"));
    let is_plain =
        |code: &String| !code.is_empty() && code.trim() == code && !code.contains(',') && !code.starts_with('{');
    if let Some(code) = roles.iter().flatten().find(|code| !is_plain(code)) {
        Error::new(code::BAD_ARGUMENT, format!("the role code \"{code}\" does not fit in a comma-separated list"))
            .hint("A code there is not empty, has no comma, does not start with { and has no space at either end.")
            .raise();
    }
    if mapped_user(&call.session().with_claims(claims())).is_some() {
        let role = role::name(role::of_session()).unwrap_or_default();
        Error::new(code::PRIVILEGE, format!("role \"{role}\" is mapped to one user, and cannot act as another"))
            .hint("Use time_permissions.impersonate(), or have the mapping removed with time_permissions.map_login().")
            .raise();
    }
    let roles = roles.map_or(String::new(), |codes| if codes.is_empty() { "{}".into() } else { codes.join(",") });
    for (setting, value) in [(&settings::USER_ID, user_id), (&settings::ROLES, roles)] {
        if setting.get().unwrap_or_default() != value {
            setting.set_local(&value);
        }
    }
    Reply::Void
}

pub fn map_login(call: &Call) -> Reply {
    let name = call.printed(0).unwrap_or_else(|| super::ffi::call::null_argument("role"));
    let (role, user_id) = (role::named(&name), call.key(1).filter(|user_id| !user_id.is_empty()));
    let oid = role.to_u32().to_string();
    let sql = match user_id {
        Some(_) => {
            "INSERT INTO time_permissions.login_mapping VALUES ($1::oid, $2) ON CONFLICT (role) DO UPDATE SET user_id = excluded.user_id"
        }
        None => "DELETE FROM time_permissions.login_mapping WHERE role = $1::oid",
    };
    admin::store::sql(sql, &[Some(&oid), user_id.as_deref()]);
    if user_id.is_some() && role::is_exempt(role) {
        report(
            Level::Warning,
            Error::new(
                code::WARNING,
                format!("role \"{name}\" is exempt from permissions, so its queries are not filtered"),
            ),
        );
    }
    let session = call.session();
    if let Some(user_id) = &user_id {
        warn_unless_user(&session, user_id, &name);
    }
    audit::record(&session, "map_login", &name, serde_json::json!({ "user_id": user_id }));
    Reply::Void
}

/// It is no error, as the user may be added later.
fn warn_unless_user(session: &Rc<Session>, user_id: &str, role: &str) {
    let has_users = !installed::of(session).user_key.is_empty();
    if has_users && !exists(&session.with_claims(Rc::new(session.claims.for_user(user_id)))) {
        let warning = Error::new(code::WARNING, format!("there is no enabled user \"{user_id}\""))
            .detail(format!("Until there is, role \"{role}\" sees no row of a protected table."))
            .hint("A user is named by the primary key of their row.");
        report(Level::Warning, warning);
    }
}

/// The `now` setting, in microseconds from the year 2000.
#[derive(Clone, Copy, PartialEq)]
pub enum FixedClock {
    Instant(i64),
    /// In the policy's time zone.
    WallClock(i64),
}

impl FixedClock {
    /// ISO forms only, so that it means the same under any `DateStyle`.
    pub fn parse(text: &str) -> Option<Self> {
        let since_2000 =
            |time: NaiveDateTime| time.and_utc().timestamp_micros() - clock::UNIX_SECONDS_AT_2000 * clock::SECOND;
        let text = text.trim();
        if let Ok(date) = NaiveDate::parse_from_str(text, "%Y-%m-%d") {
            return Some(Self::WallClock(since_2000(date.and_time(NaiveTime::MIN))));
        }
        ["%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%dT%H:%M:%S%.f", "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M"].into_iter().find_map(
            |format| {
                if let Ok(time) = DateTime::parse_from_str(text, &format!("{format}%#z")) {
                    return Some(Self::Instant(since_2000(time.naive_utc())));
                }
                let (time, zone) = NaiveDateTime::parse_and_remainder(text, format).ok()?;
                match zone.trim() {
                    "" => Some(Self::WallClock(since_2000(time))),
                    zone if zone.starts_with(char::is_alphabetic) => {
                        Some(Self::Instant(Zone::find(zone)?.instant(since_2000(time))))
                    }
                    _ => None,
                }
            },
        )
    }

    pub fn instant(self, zone: Zone) -> i64 {
        match self {
            Self::Instant(instant) => instant,
            Self::WallClock(time) => zone.instant(time),
        }
    }
}
