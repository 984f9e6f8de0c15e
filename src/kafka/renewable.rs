//! A client that is replaced when it may be stuck on a lost broker.

use std::sync::Arc;

use parking_lot::Mutex;

use super::{Cluster, KafkaError};

type Make<T> = Box<dyn Fn(&Cluster) -> Result<T, KafkaError> + Send + Sync>;

/// Makes its client on first use, after each failure, and after the cluster has lost a broker.
pub struct Renewable<T> {
    cluster: Cluster,
    make: Make<T>,
    /// The client, and how many brokers had been lost when it was made.
    current: Mutex<Option<(Arc<T>, u64)>>,
}

impl<T> Renewable<T> {
    pub fn new(
        cluster: &Cluster,
        make: impl Fn(&Cluster) -> Result<T, KafkaError> + Send + Sync + 'static,
    ) -> Self {
        Self { cluster: cluster.clone(), make: Box::new(make), current: Mutex::new(None) }
    }

    /// Runs `work` with the client, and gives the client up if that fails.
    pub fn with<R>(&self, work: impl FnOnce(&T) -> Result<R, KafkaError>) -> Result<R, KafkaError> {
        let client = self.client()?;
        let result = work(&client);
        if result.is_err() {
            self.current.lock().take_if(|(current, _)| Arc::ptr_eq(current, &client));
        }
        result
    }

    /// Gives the client up, because its answers are suspect.
    pub fn give_up(&self) {
        self.current.lock().take();
    }

    /// Makes the client now, so that its first use need not wait for a connection.
    pub fn prepare(&self) {
        self.client().ok();
    }

    fn client(&self) -> Result<Arc<T>, KafkaError> {
        let losses = self.cluster.broker_losses();
        let mut current = self.current.lock();
        if let Some((client, losses_then)) = &*current
            && *losses_then == losses
        {
            return Ok(client.clone());
        }
        let client = Arc::new((self.make)(&self.cluster)?);
        *current = Some((client.clone(), losses));
        Ok(client)
    }
}
