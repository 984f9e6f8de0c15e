package eligd.client;

import java.time.Duration;
import java.util.concurrent.TimeUnit;

/** Counts the events that Kafka has yet to acknowledge, and keeps the first failure. */
final class Deliveries {
  private int pending;
  private DeliveryException failure;

  synchronized void noteSent() {
    pending++;
  }

  synchronized void noteAcknowledged() {
    pending--;
    if (pending == 0) {
      notifyAll();
    }
  }

  synchronized void noteFailure(String message, Throwable cause) {
    if (failure == null) {
      failure = new DeliveryException(message, cause);
    }
    notifyAll();
  }

  synchronized boolean hasFailed() {
    return failure != null;
  }

  /** The failure, as a new exception with the caller's stack. */
  synchronized DeliveryException failure() {
    return new DeliveryException(failure.getMessage(), failure.getCause());
  }

  /** Waits until all is acknowledged or something has failed. False if the time ran out first. */
  synchronized boolean await(Duration timeout) throws InterruptedException {
    long deadline = System.nanoTime() + timeout.toNanos();
    while (pending > 0 && failure == null) {
      long left = deadline - System.nanoTime();
      if (left <= 0) {
        return false;
      }
      TimeUnit.NANOSECONDS.timedWait(this, left);
    }
    return true;
  }
}
