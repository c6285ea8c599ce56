//! The commands that plans can use.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::advice::LIST_THEM;
use crate::budget::HostBudget;
use crate::{Command, Declaration, Description};

/// The commands that plans can use. All plans that are read with one registry, or a clone, share a limit on memory.
#[derive(Clone, Default)]
pub struct Registry {
    commands: BTreeMap<&'static str, Declaration>,
    provider: Option<Arc<dyn Provider>>,
    pub(crate) budget: HostBudget,
}

/// Commands that come and go, as those of plugins do. It is asked only for names that the registry lacks.
pub trait Provider: Send + Sync {
    /// The command of this name, as it is now.
    fn find(&self, name: &str) -> Option<Declaration>;
    /// All that there are now.
    fn all(&self) -> Vec<Declaration>;
    /// Why a command may be missing, as far as anything is known to be wrong.
    fn trouble(&self) -> Option<String>;
}

impl Registry {
    /// Adds a command.
    ///
    /// # Panics
    /// If its name is taken, or a parameter names an unknown permission.
    pub fn add<C: Command>(&mut self) -> &mut Self {
        assert!(
            self.commands.insert(C::NAME, Declaration::of::<C>()).is_none(),
            "{} is declared twice",
            C::NAME
        );
        self
    }

    /// Looks to `provider` for any other command.
    pub fn provide(&mut self, provider: Arc<dyn Provider>) {
        self.provider = Some(provider);
    }

    /// Has `release` called whenever plans have freed much memory. An allocator keeps what each thread has freed for
    /// that thread, so without this the process can grow to several times the plans' limit.
    pub fn release_memory_with(&mut self, release: fn()) {
        self.budget.release_with(release);
    }

    /// The names of the commands that were added, in alphabetical order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.commands.keys().copied()
    }

    /// The commands that were added, and then the provider's.
    pub fn describe(&self) -> Vec<Description> {
        let provided = self.provider.iter().flat_map(|provider| provider.all());
        let provided = provided.filter(|command| !self.commands.contains_key(command.name()));
        self.commands
            .values()
            .cloned()
            .chain(provided)
            .map(|command| command.description().clone())
            .collect()
    }

    /// The command of this name.
    pub fn find(&self, name: &str) -> Option<Declaration> {
        self.commands
            .get(name)
            .cloned()
            .or_else(|| self.provider.as_ref()?.find(name))
    }

    /// What to tell somebody who has asked for a command that there is not.
    pub fn unknown_command_message(&self, name: &str) -> String {
        let all = self.describe();
        let remedy = crate::plan::nearest(name, all.iter().map(|command| command.name.as_str()), name.len() / 2)
            .map_or(LIST_THEM.to_owned(), |near| format!("did you mean `{near}`?"));
        let trouble = self.provider.as_ref().and_then(|provider| provider.trouble());
        format!(
            "there is no command `{name:.80}`; {remedy}{}",
            trouble.map_or(String::new(), |it| format!(" ({it})"))
        )
    }
}
