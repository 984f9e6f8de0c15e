package eligd.client;

import com.google.protobuf.ByteString;

/** A record of the commands topic that this library cannot carry out. */
public record UnusableCommand(int partition, long offset, ByteString payload, String cause) {}
