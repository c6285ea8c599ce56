//! Released names that have been replaced. They keep old programs compiling, and nothing in this project uses them.

/// The old name of [`super::DiscoveredHost`].
#[deprecated(note = "use `DiscoveredHost`")]
pub type Sighting = super::DiscoveredHost;
