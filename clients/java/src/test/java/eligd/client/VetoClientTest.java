package eligd.client;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import com.google.gson.JsonElement;
import com.google.gson.JsonParser;
import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import eligd.v1.Events.Subject;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import org.apache.kafka.common.utils.Utils;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** The veto client, against a stand-in for eligd on loopback. */
class VetoClientTest {
  private static final Subject GUEST = Changes.subject("ldap", "gü\"est");

  private record Request(String path, String authorization, JsonElement question) {}

  private final List<Request> requests = new CopyOnWriteArrayList<>();
  private volatile int status = 200;
  private volatile String body = "{\"verdict\":\"allowed\",\"reasons\":[]}";
  private volatile int pauseMillis;
  private HttpServer server;
  private String url;

  @BeforeEach
  void start() throws IOException {
    server = HttpServer.create(new InetSocketAddress("127.0.0.1", 0), 0);
    server.createContext("/", this::answer);
    server.start();
    url = "http://127.0.0.1:" + server.getAddress().getPort();
  }

  @AfterEach
  void stop() {
    server.stop(0);
  }

  @Test
  void theRequestHasTheTokenAndTheQuestion() {
    Check check = new VetoClient(url + "/base/", "secret").check("app:wiki", GUEST);
    assertEquals(new Check(Verdict.ALLOWED, List.of(), ""), check);
    JsonElement question =
        JsonParser.parseString("{'group':'app:wiki','subject':{'source':'ldap','id':'gü\"est'}}");
    assertEquals(List.of(new Request("/base/v1/check", "Bearer secret", question)), requests);
  }

  @Test
  void aVetoHasItsReasonsAndAnUnknownVerdictItsCause() {
    body = "{\"verdict\":\"vetoed\",\"reasons\":[{\"requirement\":\"r\",\"text\":\"No\"}]}";
    assertEquals(new Check(Verdict.VETOED, List.of(new Reason("r", "No")), ""), check());
    body = "{\"verdict\":\"unknown\",\"reasons\":[],\"cause\":\"incomplete\"}";
    assertEquals(new Check(Verdict.UNKNOWN, List.of(), "incomplete"), check());
  }

  @ParameterizedTest
  @ValueSource(ints = {429, 502, 503})
  void aBusyEligdGivesUnknown(int given) {
    status = given;
    assertUnknown(Integer.toString(given), check());
  }

  @Test
  void aTricklingAnswerGivesUnknown() {
    pauseMillis = 50;
    var veto = new VetoClient(url, null, Duration.ofMillis(300));
    assertUnknown("within 300 ms", veto.check("g", GUEST));
  }

  @Test
  void aStoppedEligdGivesUnknown() {
    server.stop(0);
    assertUnknown("cannot be reached", check());
  }

  @ParameterizedTest
  @ValueSource(ints = {302, 307, 400, 401, 403, 404})
  void aRefusalOrARedirectIsAnError(int given) {
    status = given;
    Samples.assertFails(VetoException.class, Integer.toString(given), this::check);
    assertEquals(1, requests.size());
  }

  @ParameterizedTest
  @ValueSource(strings = {"", "<html>", "[]", "{\"verdict\":\"x\",\"reasons\":[]}"})
  void aForeignAnswerIsAnError(String given) {
    body = given;
    Samples.assertFails(VetoException.class, "not eligd's", this::check);
  }

  @Test
  void aTokenWithALineBreakIsRefusedUnquoted() {
    var error = assertThrows(IllegalArgumentException.class, () -> new VetoClient(url, "secret\n"));
    assertFalse(error.getMessage().contains("secret"));
  }

  private Check check() {
    return new VetoClient(url, "secret").check("g", GUEST);
  }

  private static void assertUnknown(String words, Check check) {
    assertEquals(Verdict.UNKNOWN, check.verdict());
    assertTrue(check.cause().contains(words), check.cause());
  }

  private void answer(HttpExchange exchange) throws IOException {
    try (exchange) {
      byte[] question = exchange.getRequestBody().readAllBytes();
      requests.add(new Request(
          exchange.getRequestURI().getPath(),
          exchange.getRequestHeaders().getFirst("Authorization"),
          JsonParser.parseString(new String(question, StandardCharsets.UTF_8))));
      exchange.getResponseHeaders().add("Location", "/elsewhere");
      exchange.sendResponseHeaders(status, 0);
      for (byte next : body.getBytes(StandardCharsets.UTF_8)) {
        exchange.getResponseBody().write(next);
        exchange.getResponseBody().flush();
        Utils.sleep(pauseMillis);
      }
    }
  }
}
