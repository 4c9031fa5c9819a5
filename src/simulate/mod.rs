//! Runs of a closed system, and what is estimated from them.

pub mod approximate;
pub mod estimate;
mod forest;
mod path;
mod replicate;
pub mod run;
pub mod series;
mod walk;

pub use forest::Forest;
pub use path::Path;
pub use replicate::{Streams, replicate};
pub use walk::Walk;
