//! Keeps this host registered with a signaling server, and passes that server's calls on to the listener.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use farhand_protocol::HostKey;
use farhand_protocol::rendezvous::{Call, Refusal, Registration, SignalError, SignalUrl};
use tokio::sync::mpsc;

use crate::state::enrolment::EnrolmentStore;

const FIRST_BACKOFF: Duration = Duration::from_millis(500);
const MAX_BACKOFF: Duration = Duration::from_secs(10);
/// After a registration that has lasted this long, the backoff starts again from the beginning.
const STABLE_AFTER: Duration = Duration::from_secs(20);

/// Tries the `nodes` in turn, for ever.
///
/// It returns only if the very first attempt is refused for good. Later there may be sessions, and no server may end
/// those.
pub async fn stay_registered(
    nodes: Vec<SignalUrl>,
    key: Arc<HostKey>,
    enrolment: EnrolmentStore,
    calls: mpsc::Sender<(SignalUrl, Call)>,
    is_server_unreachable: Arc<AtomicBool>,
) -> Refusal {
    let mut failures = 0;
    let mut last_warning = String::new();
    for (attempt, url) in nodes.iter().cycle().enumerate() {
        let began = Instant::now();
        let error = match enrolment.register(url, &key).await {
            Err(SignalError::Refused(
                refusal @ (Refusal::IdTaken | Refusal::NotEnrolled | Refusal::InvitationExpired),
            )) if attempt == 0 => {
                return refusal;
            }
            Err(error) => error,
            Ok(mut registration) => {
                log::info!("reachable by ID through {url}");
                last_warning.clear();
                is_server_unreachable.store(false, Relaxed);
                forward_calls(&mut registration, url, &calls).await
            }
        };

        is_server_unreachable.store(true, Relaxed);
        let warning = error.to_string();
        if warning != last_warning {
            log::warn!("not reachable by ID, and trying again: {warning}");
            last_warning = warning;
        }

        failures = if began.elapsed() > STABLE_AFTER {
            0
        } else {
            failures + 1
        };
        tokio::time::sleep(backoff(failures / nodes.len(), fastrand::f64())).await;
    }

    std::future::pending().await
}

/// Passes calls on until the registration is lost, and returns the cause.
async fn forward_calls(
    registration: &mut Registration,
    url: &SignalUrl,
    calls: &mpsc::Sender<(SignalUrl, Call)>,
) -> SignalError {
    loop {
        match registration.next_call().await {
            Ok(call) => {
                let _ = calls.send((url.clone(), call)).await;
            }
            Err(error) => return error,
        }
    }
}

/// The wait before the next attempt. `jitter` is from 0 to 1, and keeps many hosts from coming back all at once.
pub fn backoff(failures: usize, jitter: f64) -> Duration {
    let doubled = FIRST_BACKOFF * (1 << failures.min(10));
    doubled.min(MAX_BACKOFF).mul_f64(0.25 + 0.75 * jitter)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_double_up_to_a_limit_and_are_spread() {
        assert_eq!(
            [0, 1, 2, 5, 999].map(|failures| backoff(failures, 1.0).as_millis()),
            [500, 1000, 2000, 10_000, 10_000]
        );
        assert_eq!(backoff(999, 0.0).as_millis(), 2500);
    }
}
