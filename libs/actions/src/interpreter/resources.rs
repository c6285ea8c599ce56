//! The objects that commands work on, such as a desktop or a files root.

use std::any::Any;

/// Objects that commands share, found by their type.
#[derive(Default)]
pub struct Resources(Vec<Entry>);

struct Entry {
    resource: Resource,
    /// Present if branches get a clone of the resource.
    clone: Option<CloneFn>,
}

type Resource = Box<dyn Any + Send>;
type CloneFn = fn(&dyn Any) -> Option<Resource>;

impl Resources {
    /// Makes `resource` available to [`Context::resource`](super::Context::resource), except in steps that run in
    /// parallel with others.
    pub fn add(&mut self, resource: impl Any + Send) {
        self.0.push(Entry {
            resource: Box::new(resource),
            clone: None,
        });
    }

    /// Like [`Self::add`], but steps that run in parallel with others get a clone.
    pub fn share<T: Any + Send + Clone>(&mut self, resource: T) {
        self.0.push(Entry {
            resource: Box::new(resource),
            clone: Some(clone_as::<T>),
        });
    }

    pub(super) fn find<T: Any>(&mut self) -> Option<&mut T> {
        self.0.iter_mut().find_map(|entry| entry.resource.downcast_mut())
    }

    /// Clones the resources that branches get.
    pub(super) fn branch(&self) -> Self {
        let mut entries = Vec::new();
        for entry in &self.0 {
            if let Some(clone) = entry.clone
                && let Some(resource) = clone(&*entry.resource)
            {
                entries.push(Entry {
                    resource,
                    clone: Some(clone),
                });
            }
        }
        Self(entries)
    }
}

fn clone_as<T: Any + Send + Clone>(resource: &dyn Any) -> Option<Resource> {
    let resource: &T = resource.downcast_ref()?;
    Some(Box::new(resource.clone()))
}
