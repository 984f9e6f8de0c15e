package eligd.client;

import eligd.v1.Output.Target;

/**
 * What a receiver asks of the system that owns the groups. Each call returns once its change is
 * durable. An exception stops the receiver.
 */
public interface Registry {
  /** Ends the direct membership. One that is already gone is no error. */
  void remove(String commandId, Target target);

  /** Puts the direct membership back. One that is there is no error. */
  void restore(String commandId, Target target);

  /** Whether the direct membership exists now. Do not answer from a cache. */
  boolean isMember(Target target);
}
