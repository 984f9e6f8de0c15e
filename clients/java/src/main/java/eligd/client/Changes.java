package eligd.client;

import eligd.v1.Events.Assignment;
import eligd.v1.Events.Deleted;
import eligd.v1.Events.DoubtRaised;
import eligd.v1.Events.Event;
import eligd.v1.Events.FolderSaved;
import eligd.v1.Events.GroupSaved;
import eligd.v1.Events.Membership;
import eligd.v1.Events.Nesting;
import eligd.v1.Events.SequenceReset;
import eligd.v1.Events.Subject;
import eligd.v1.Events.SubjectChanged;
import java.util.List;

/** Builds the usual events. A group or folder saved without an id has its name as id. */
public final class Changes {
  private Changes() {}

  public static Subject subject(String source, String id) {
    return Subject.newBuilder().setSource(source).setId(id).build();
  }

  public static Event memberAdded(String group, Subject member) {
    return memberAdded(group, member, false);
  }

  public static Event memberAdded(String group, Subject member, boolean derived) {
    return Event.newBuilder().setMemberAdded(membership(group, member, derived)).build();
  }

  public static Event memberRemoved(String group, Subject member) {
    return memberRemoved(group, member, false);
  }

  public static Event memberRemoved(String group, Subject member, boolean derived) {
    return Event.newBuilder().setMemberRemoved(membership(group, member, derived)).build();
  }

  /** Ends the former id's memberships. Follow it with an add for each of them. */
  public static Event subjectChanged(Subject former, Subject present) {
    var change = SubjectChanged.newBuilder().setFormer(former).setPresent(present);
    return Event.newBuilder().setSubjectChanged(change).build();
  }

  public static Event groupSaved(String name) {
    return groupSaved(name, "", List.of());
  }

  public static Event groupSaved(String name, String id, List<String> types) {
    var group = GroupSaved.newBuilder().setName(name).setId(id).addAllTypes(types);
    return Event.newBuilder().setGroupSaved(group).build();
  }

  public static Event groupDeleted(String id) {
    return Event.newBuilder().setGroupDeleted(Deleted.newBuilder().setId(id)).build();
  }

  public static Event folderSaved(String name) {
    return folderSaved(name, "");
  }

  public static Event folderSaved(String name, String id) {
    var folder = FolderSaved.newBuilder().setName(name).setId(id);
    return Event.newBuilder().setFolderSaved(folder).build();
  }

  public static Event folderDeleted(String id) {
    return Event.newBuilder().setFolderDeleted(Deleted.newBuilder().setId(id)).build();
  }

  public static Event groupNested(String parent, String child) {
    return Event.newBuilder().setGroupNested(nesting(parent, child)).build();
  }

  public static Event groupUnnested(String parent, String child) {
    return Event.newBuilder().setGroupUnnested(nesting(parent, child)).build();
  }

  public static Event assignedToGroup(String attribute, String group) {
    return Event.newBuilder().setAttributeAssigned(assignment(attribute).setGroup(group)).build();
  }

  public static Event unassignedFromGroup(String attribute, String group) {
    return Event.newBuilder().setAttributeUnassigned(assignment(attribute).setGroup(group)).build();
  }

  public static Event assignedToFolder(String attribute, String folder) {
    return Event.newBuilder().setAttributeAssigned(assignment(attribute).setFolder(folder)).build();
  }

  public static Event unassignedFromFolder(String attribute, String folder) {
    var assignment = assignment(attribute).setFolder(folder);
    return Event.newBuilder().setAttributeUnassigned(assignment).build();
  }

  /** Says that changes were lost. eligd holds all removals until a snapshot. */
  public static Event doubtRaised(String cause) {
    return Event.newBuilder().setDoubtRaised(DoubtRaised.newBuilder().setCause(cause)).build();
  }

  /** Lets a publisher start its count again. */
  public static Event sequenceReset(String publisher) {
    var reset = SequenceReset.newBuilder().setPublisher(publisher);
    return Event.newBuilder().setSequenceReset(reset).build();
  }

  private static Membership.Builder membership(String group, Subject member, boolean derived) {
    return Membership.newBuilder().setGroup(group).setSubject(member).setDerived(derived);
  }

  private static Nesting.Builder nesting(String parent, String child) {
    return Nesting.newBuilder().setParent(parent).setChild(child);
  }

  private static Assignment.Builder assignment(String attribute) {
    return Assignment.newBuilder().setAttribute(attribute);
  }
}
