//! What every way of running a plan begins with: the commands, and a desk for each caller.

mod cutout;
mod hosting;
mod tools;

use std::sync::{Arc, Mutex};

use farhand_actions::{Description, Plan, PlanError, Registry, Run};
use farhand_desktop::{Desktop, Home};
use farhand_plugins::{Catalog, FileAccess, Packs, Workshop};
use farhand_protocol::Permissions;
pub use tools::LocalTools;

use crate::audit::{Audit, Witness};
use crate::console::Console;
use crate::figures::Figures;
use crate::jobs::{self, Duties};
use crate::listening::Server;
use crate::roster::{Manner, Pass, Roster};
use crate::vault::Vault;

#[derive(Clone)]
pub struct Automation {
    pub registry: Arc<Registry>,
    pub desktop: Arc<dyn Desktop>,
    /// The desktop as viewers get it.
    pub shared: Arc<dyn Desktop>,
    /// A plan that uses no plugin, secret or history can do without.
    pub home: Option<Home>,
    /// A host that a plan starts enters its viewers here too, so that they are never hidden.
    pub roster: Arc<Roster>,
    pub audit: Audit,
    pub figures: Arc<Figures>,
    pub duties: Arc<Duties>,
}

/// All that a caller's plans have going on. It ends when the last clone is dropped.
#[derive(Clone)]
pub struct Desk {
    pub automation: Arc<Automation>,
    pub workshop: Workshop,
    pub files: FileAccess,
    servers: Arc<Servers>,
    /// Whether this process's standard input and output are the caller's.
    pub has_terminal: bool,
    /// Notes its plans in the audit log.
    pub witness: Witness,
    /// Set if the caller is a viewer. What its plans leave behind ends when this is withdrawn.
    pub pass: Option<Pass>,
}

#[derive(Default)]
struct Servers {
    host: Mutex<Option<hosting::Hosting>>,
    mcp: Mutex<Option<Server>>,
}

/// The commands that come with the host.
pub fn built_in() -> Registry {
    let mut registry = farhand_plugins::registry();
    hosting::register(&mut registry);
    jobs::register(&mut registry);
    tools::register(&mut registry);
    registry
}

impl Automation {
    pub fn new(desktop: Arc<dyn Desktop>, home: Option<Home>, roster: Arc<Roster>) -> Arc<Self> {
        Self::assemble(desktop, home, roster, None)
    }

    /// For a command of this machine's user. Its plugins are those of `catalog`, or else the home's.
    pub fn here(catalog: Option<Catalog>) -> Arc<Self> {
        let roster = Roster::new(Console::new(std::io::stderr()));
        Self::assemble(farhand_desktop::current(), Home::find().ok(), roster, catalog)
    }

    fn assemble(
        desktop: Arc<dyn Desktop>,
        home: Option<Home>,
        roster: Arc<Roster>,
        catalog: Option<Catalog>,
    ) -> Arc<Self> {
        let mut registry = built_in();
        match catalog.or_else(|| Some(Catalog::new(home.as_ref()?, desktop.clone(), &registry))) {
            Some(catalog) => registry.provide(Arc::new(catalog)),
            None => registry.provide(Arc::new(Packs::default())),
        }

        let shared = roster.curtain.over(desktop.clone(), Manner::Quiet);
        let audit = Audit::start(home.clone());
        Arc::new(Self {
            registry: registry.into(),
            desktop,
            shared,
            audit,
            figures: Arc::default(),
            duties: Arc::default(),
            home,
            roster,
        })
    }

    /// The same for callers from afar, whom a pause shuts out. The host's own jobs go on.
    pub fn for_callers(&self) -> Arc<Self> {
        Arc::new(Self {
            desktop: self.roster.curtain.over(self.desktop.clone(), Manner::Loud),
            ..self.clone()
        })
    }

    pub fn parse(&self, source: &str, permissions: Permissions) -> Result<Plan<'_>, PlanError> {
        Plan::parse(source, &self.registry, permissions)
    }

    /// Those that a caller with `permissions` can use.
    pub fn commands(&self, permissions: Permissions) -> Vec<Description> {
        self.registry
            .describe()
            .into_iter()
            .filter(|command| command.is_allowed_by(permissions))
            .collect()
    }

    pub fn vault(&self, permissions: Permissions) -> Arc<farhand_actions::Vault> {
        let vault = self.home.as_ref().map(Vault::new);
        Arc::new(move |name| Vault::open(vault.as_ref(), name, permissions))
    }

    pub fn desk(self: &Arc<Self>, files: FileAccess) -> Desk {
        let workshop = Workshop::new(self.desktop.clone(), files.clone(), self.home.clone());
        let witness = self.audit.here();
        Desk {
            automation: self.clone(),
            workshop,
            files,
            servers: Arc::default(),
            has_terminal: false,
            witness,
            pass: None,
        }
    }
}

impl Desk {
    /// Names the way by which its plans come in.
    pub fn by(self, way: &str) -> Self {
        Self {
            witness: self.witness.by(way),
            ..self
        }
    }

    /// For steps that outlast its plans.
    pub fn successor(&self) -> Self {
        Self {
            workshop: self.workshop.successor(),
            servers: Arc::default(),
            has_terminal: false,
            ..self.clone()
        }
    }

    /// For one plan of a caller with `permissions`.
    pub fn run(&self, permissions: Permissions) -> Run {
        let mut run = Run::default();
        (run.resources, run.vault) = (self.workshop.resources(), Some(self.automation.vault(permissions)));
        run.observer = Some(self.witness.plans());
        run.resources.share(self.clone());
        run
    }
}
