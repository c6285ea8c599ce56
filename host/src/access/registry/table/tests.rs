use farhand_protocol::DeviceKey;

use super::*;

struct Host {
    members: Members,
    seats: Seats,
    now: Instant,
}

/// A viewer's resume key, its connection, and what the host tells that connection.
struct Guest {
    key: DeviceId,
    id: ConnectionId,
    told: oneshot::Receiver<Reason>,
}

fn arrival() -> (Arrival, oneshot::Receiver<Reason>) {
    let (end, told) = oneshot::channel();
    (
        Arrival {
            peer: ([127, 0, 0, 1], 1).into(),
            path: String::new(),
            time: 0,
            end,
        },
        told,
    )
}

impl Host {
    fn new(count: usize) -> Self {
        let mut members = Members::default();
        let seats = members.add_seats(count);
        Self {
            members,
            seats,
            now: Instant::now(),
        }
    }

    fn admit(&mut self) -> Result<Guest, Reason> {
        self.admit_with(DeviceKey::generate().id())
    }

    fn admit_with(&mut self, key: DeviceId) -> Result<Guest, Reason> {
        self.members.reserve(self.seats)?;
        let (arrival, told) = arrival();
        let id = self
            .members
            .enter(self.seats, Pass::new(Permissions::default()), Some(key), arrival);
        self.members.release(self.seats);
        Ok(Guest { key, id, told })
    }

    fn resume(&mut self, guest: &Guest) -> Result<u64, Reason> {
        self.members
            .resume(self.now, self.seats, guest.key, arrival().0)
            .map(|(id, _)| id.number)
    }

    fn break_off(&mut self, guest: &Guest) {
        self.members.handle_close(self.now, guest.id, true);
    }

    fn listed(&self) -> Vec<(u64, Option<u64>)> {
        self.members
            .viewers(self.now)
            .iter()
            .map(|it| (it.number, it.may_return_for))
            .collect()
    }
}

#[test]
fn only_a_broken_session_can_be_resumed_and_only_for_five_minutes() {
    let mut host = Host::new(32);
    let [prompt, late, closed] = [(); 3].map(|()| host.admit().unwrap());
    host.break_off(&prompt);
    host.break_off(&late);
    host.members.handle_close(host.now, closed.id, false);
    assert_eq!(host.listed(), [(1, Some(300)), (2, Some(300))]);
    assert_eq!(host.resume(&closed), Err(Reason::UnknownDevice));

    host.now += RETURN_TIME;
    assert_eq!(host.resume(&prompt), Ok(1));
    host.now += Duration::from_secs(1);
    assert_eq!(host.resume(&late), Err(Reason::UnknownDevice));
    assert_eq!(host.listed(), [(1, None)]);
    assert_eq!(
        host.members
            .poll_ended()
            .map(|(viewer, reason)| (viewer.number, reason)),
        Some((2, Reason::Silent))
    );
}

#[test]
fn an_ended_session_cannot_be_resumed_whenever_its_connection_breaks() {
    let mut host = Host::new(32);
    let [mut closing, broken_after, broken_before] = [(); 3].map(|()| host.admit().unwrap());
    host.break_off(&broken_before);
    for number in 1..=3 {
        host.members.end(host.now, number, Reason::Dismissed);
    }

    host.break_off(&broken_after);

    assert_eq!(closing.told.try_recv(), Ok(Reason::Dismissed));
    host.now += 2 * RETURN_TIME;
    for guest in [&closing, &broken_after, &broken_before] {
        assert_eq!(host.resume(guest), Err(Reason::Dismissed));
    }

    host.break_off(&closing);
    assert_eq!(host.listed(), []);
}

#[test]
fn a_viewer_of_a_full_host_returns_to_its_own_seat() {
    let mut host = Host::new(32);
    let mut guests: Vec<Guest> = (0..32).map(|_| host.admit().unwrap()).collect();
    assert_eq!(host.resume(&guests[0]), Ok(1));
    assert_eq!(guests[0].told.try_recv(), Ok(Reason::Resumed));
    host.break_off(&guests[0]);
    assert_eq!(host.members.connected(), 32);

    host.break_off(&guests[1]);
    assert_eq!(host.admit().err(), Some(Reason::Full));
    assert_eq!(host.resume(&guests[1]), Ok(2));
}

#[test]
fn crashed_viewers_fill_neither_the_host_nor_its_list() {
    let mut host = Host::new(32);
    for _ in 0..1000 {
        let guest = host.admit().unwrap();
        host.break_off(&guest);
    }
    assert_eq!(host.listed().len(), MAX_AWAY);
    assert_eq!((0..32).filter_map(|_| host.admit().ok()).count(), 24);
}

#[test]
fn naming_another_viewer_s_resume_key_does_not_take_its_session() {
    let mut host = Host::new(32);
    let mut owner = host.admit().unwrap();
    let thief = host.admit_with(owner.key).unwrap();
    assert!(owner.told.try_recv().is_err());
    host.break_off(&thief);
    assert_eq!(host.listed(), [(1, None)]);
    assert_eq!(host.resume(&owner), Ok(1));
}

#[test]
fn a_resume_key_works_only_at_the_host_that_took_it_and_while_that_runs() {
    let mut host = Host::new(32);
    let guest = host.admit().unwrap();
    host.break_off(&guest);

    let other = host.members.add_seats(4);
    assert_eq!(
        host.members.find_session(host.now, other, guest.key),
        Err(Reason::UnknownDevice)
    );

    host.members.remove_seats(host.now, host.seats);
    assert_eq!(host.resume(&guest), Err(Reason::HostStopped));
}
