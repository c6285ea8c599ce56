//! The store of a cluster: a JetStream stream that keeps the last message of each subject.

use std::time::Duration;

use async_nats::jetstream::consumer::{AckPolicy, PullConsumer, pull};
use async_nats::jetstream::context::PublishErrorKind;
use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::LastRawMessageErrorKind;
use async_nats::jetstream::{self, stream};
use futures_util::StreamExt;

use super::entry::{Entry, Expect};
use crate::Error;
use crate::cluster::Cluster;

const NAME: &str = "FARHAND_FLEETS";
const SUBJECTS: &str = "farhand.fleets";
/// Most values are a kilobyte, and none is more than a megabyte.
const PAGE_MESSAGES: usize = 200;

pub struct Stream {
    context: jetstream::Context,
    stream: stream::Stream,
}

impl Stream {
    pub async fn open(cluster: &Cluster, replicas: usize) -> Result<Self, Error> {
        let context = jetstream::new(cluster.client.clone());
        let config = stream::Config {
            name: NAME.to_owned(),
            subjects: vec![format!("{SUBJECTS}.>")],
            max_messages_per_subject: 1,
            num_replicas: replicas,
            ..Default::default()
        };

        let stream = context.get_or_create_stream(config).await;
        let stream =
            stream.map_err(|cause| format!("NATS cannot keep the fleets ({cause}); start nats-server with -js"))?;
        Ok(Self { context, stream })
    }

    pub async fn get(&self, key: &str) -> Result<Option<Entry>, Error> {
        let subject = format!("{SUBJECTS}.{key}");
        match self.stream.get_last_raw_message_by_subject(&subject).await {
            Ok(message) => Ok(Some(Entry {
                value: message.payload.into(),
                revision: message.sequence,
            })),
            Err(error) if error.kind() == LastRawMessageErrorKind::NoMessageFound => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    pub async fn put(&self, key: &str, value: Vec<u8>, expect: Expect) -> Result<Option<u64>, Error> {
        let message = PublishMessage::build().payload(value.into());
        let message = match expect {
            Expect::Any => message,
            Expect::Absent => message.expected_last_subject_sequence(0),
            Expect::Revision(revision) => message.expected_last_subject_sequence(revision),
        };

        let sent = self.context.send_publish(format!("{SUBJECTS}.{key}"), message).await?;
        match sent.await {
            Ok(acknowledgement) => Ok(Some(acknowledgement.sequence)),
            Err(error) if error.kind() == PublishErrorKind::WrongLastSequence => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    pub async fn list(&self, prefix: &str) -> Result<Listing, Error> {
        let config = pull::Config {
            filter_subject: format!("{SUBJECTS}.{prefix}>"),
            ack_policy: AckPolicy::None,
            memory_storage: true,
            num_replicas: 1,
            inactive_threshold: Duration::from_secs(60),
            ..Default::default()
        };
        let consumer = self.stream.create_consumer(config).await?;
        Ok(Listing {
            is_finished: consumer.cached_info().num_pending == 0,
            consumer,
        })
    }

    pub async fn delete(&self, prefix: &str) -> Result<(), Error> {
        self.stream.purge().filter(format!("{SUBJECTS}.{prefix}>")).await?;
        Ok(())
    }
}

/// A value that is written during a listing may appear twice. The second is the newer.
pub struct Listing {
    consumer: PullConsumer,
    is_finished: bool,
}

impl Listing {
    pub async fn next_page(&mut self) -> Result<Vec<Vec<u8>>, Error> {
        let mut page = Vec::new();
        if self.is_finished {
            return Ok(page);
        }

        let mut messages = self.consumer.fetch().max_messages(PAGE_MESSAGES).messages().await?;
        while let Some(message) = messages.next().await {
            let message = message?;
            self.is_finished = message.info()?.pending == 0;
            page.push(message.message.payload.into());
            if self.is_finished {
                break;
            }
        }

        if page.is_empty() && self.consumer.info().await?.num_pending > 0 {
            return Err("NATS has stopped in the middle of a listing".into());
        }
        Ok(page)
    }
}
