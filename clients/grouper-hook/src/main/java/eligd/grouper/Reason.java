package eligd.grouper;

/**
 * A requirement that a subject fails. The population is null if being in it would not help,
 * because the subject's source is not allowed.
 */
record Reason(String requirement, String text, Population population) {}
