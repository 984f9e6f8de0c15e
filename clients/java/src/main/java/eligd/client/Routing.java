package eligd.client;

import eligd.v1.Events.Event;
import eligd.v1.Events.Subject;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import org.apache.kafka.common.utils.Utils;

/** Where an event belongs: its topic, its key and its partition. */
final class Routing {
  /** A topic's name, without the prefix. */
  enum Topic {
    MEMBERSHIPS,
    STRUCTURE,
    COMMANDS;

    @Override
    public String toString() {
      return name().toLowerCase(Locale.ROOT);
    }
  }

  /** One partition of one topic. */
  record Place(Topic topic, int partition) {}

  static final Place STRUCTURE = new Place(Topic.STRUCTURE, 0);

  private Routing() {}

  /** Null unless the event is about a membership. */
  static byte[] keyOf(Event event) {
    Subject subject;
    if (event.hasMemberAdded()) {
      subject = event.getMemberAdded().getSubject();
    } else if (event.hasMemberRemoved()) {
      subject = event.getMemberRemoved().getSubject();
    } else {
      return null;
    }
    return (subject.getSource() + "/" + subject.getId()).getBytes(StandardCharsets.UTF_8);
  }

  static boolean goesEverywhere(Event event) {
    return event.hasSnapshotBegun() || event.hasSnapshotEnded() || event.hasSequenceReset()
        || event.hasSubjectChanged();
  }

  /** Every partition of both input topics, given the membership topic's count. */
  static List<Place> everywhere(int partitions) {
    List<Place> places = new ArrayList<>();
    places.add(STRUCTURE);
    for (int number = 0; number < partitions; number++) {
      places.add(new Place(Topic.MEMBERSHIPS, number));
    }
    return places;
  }

  /** The place of an event that does not go everywhere. */
  static Place placeOf(Event event, int partitions) {
    byte[] key = keyOf(event);
    if (key == null) {
      return STRUCTURE;
    }
    return new Place(Topic.MEMBERSHIPS, Utils.toPositive(Utils.murmur2(key)) % partitions);
  }
}
