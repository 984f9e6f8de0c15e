package eligd.client;

/** A requirement that the subject would fail, and what to tell the user. */
public record Reason(String requirement, String text) {}
