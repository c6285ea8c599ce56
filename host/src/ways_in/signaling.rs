//! Keeps this host registered with a signaling service, and passes on its calls.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use farhand_protocol::rendezvous::{Call, Refusal, Registration, SignalError, SignalUrl};
use farhand_protocol::{HostKey, Secret};
use tokio::sync::mpsc;

const FIRST_WAIT: Duration = Duration::from_millis(500);
const LONGEST_WAIT: Duration = Duration::from_secs(10);
/// A registration that lasted this long was a success, after which the waits start afresh.
const STEADY: Duration = Duration::from_secs(20);

/// Tries the `nodes` in turn, for ever. Returns only if its very first try is refused for good:
/// later there may be sessions, which no server is to end.
pub async fn stay_registered(
    nodes: Vec<SignalUrl>,
    key: Arc<HostKey>,
    enrolment: Option<Secret>,
    calls: mpsc::Sender<(SignalUrl, Call)>,
    is_cut_off: Arc<AtomicBool>,
) -> Refusal {
    let mut failures = 0;
    let mut last_complaint = String::new();
    for (tries, url) in nodes.iter().cycle().enumerate() {
        let began = Instant::now();
        let error = match Registration::open(url, &key, enrolment.as_ref()).await {
            Err(SignalError::Refused(refusal @ (Refusal::IdTaken | Refusal::NotEnrolled))) if tries == 0 => {
                return refusal;
            }
            Err(error) => error,
            Ok(mut registration) => {
                log::info!("reachable by ID through {url}");
                last_complaint.clear();
                is_cut_off.store(false, Relaxed);
                loop {
                    match registration.next_call().await {
                        Ok(call) => drop(calls.send((url.clone(), call)).await),
                        Err(error) => break error,
                    }
                }
            }
        };

        is_cut_off.store(true, Relaxed);
        if std::mem::replace(&mut last_complaint, error.to_string()) != last_complaint {
            log::warn!("not reachable by ID, and trying again: {error}");
        }

        failures = if began.elapsed() > STEADY { 0 } else { failures + 1 };
        tokio::time::sleep(wait(failures / nodes.len(), fastrand::f64())).await;
    }

    std::future::pending().await
}

/// The jitter keeps a fleet from coming back all at once.
fn wait(failures: usize, chance: f64) -> Duration {
    (FIRST_WAIT * (1 << failures.min(10)))
        .min(LONGEST_WAIT)
        .mul_f64(0.25 + 0.75 * chance)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_double_up_to_a_limit_and_are_spread() {
        assert_eq!(
            [0, 1, 2, 5, 999].map(|failures| wait(failures, 1.0).as_millis()),
            [500, 1000, 2000, 10_000, 10_000]
        );
        assert_eq!(wait(999, 0.0).as_millis(), 2500);
    }
}
