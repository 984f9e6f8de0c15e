//! Notices that the cluster has lost a broker, also while that broker denies it.

use std::time::Duration;

use super::{Cluster, Lookup, Topic};

const PATIENCE: Duration = Duration::from_secs(1);

/// Keeps two clients on different brokers. If one of those is cut off, the other says so, and
/// [`Cluster::broker_losses`] rises. A client stays with the broker that it first picks.
pub struct Lookout {
    cluster: Cluster,
    clients: [Option<Lookup>; 2],
}

impl Lookout {
    pub fn new(cluster: &Cluster) -> Self {
        Self { cluster: cluster.clone(), clients: [None, None] }
    }

    /// Asks once, and blocks meanwhile. Failures are left for the other loops to report.
    pub fn look(&mut self) {
        let mut first_broker = None;
        for slot in &mut self.clients {
            let Some(client) = slot.take().or_else(|| Lookup::new(&self.cluster).ok()) else {
                continue;
            };
            let Ok(metadata) = client.metadata(Topic::Structure, PATIENCE) else {
                // It may only need longer to log in. If its broker is lost, it moves on by itself.
                *slot = Some(client);
                continue;
            };
            let broker = metadata.orig_broker_id();
            if first_broker == Some(broker) {
                // The next one picks a broker anew.
                return;
            }
            *slot = Some(client);
            if metadata.brokers().len() == 1 {
                return;
            }
            // The first answer comes over a connection with no id, which is then closed.
            if broker >= 0 {
                first_broker = Some(broker);
            }
        }
    }
}
