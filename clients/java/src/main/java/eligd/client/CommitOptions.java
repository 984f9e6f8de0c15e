package eligd.client;

import eligd.v1.Events.SnapshotCommitted;
import java.util.OptionalLong;

/** What a snapshot's commit says besides its rows. Each call returns this object. */
public final class CommitOptions {
  private boolean force;
  private OptionalLong position = OptionalLong.empty();
  private boolean keepGroups;
  private boolean keepNesting;
  private boolean keepAssignments;
  private long groupCount;
  private long nestingCount;

  /** Accepts a snapshot that is much smaller than the last. */
  public CommitOptions force() {
    force = true;
    return this;
  }

  /** The sequence up to which the rows hold every change of this publisher. */
  public CommitOptions position(long sequence) {
    position = OptionalLong.of(notNegative(sequence));
    return this;
  }

  /** Leaves eligd's groups, folders and composites as they are, and only adds new groups. */
  public CommitOptions keepGroups() {
    keepGroups = true;
    return this;
  }

  /** Leaves eligd's nestings as they are. */
  public CommitOptions keepNesting() {
    keepNesting = true;
    return this;
  }

  /** Leaves eligd's assignments as they are. */
  public CommitOptions keepAssignments() {
    keepAssignments = true;
    return this;
  }

  /** How many groups are kept, so that eligd does not take them to have shrunk. */
  public CommitOptions groupCount(long count) {
    groupCount = notNegative(count);
    return this;
  }

  /** How many nestings are kept, so that eligd does not take them to have shrunk. */
  public CommitOptions nestingCount(long count) {
    nestingCount = notNegative(count);
    return this;
  }

  /** Completes a commit marker that holds the counts of the rows. */
  void applyTo(SnapshotCommitted.Builder commit, String publisherName) {
    commit.setForce(force);
    commit.setKeepGroups(keepGroups);
    commit.setKeepNesting(keepNesting);
    commit.setKeepAssignments(keepAssignments);
    if (keepGroups) {
      commit.setGroups(Math.max(commit.getGroups(), groupCount));
    }
    if (keepNesting) {
      commit.setNestings(nestingCount);
    }
    if (position.isPresent()) {
      if (publisherName.isEmpty()) {
        throw new SnapshotException("a position needs a name; give the publisher one");
      }
      commit.setPublisher(publisherName);
      commit.setSequence(position.getAsLong());
    }
  }

  /** eligd would read a negative number as a huge one. */
  private static long notNegative(long number) {
    if (number < 0) {
      throw new IllegalArgumentException(number + " is negative; give zero or more");
    }
    return number;
  }
}
