//! Tests of the session table, with a simulated clock.

use farhand_protocol::DeviceKey;

use super::*;

struct Host {
    table: SessionTable,
    slots: SessionSlots,
    now: Instant,
}

/// A viewer's resume key, its connection, and the reason for which the host ends that connection.
struct TestViewer {
    key: DeviceId,
    id: ConnectionId,
    end_reason: oneshot::Receiver<Reason>,
}

fn new_connection() -> (NewConnection, oneshot::Receiver<Reason>) {
    let (end, end_reason) = oneshot::channel();
    (
        NewConnection {
            peer: ([127, 0, 0, 1], 1).into(),
            path: String::new(),
            time: 0,
            end,
        },
        end_reason,
    )
}

impl Host {
    fn new(count: usize) -> Self {
        let mut table = SessionTable::default();
        let slots = table.add_slots(count);
        Self {
            table,
            slots,
            now: Instant::now(),
        }
    }

    fn admit(&mut self) -> Result<TestViewer, Reason> {
        self.admit_with(DeviceKey::generate().id())
    }

    fn admit_with(&mut self, key: DeviceId) -> Result<TestViewer, Reason> {
        self.table.reserve(self.slots)?;
        let (connection, end_reason) = new_connection();
        let id = self.table.enter(
            self.slots,
            Grant::new(Permissions::default(), Identity::default()),
            Some(key),
            connection,
        );
        self.table.release(self.slots);
        Ok(TestViewer { key, id, end_reason })
    }

    fn resume(&mut self, viewer: &TestViewer) -> Result<u64, Reason> {
        self.table
            .resume(self.now, self.slots, viewer.key, new_connection().0)
            .map(|(id, _)| id.number)
    }

    fn lose_connection(&mut self, viewer: &TestViewer) {
        self.table.handle_close(self.now, viewer.id, true);
    }

    fn listed(&self) -> Vec<(u64, Option<u64>)> {
        self.table
            .viewers(self.now)
            .iter()
            .map(|viewer| (viewer.number, viewer.may_return_for))
            .collect()
    }
}

#[test]
fn only_a_broken_session_can_be_resumed_and_only_for_five_minutes() {
    let mut host = Host::new(32);
    let [prompt, late, closed] = [(); 3].map(|()| host.admit().unwrap());
    host.lose_connection(&prompt);
    host.lose_connection(&late);
    host.table.handle_close(host.now, closed.id, false);
    assert_eq!(host.listed(), [(1, Some(300)), (2, Some(300))]);
    assert_eq!(host.resume(&closed), Err(Reason::UnknownDevice));

    host.now += RESUME_WINDOW;
    assert_eq!(host.resume(&prompt), Ok(1));
    host.now += Duration::from_secs(1);
    assert_eq!(host.resume(&late), Err(Reason::UnknownDevice));
    assert_eq!(host.listed(), [(1, None)]);
    assert_eq!(
        host.table.poll_ended().map(|(viewer, reason)| (viewer.number, reason)),
        Some((2, Reason::Silent))
    );
}

#[test]
fn an_ended_session_cannot_be_resumed_whenever_its_connection_breaks() {
    let mut host = Host::new(32);
    let [mut closing, broken_after, broken_before] = [(); 3].map(|()| host.admit().unwrap());
    host.lose_connection(&broken_before);
    for number in 1..=3 {
        host.table.end(host.now, number, Reason::Dismissed);
    }

    host.lose_connection(&broken_after);

    assert_eq!(closing.end_reason.try_recv(), Ok(Reason::Dismissed));
    host.now += 2 * RESUME_WINDOW;
    for viewer in [&closing, &broken_after, &broken_before] {
        assert_eq!(host.resume(viewer), Err(Reason::Dismissed));
    }

    host.lose_connection(&closing);
    assert_eq!(host.listed(), []);
}

#[test]
fn a_viewer_of_a_full_host_returns_to_its_own_slot() {
    let mut host = Host::new(32);
    let mut admitted: Vec<TestViewer> = (0..32).map(|_| host.admit().unwrap()).collect();
    assert_eq!(host.resume(&admitted[0]), Ok(1));
    assert_eq!(admitted[0].end_reason.try_recv(), Ok(Reason::Resumed));
    host.lose_connection(&admitted[0]);
    assert_eq!(host.table.connected(), 32);

    host.lose_connection(&admitted[1]);
    assert_eq!(host.admit().err(), Some(Reason::Full));
    assert_eq!(host.resume(&admitted[1]), Ok(2));
}

#[test]
fn crashed_viewers_fill_neither_the_host_nor_its_list() {
    let mut host = Host::new(32);
    for _ in 0..1000 {
        let viewer = host.admit().unwrap();
        host.lose_connection(&viewer);
    }
    assert_eq!(host.listed().len(), MAX_AWAY);
    assert_eq!((0..32).filter_map(|_| host.admit().ok()).count(), 24);
}

#[test]
fn naming_another_viewer_s_resume_key_does_not_take_its_session() {
    let mut host = Host::new(32);
    let mut owner = host.admit().unwrap();
    let thief = host.admit_with(owner.key).unwrap();
    assert!(owner.end_reason.try_recv().is_err());
    host.lose_connection(&thief);
    assert_eq!(host.listed(), [(1, None)]);
    assert_eq!(host.resume(&owner), Ok(1));
}

#[test]
fn a_resume_key_works_only_at_the_host_that_took_it_and_while_that_runs() {
    let mut host = Host::new(32);
    let viewer = host.admit().unwrap();
    host.lose_connection(&viewer);

    let other = host.table.add_slots(4);
    assert_eq!(
        host.table.find_session(host.now, other, viewer.key),
        Err(Reason::UnknownDevice)
    );

    host.table.remove_slots(host.now, host.slots);
    assert_eq!(host.resume(&viewer), Err(Reason::HostStopped));
}
