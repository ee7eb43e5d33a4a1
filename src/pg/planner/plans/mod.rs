//! Makes plans, and ensures that a statement starts with one that is right for its user.
//!
//! PostgreSQL caches a plan without knowing whom it was made for. So [`validate`] tests the plan's assumptions under
//! the statement's own snapshot. Where they do not hold, [`variants`] supplies a plan of the same query for this kind
//! of user.

mod custom_scans;
pub mod request;
pub mod validate;
mod variants;
pub mod workers;
