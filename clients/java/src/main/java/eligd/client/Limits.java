package eligd.client;

import eligd.v1.Events.Assignment;
import eligd.v1.Events.CompositeSet;
import eligd.v1.Events.Event;
import eligd.v1.Events.Factors;
import eligd.v1.Events.GroupSaved;
import eligd.v1.Events.Membership;
import eligd.v1.Events.Nesting;
import eligd.v1.Events.Subject;
import eligd.v1.Events.SubjectChanged;
import java.nio.charset.StandardCharsets;

/** Refuses the events that eligd would reject, in eligd's own words. */
final class Limits {
  // In bytes of UTF-8.
  private static final int MAX_RECORD = 990_000;
  private static final int MAX_TEXT = 8_192;
  private static final int MAX_NAME = 2_048;
  private static final int MAX_WORD = 255;
  // In items.
  private static final int MAX_TYPES = 100;
  private static final int MAX_MANAGERS = 1_000;

  private Limits() {}

  static void check(Event event) {
    int size = event.getSerializedSize();
    if (size > MAX_RECORD) {
      throw new InvalidEventException(
          "the record has " + size + " bytes, over the limit of " + MAX_RECORD
              + "; make it smaller");
    }
    checkPublisher(event.getPublisher());
    optional(event.getSnapshotId(), "snapshotId", MAX_WORD);
    checkChange(event);
  }

  static void checkPublisher(String name) {
    optional(name, "publisher", MAX_WORD);
  }

  private static void checkChange(Event event) {
    switch (event.getChangeCase()) {
      case MEMBER_ADDED -> checkMembership(event.getMemberAdded());
      case MEMBER_REMOVED -> checkMembership(event.getMemberRemoved());
      case SUBJECT_CHANGED -> checkSubjectChange(event.getSubjectChanged());
      case GROUP_SAVED -> checkGroup(event.getGroupSaved());
      case GROUP_DELETED -> required(event.getGroupDeleted().getId(), "id", MAX_NAME);
      case FOLDER_SAVED -> {
        required(event.getFolderSaved().getName(), "name", MAX_NAME);
        optional(event.getFolderSaved().getId(), "id", MAX_NAME);
      }
      case FOLDER_DELETED -> required(event.getFolderDeleted().getId(), "id", MAX_NAME);
      case GROUP_NESTED -> checkNesting(event.getGroupNested());
      case GROUP_UNNESTED -> checkNesting(event.getGroupUnnested());
      case COMPOSITE_SET -> checkComposite(event.getCompositeSet());
      case COMPOSITE_CLEARED -> required(event.getCompositeCleared().getGroup(), "group", MAX_NAME);
      case ATTRIBUTE_ASSIGNED -> checkAssignment(event.getAttributeAssigned());
      case ATTRIBUTE_UNASSIGNED -> checkAssignment(event.getAttributeUnassigned());
      case SNAPSHOT_BEGUN -> required(event.getSnapshotBegun().getId(), "id", MAX_WORD);
      case SNAPSHOT_ENDED -> required(event.getSnapshotEnded().getId(), "id", MAX_WORD);
      case SNAPSHOT_COMMITTED -> {
        required(event.getSnapshotCommitted().getId(), "id", MAX_WORD);
        checkPublisher(event.getSnapshotCommitted().getPublisher());
      }
      case SNAPSHOT_ABORTED -> {
        required(event.getSnapshotAborted().getId(), "id", MAX_WORD);
        optional(event.getSnapshotAborted().getReason(), "reason", MAX_TEXT);
      }
      case JUDGE_REQUESTED -> required(event.getJudgeRequested().getId(), "id", MAX_WORD);
      case DOUBT_RAISED -> optional(event.getDoubtRaised().getCause(), "cause", MAX_TEXT);
      case SEQUENCE_RESET ->
          optional(event.getSequenceReset().getPublisher(), "publisher", MAX_TEXT);
      case CHANGE_NOT_SET -> throw new InvalidEventException(
          "the event names no change; set one, such as memberAdded");
      default -> throw new InvalidEventException(
          "the event is of a kind from a newer schema; upgrade this library");
    }
  }

