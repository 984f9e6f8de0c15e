package eligd.grouper;

/** The members of the group with this name, or of any group under the folder with this name. */
record Population(String name, boolean isFolder) {
  boolean includes(String groupName) {
    return isFolder ? groupName.startsWith(name + ":") : groupName.equals(name);
  }
}
