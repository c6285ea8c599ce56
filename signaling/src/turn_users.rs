//! Chooses the TURN user of each call. It does no I/O and reads no clock.
//!
//! coturn limits the allocations of each user. A source gets only a few users, however many calls it makes, so that
//! limit bounds the allocations of the source too.

use std::collections::HashMap;

use farhand_protocol::Source;
use farhand_protocol::rendezvous::random_token;

/// With coturn's quota of 4 allocations for a user, a source can have 32 calls through TURN at once.
const USERS_PER_SOURCE: usize = 16;
/// A ticket starts with its user, so that the host's end gets the same user at any node.
const USER_DIGITS: usize = 8;

#[derive(Default)]
pub struct TurnUsers {
    /// The number of calls that each user has now. A user with none has no entry.
    calls: HashMap<User, u32>,
    next_index: usize,
}

/// One of a source's TURN users. Its name is a hash of its `Debug` form, so renaming this type or its fields would give
/// a source other names at nodes that run another release.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct User {
    source: Source,
    index: usize,
}

impl TurnUsers {
    /// Takes the user of `source` that has the fewest calls. [`Self::give_back`] must follow.
    ///
    /// Users with equally few calls take turns, because the allocations of a broken call count against its user for ten
    /// more minutes.
    pub fn take(&mut self, source: Source) -> User {
        let in_turn = (0..USERS_PER_SOURCE).map(|step| (self.next_index + step) % USERS_PER_SOURCE);
        let calls_of = |&index: &usize| self.calls.get(&User { source, index });
        let index = in_turn.min_by_key(calls_of).unwrap_or(0);
        self.next_index = index + 1;

        let user = User { source, index };
        *self.calls.entry(user).or_default() += 1;
        user
    }

    pub fn give_back(&mut self, user: User) {
        match self.calls.get_mut(&user) {
            Some(calls @ 2..) => *calls -= 1,
            _ => {
                self.calls.remove(&user);
            }
        }
    }
}

impl User {
    /// Makes the ticket for one call: the user's name, and then 96 random bits. Each node of a cluster makes the same
    /// name.
    pub fn new_ticket(self) -> String {
        let digest = ring::digest::digest(&ring::digest::SHA256, format!("{self:?}").as_bytes());
        let name = hex::encode(&digest.as_ref()[..USER_DIGITS / 2]);
        name + &random_token()[USER_DIGITS..]
    }
}

/// The name of the TURN user in `ticket`.
pub fn name_in(ticket: &str) -> &str {
    ticket.get(..USER_DIGITS).unwrap_or(ticket)
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;
    use std::net::IpAddr;

    use super::*;

    fn source(last: u8) -> Source {
        IpAddr::from([192, 0, 2, last]).into()
    }

    fn names(users: impl IntoIterator<Item = User>) -> HashSet<String> {
        users
            .into_iter()
            .map(|user| name_in(&user.new_ticket()).to_owned())
            .collect()
    }

    #[test]
    fn a_source_gets_sixteen_users_however_many_calls_it_makes() {
        let mut users = TurnUsers::default();
        let first = names((0..1000).map(|_| users.take(source(1))));
        let second = names((0..1000).map(|_| users.take(source(2))));
        assert_eq!((first.len(), second.len()), (16, 16));
        assert!(first.is_disjoint(&second));
    }

    #[test]
    fn a_call_that_lasts_keeps_its_user_to_itself_and_nothing_is_left_behind() {
        let mut users = TurnUsers::default();
        let lasting = users.take(source(1));
        for _ in 0..100 {
            let short = users.take(source(1));
            assert_ne!(short, lasting);
            users.give_back(short);
        }

        users.give_back(lasting);
        assert!(users.calls.is_empty());
    }
}
