package eligd.client;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import com.google.gson.JsonArray;
import com.google.gson.JsonElement;
import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import com.google.gson.JsonPrimitive;
import com.google.protobuf.ByteString;
import com.google.protobuf.util.JsonFormat;
import eligd.v1.Events.Event;
import eligd.v1.Output.Command;
import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Collections;
import java.util.HashSet;
import java.util.HexFormat;
import java.util.List;
import java.util.Set;
import java.util.stream.Stream;
import org.junit.jupiter.api.DynamicTest;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.TestFactory;

/** The test vectors that eligd and the Python library also read. */
class VectorsTest {
  /** An assertion about one vector. */
  private interface VectorCheck {
    void run(JsonObject vector) throws Exception;
  }

  @TestFactory
  Stream<DynamicTest> anEventHasItsBytesAndPlace() throws IOException {
    return each("events", vector -> {
      Event event = event(vector.get("event"));
      Limits.check(event);
      assertEquals(text(vector, "hex"), HexFormat.of().formatHex(event.toByteArray()));
      String topic = text(vector, "topic");
      assertEquals(topic.equals("everywhere"), Routing.goesEverywhere(event));
      if (topic.equals("memberships")) {
        assertEquals(text(vector, "key"), new String(Routing.keyOf(event), StandardCharsets.UTF_8));
        for (var entry : vector.getAsJsonObject("partitions").entrySet()) {
          var place = new Routing.Place(Routing.Topic.MEMBERSHIPS, entry.getValue().getAsInt());
          assertEquals(place, Routing.placeOf(event, Integer.parseInt(entry.getKey())));
        }
      } else {
        assertNull(Routing.keyOf(event));
        assertEquals(Routing.STRUCTURE, Routing.placeOf(event, 8));
      }
    });
  }

  @TestFactory
  Stream<DynamicTest> anEventIsRefusedOverALimitAndNotAtIt() throws IOException {
    return each("limits", vector -> {
      Event event = event(expand(vector.get("event")));
      if (vector.has("error")) {
        var error = assertThrows(InvalidEventException.class, () -> Limits.check(event));
        assertEquals(text(vector, "error"), error.getMessage());
      } else {
        Limits.check(event);
      }
    });
  }

  @TestFactory
  Stream<DynamicTest> aCommandIsReadAndConfirmed() throws IOException {
    return each("commands", vector -> {
      var expected = Command.newBuilder();
      JsonFormat.parser().merge(vector.get("command").toString(), expected);
      Command command = CommandHandler.read(ByteString.fromHex(text(vector, "hex")));
      assertEquals(expected.build(), command);
      assertEquals(event(vector.get("confirmation")), CommandHandler.confirmationOf(command));
    });
  }

  @TestFactory
  Stream<DynamicTest> anUnusableCommandHasItsCause() throws IOException {
    return each("unusableCommands", vector -> {
      ByteString payload = ByteString.fromHex(text(vector, "hex"));
      var error =
          assertThrows(CommandHandler.UnusableException.class, () -> CommandHandler.read(payload));
      assertEquals(text(vector, "cause"), error.getMessage());
    });
  }

  @Test
  void theHelpersBuildEventsOfTheVectors() throws IOException {
    Set<Event> known = new HashSet<>();
    for (JsonObject vector : section("events")) {
      known.add(event(vector.get("event")));
    }
    // Set.of refuses two equal events.
    Set<Event> built = Set.of(
        Changes.memberAdded("app:wiki", Changes.subject("ldap", "u1")),
        Changes.subjectChanged(Changes.subject("ldap", "u1"), Changes.subject("ldap", "u2")),
        Changes.groupDeleted("g7"),
        Changes.folderSaved("app", "f1"),
        Changes.folderDeleted("f1"),
        Changes.groupNested("ref:employee", "ref:staff"),
        Changes.groupUnnested("ref:employee", "ref:staff"),
        Changes.assignedToGroup("etc:employee", "g7"),
        Changes.assignedToFolder("etc:employee", "f1"),
        Changes.unassignedFromGroup("etc:employee", "g7"),
        Changes.unassignedFromFolder("etc:employee", "f1"),
        Changes.doubtRaised("the change log was cut"),
        Changes.sequenceReset("hr"));
    built.forEach(event -> assertTrue(known.contains(event), event.toString()));
  }

  @Test
  void halfASurrogatePairIsRefused() {
    Event event = Samples.added("u" + (char) 0xd83d);
    Samples.assertFails(InvalidEventException.class, "surrogate", () -> Limits.check(event));
  }

  private static List<JsonObject> section(String name) throws IOException {
    String file = Files.readString(Path.of(System.getProperty("eligd.vectors")));
    JsonArray vectors = JsonParser.parseString(file).getAsJsonObject().getAsJsonArray(name);
    assertFalse(vectors.isEmpty());
    return vectors.asList().stream().map(JsonElement::getAsJsonObject).toList();
  }

  private static Stream<DynamicTest> each(String name, VectorCheck check) throws IOException {
    return DynamicTest.stream(section(name).stream(), vector -> text(vector, "name"), check::run);
  }

  private static String text(JsonObject vector, String field) {
    return vector.get(field).getAsString();
  }

  private static Event event(JsonElement json) throws IOException {
    var event = Event.newBuilder();
    JsonFormat.parser().merge(json.toString(), event);
    return event.build();
  }

  /** Writes out the long texts and lists that the file abbreviates. */
  private static JsonElement expand(JsonElement value) {
    JsonArray items = new JsonArray();
    if (value instanceof JsonArray array) {
      array.forEach(item -> items.add(expand(item)));
      return items;
    }
    if (!(value instanceof JsonObject object)) {
      return value;
    }
    if (object.has("repeat")) {
      return new JsonPrimitive(text(object, "repeat").repeat(object.get("times").getAsInt()));
    }
    if (object.has("list")) {
      int times = object.get("times").getAsInt();
      Collections.nCopies(times, expand(object.get("list"))).forEach(items::add);
      return items;
    }
    JsonObject fields = new JsonObject();
    object.asMap().forEach((key, field) -> fields.add(key, expand(field)));
    return fields;
  }
}
