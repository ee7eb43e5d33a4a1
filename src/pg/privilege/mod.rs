//! Runs code with permission checks off, and keeps everybody else's code out of it.
//!
//! Rule queries and actions must see rows that their user may not, and so must the checks and actions of foreign keys.
//! Checks are off only while one particular role is the current one. A function of any other role that such code reaches,
//! such as a trigger, runs as its own owner and is subject to the rules again.

pub mod demotion;
pub mod environment;
mod plpgsql;
pub mod trust;
pub mod unchecked;
