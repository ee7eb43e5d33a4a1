//! Policy documents: reading, overlaying and writing them.

pub mod model;
mod text;

pub use text::Text;
