//! One admitted viewer: checks each message's permission, and hands it to the owner of its channel.

use std::path::PathBuf;
use std::sync::Arc;

use farhand_desktop::{Audio, Desktop, Home};
use farhand_protocol::message::{Capability, Channel, Clipboard, Envelope, Files, Forward, Usb};
use farhand_protocol::{BitRate, Connection, Ended, Permission, Permissions, Reason, Session};
use tokio::sync::watch;

use crate::automation::Automation;
use crate::channels::{
    Caller, InputOwner, PipeOwner, PlanOwner, RoomOwner, ScreenOwner, SoundOwner, serve_clipboard, serve_files,
    serve_forward, serve_usb,
};
use crate::roster::{Admitted, Roster, path_of};
use crate::usb_rules::UsbRules;

/// What all sessions work on.
pub struct Machine {
    pub desktop: Arc<dyn Desktop>,
    pub audio: Audio,
    /// Where viewers' microphones are played, if not on the default output.
    pub mic_output: Option<String>,
    pub files_root: PathBuf,
    pub usb_rules: UsbRules,
    pub automation: Arc<Automation>,
    pub roster: Arc<Roster>,
    /// For each viewer.
    pub max_rate: Option<BitRate>,
}

impl Machine {
    /// With no microphone output and no cap on the rate.
    pub fn new(automation: &Arc<Automation>, home: &Home, files_root: PathBuf) -> Self {
        Self {
            desktop: automation.shared.clone(),
            audio: Audio::default(),
            mic_output: None,
            files_root,
            usb_rules: UsbRules::new(home),
            automation: automation.clone(),
            roster: automation.roster.clone(),
            max_rate: None,
        }
    }
}

/// Returns when the connection has ended and all that it held has been let go.
///
/// `stopped` hears when the host stops. `on_unused` is called if the viewer leaves after nothing but rejected plans.
pub async fn serve(
    admitted: Admitted,
    machine: Arc<Machine>,
    mut stopped: watch::Receiver<()>,
    on_unused: impl FnOnce(),
) {
    let Admitted {
        session,
        peer,
        membership,
        end_order,
    } = admitted;

    let path = path_of(&session);
    let Session {
        mut connection,
        capabilities,
        permissions,
        name,
        ..
    } = session;

    let number = membership.number();
    let mut changes = membership.pass.permission_changes();
    let witness = machine.automation.audit.witness(peer.ip(), Some(number));
    let who = Caller {
        number,
        name: format!("viewer {number} at {peer}"),
        pass: membership.pass.clone(),
        witness: witness.clone(),
    };

    log::info!("{who} connected over {path}, with permission for {permissions}");

    let alias = if name.is_empty() {
        String::new()
    } else {
        format!(", calling itself {:?}", format!("{name:.60}"))
    };
    witness.note(
        "auth_ok",
        format_args!("over {path}, with permission for {permissions}{alias}"),
    );

    let mut router = Router::new(&machine, &connection, &capabilities, permissions, number, &who);
    let meter = router.screen.meter.clone();
    let pictures = connection.picture_outlet();
    let mut pauses = machine.roster.pauses();
    changes.mark_changed();
    pauses.mark_changed();

    let route_all = async {
        loop {
            tokio::select! {
                biased;
                Ok(()) = changes.changed() => {
                    let permissions = *changes.borrow_and_update();
                    if permissions != router.permissions {
                        log::info!("{who} now has permission for {permissions}");
                        witness.note("permissions", permissions);
                        machine.roster.touch();
                        router.change(permissions).await?;
                    }
                }
                Ok(()) = pauses.changed() => router.pause(*pauses.borrow_and_update()),
                message = connection.recv() => match message {
                    Ok(message) => {
                        let known = router.used.len();
                        let routed = router.route(message).await;
                        router.used[known..].iter().for_each(|permission| witness.note("used", permission));
                        routed?;
                    }
                    Err(ended) => return Ok(ended),
                },
                () = router.input.guard() => {}
            }
        }
    };

    // An error is the reason for which the host closes the connection.
    let closed: Result<Ended, Reason> = tokio::select! {
        biased;
        Ok(reason) = end_order => Err(reason),
        () = membership.revoked() => Err(Reason::Revoked),
        _ = stopped.changed() => Err(Reason::HostStopped),
        never = machine.automation.figures.follow(number, &meter, || pictures.link()) => never,
        result = route_all => result,
    };

    match &closed {
        Ok(Ended::ByPeer(Reason::Goodbye)) if router.has_done_nothing() => on_unused(),
        Ok(_) | Err(Reason::Resumed | Reason::Stalled) => {}
        Err(reason) => membership.end(reason),
    }

    let reason = closed.err().unwrap_or(Reason::Goodbye);
    if let Reason::NotPermitted { permission } = &reason {
        witness.note("refused", format_args!("a message needs `{permission}`"));
    }

    let has_left = reason == Reason::Goodbye;
    let stop = async {
        router
            .stop(|permission| !has_left || permission != Permission::Files)
            .await;
        router.files.finish().await
    };

    let (ended, ()) = tokio::join!(connection.close(reason), stop);
    router.plans.stop().await;
    witness.note("session_end", &ended);
    match &ended {
        Ended::ByPeer(Reason::Goodbye) | Ended::Here(Reason::HostStopped) => log::info!("{who} disconnected"),
        ended => log::warn!("{who} disconnected: {ended}"),
    }

    drop((router, connection));
    membership.close(&ended);
    if machine.roster.count() == 0 {
        farhand_desktop::release_memory();
    }
}

