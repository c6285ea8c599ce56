//! This device's fleet: what it stores of that, its connection to the server, and the hosts that it may reach.

mod directory;
mod inventory;
mod member;
mod store;

pub use directory::{FleetDirectory, adopt_if_awaited, find_by_name, hosts_with_tag, is_member, reachable_hosts};
pub use inventory::{ListedHost, find_one};
pub use member::{Member, device_key, failure, nodes};
pub use store::{FleetStore, Membership};