  private static void checkMembership(Membership membership) {
    if (!membership.hasSubject()) {
      throw missing("subject");
    }
    required(membership.getGroup(), "group", MAX_NAME);
    checkSubject(membership.getSubject());
  }

  private static void checkSubject(Subject subject) {
    required(subject.getSource(), "subject.source", MAX_WORD);
    required(subject.getId(), "subject.id", MAX_NAME);
    optional(subject.getDescription(), "subject.description", MAX_TEXT);
    optional(subject.getEmail(), "subject.email", MAX_NAME);
  }

  private static void checkSubjectChange(SubjectChanged change) {
    if (!change.hasFormer()) {
      throw missing("former");
    }
    Subject former = change.getFormer();
    checkSubject(former);
    if (!change.hasPresent()) {
      throw missing("present");
    }
    Subject present = change.getPresent();
    checkSubject(present);
    if (former.getSource().equals(present.getSource()) && former.getId().equals(present.getId())) {
      throw new InvalidEventException(
          "former and present are the same subject; give the new source or id");
    }
  }

  private static void checkGroup(GroupSaved group) {
    required(group.getName(), "name", MAX_NAME);
    optional(group.getId(), "id", MAX_NAME);
    checkCount(group.getTypesCount(), "types", MAX_TYPES);
    for (String type : group.getTypesList()) {
      required(type, "a type", MAX_WORD);
    }
    checkCount(group.getManagersCount(), "managers", MAX_MANAGERS);
    for (Subject manager : group.getManagersList()) {
      checkSubject(manager);
    }
  }

  private static void checkNesting(Nesting nesting) {
    required(nesting.getParent(), "parent", MAX_NAME);
    required(nesting.getChild(), "child", MAX_NAME);
  }

  private static void checkComposite(CompositeSet composite) {
    required(composite.getGroup(), "group", MAX_NAME);
    Factors factors = switch (composite.getOperationCase()) {
      case UNION -> composite.getUnion();
      case INTERSECTION -> composite.getIntersection();
      case COMPLEMENT -> composite.getComplement();
      case OPERATION_NOT_SET -> throw missing("union, intersection or complement");
    };
    required(factors.getLeft(), "left", MAX_NAME);
    required(factors.getRight(), "right", MAX_NAME);
  }

  private static void checkAssignment(Assignment assignment) {
    required(assignment.getAttribute(), "attribute", MAX_NAME);
    switch (assignment.getOwnerCase()) {
      case GROUP -> required(assignment.getGroup(), "group", MAX_NAME);
      case FOLDER -> required(assignment.getFolder(), "folder", MAX_NAME);
      default -> throw missing("group or folder");
    }
  }

  private static void checkCount(int count, String field, int limit) {
    if (count > limit) {
      throw new InvalidEventException(field + " has over " + limit + " items; shorten the list");
    }
  }

  private static void required(String text, String field, int limit) {
    if (text.isEmpty()) {
      throw missing(field);
    }
    optional(text, field, limit);
  }

  private static void optional(String text, String field, int limit) {
    byte[] bytes = text.getBytes(StandardCharsets.UTF_8);
    if (bytes.length > limit) {
      throw new InvalidEventException(
          field + " is over the limit of " + limit + " bytes; shorten it");
    }
    if (text.indexOf('\0') >= 0) {
      throw new InvalidEventException(field + " holds a NUL character; remove it");
    }
    // Java encodes half a surrogate pair as "?", which could name another subject or group.
    if (!text.equals(new String(bytes, StandardCharsets.UTF_8))) {
      throw new InvalidEventException(field + " holds half a surrogate pair; mend the text");
    }
  }

  private static InvalidEventException missing(String field) {
    return new InvalidEventException(field + " is missing or empty; set it");
  }
}
