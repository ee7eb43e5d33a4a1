//! Runs code with permission checks off, and holds the boundary between that code and its caller's.
//!
//! Rule queries and actions must see rows that their user may not, and so must the checks and actions of foreign keys.
//! [`unchecked`] has the ways in. Checks are off only while one particular role is the current one, so a function of any
//! other role that such code reaches, such as a trigger, runs as its own owner and on the caller's side ([`calls`]).
//!
//! Nothing of the caller's making gets in. The settings are fixed ([`environment`]), and a rule query may do nothing but
//! read ([`restraint`]). Nothing gets out but the result. Errors and notices are stripped ([`censor`]), also those of work
//! that is left for the commit ([`deferred`]). Whatever outlives a crossing remembers the side that it was made on:
//! cursors ([`portals`]), what functions cache ([`function_state`], [`compilation`]), and plans and running statements, which the hooks
//! check in each phase ([`side`]).

pub mod calls;
pub mod censor;
pub mod compilation;
pub mod deferred;
pub mod environment;
pub mod function_state;
mod plpgsql;
mod portals;
pub mod restraint;
pub mod side;
pub mod trust;
pub mod unchecked;