struct Router {
    permissions: Permissions,
    /// Those that it has had and lost, and those that it has made use of.
    lost: Vec<Permission>,
    used: Vec<Permission>,
    input: InputOwner,
    screen: ScreenOwner,
    plans: PlanOwner,
    room: RoomOwner,
    sound: SoundOwner,
    clipboard: PipeOwner<Clipboard>,
    files: PipeOwner<Files>,
    usb: PipeOwner<Usb>,
    forward: PipeOwner<Forward>,
}

impl Router {
    fn new(
        machine: &Arc<Machine>,
        connection: &Connection,
        capabilities: &[Capability],
        permissions: Permissions,
        number: u64,
        who: &Caller,
    ) -> Self {
        machine
            .max_rate
            .into_iter()
            .for_each(|rate| connection.picture_outlet().set_cap(rate));

        Self {
            permissions,
            lost: Vec::new(),
            used: Vec::new(),
            input: InputOwner::new(machine, connection),
            screen: ScreenOwner::new(machine, connection, capabilities),
            plans: PlanOwner::new(machine.clone(), connection, who.clone()),
            room: RoomOwner::new(&machine.roster, connection, number),
            sound: SoundOwner::new(machine, connection),
            clipboard: PipeOwner::new(machine, connection, who, serve_clipboard),
            files: PipeOwner::new(machine, connection, who, serve_files),
            usb: PipeOwner::new(machine, connection, who, serve_usb),
            forward: PipeOwner::new(machine, connection, who, serve_forward),
        }
    }

    /// Whether the viewer has sent plans, all of them were rejected, and it has used nothing else.
    fn has_done_nothing(&self) -> bool {
        self.used == [Permission::Plans] && self.plans.has_only_rejected()
    }

    /// The one place where a message's permission is checked.
    async fn route(&mut self, message: Envelope) -> Result<(), Reason> {
        match message.channel.permission() {
            Some(needed) if self.permissions.contains(needed) => {
                self.used.extend((!self.used.contains(&needed)).then_some(needed))
            }
            // It may have left before the viewer was told.
            Some(needed) if self.lost.contains(&needed) => return Ok(()),
            Some(needed) => {
                return Err(Reason::NotPermitted {
                    permission: needed.to_string(),
                });
            }
            None => {}
        }

        match message.channel {
            Channel::Input => self.input.handle(message.decode()?).await,
            Channel::Screen => self.screen.handle(message.decode()?).await,
            Channel::Plans => self.plans.handle(message.decode()?, self.permissions),
            Channel::Room => self.room.handle(message.decode()?, self.permissions),
            Channel::Sound => self.sound.handle(message.decode()?),
            Channel::Mic => self.sound.handle_mic(message.decode()?),
            Channel::Clipboard => self.clipboard.handle(message),
            Channel::Files => self.files.handle(message),
            Channel::Usb => self.usb.handle(message),
            Channel::Forward => self.forward.handle(message),
            other => Err(Reason::out_of_order(format_args!(
                "the {other:?} channel, after the handshake"
            ))),
        }
    }

    /// A window goes on without what it has lost, unless that is the screen. Any other session has lost its purpose.
    async fn change(&mut self, permissions: Permissions) -> Result<(), Reason> {
        let old = std::mem::replace(&mut self.permissions, permissions);
        let is_lost = |permission| old.contains(permission) && !permissions.contains(permission);
        let is_told = self.room.tell(permissions);
        if let Some(&missed) = self
            .used
            .iter()
            .find(|&&used| is_lost(used) && (!is_told || used == Permission::View))
        {
            return Err(Reason::Withdrawn {
                permission: missed.to_string(),
            });
        }

        self.lost.retain(|&lost| !permissions.contains(lost));
        self.lost
            .extend(old.iter().filter(|&permission| is_told && is_lost(permission)));
        self.stop(is_lost).await;
        Ok(())
    }

    /// The clipboard goes on, so that what is copied meanwhile is dropped, and not kept for later.
    fn pause(&mut self, is_paused: bool) {
        self.files.hold(is_paused);
        self.usb.hold(is_paused);
        self.forward.hold(is_paused);
        is_paused.then(|| self.plans.forget());
    }

    /// Ends whatever rests on a permission that `is_lost`.
    async fn stop(&mut self, is_lost: impl Fn(Permission) -> bool) {
        // Input first, so that no key stays down while the rest is waited for.
        for permission in [Permission::Input]
            .into_iter()
            .chain(Permissions::all().iter())
            .filter(|&it| is_lost(it))
        {
            // Any step of a plan may need it.
            self.plans.forget();
            match permission {
                Permission::Input => self.input.stop().await,
                Permission::View => self.screen.stop().await,
                Permission::Audio => self.sound.stop_output(),
                Permission::Mic => self.sound.stop_mic(),
                Permission::Clipboard => self.clipboard.stop().await,
                Permission::Files => self.files.stop().await,
                Permission::Usb => self.usb.stop().await,
                Permission::Network => self.forward.stop().await,
                _ => {}
            }
        }
    }
}
