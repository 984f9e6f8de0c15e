package eligd.grouper;

import com.fasterxml.jackson.core.JsonProcessingException;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.node.ObjectNode;
import edu.internet2.middleware.grouper.cfg.GrouperConfig;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;

/** Asks eligd's {@code /v1/check}, by the settings in grouper.properties. */
final class Checker {
  private static final String URL = "eligd.hook.url";
  private static final String TOKEN = "eligd.hook.secret";
  private static final String TIME_LIMIT = "eligd.hook.timeLimitMillis";
  private static final String REST = "eligd.hook.restMillis";
  private static final ObjectMapper JSON = new ObjectMapper();

  private final HttpClient client =
      HttpClient.newBuilder().version(HttpClient.Version.HTTP_1_1).build();

  /** When eligd last failed to answer, by {@link System#nanoTime}. Null if it never has. */
  private volatile Long silentAt;

  /** eligd gave no verdict. The message says why. */
  static final class NoAnswer extends Exception {
    private static final long serialVersionUID = 1L;

    NoAnswer(String why) {
      super(why);
    }
  }

  /** The reasons to veto the add. None means that it is allowed. */
  List<Reason> check(String groupId, String source, String id) throws NoAnswer {
    ObjectNode question = JSON.createObjectNode();
    question.put("group", groupId).put("withPopulations", true);
    question.putObject("subject").put("source", source).put("id", id);
    HttpResponse<String> response = send(request(question));
    if (response.statusCode() == 401 || response.statusCode() == 403) {
      throw new NoAnswer("eligd refused the token; set " + TOKEN + " to one with the role check");
    }
    if (response.statusCode() != 200) {
      throw new NoAnswer("eligd answered with HTTP " + response.statusCode() + "; check " + URL);
    }
    try {
      return reasonsIn(JSON.readTree(response.body()));
    } catch (JsonProcessingException failure) {
      throw new NoAnswer("the answer is not JSON; check " + URL);
    }
  }

  private static HttpRequest request(ObjectNode question) throws NoAnswer {
    GrouperConfig settings = GrouperConfig.retrieveConfig();
    String base = settings.propertyValueString(URL, "").replaceAll("/+$", "");
    String token = settings.propertyValueString(TOKEN, "");
    try {
      HttpRequest.Builder request = HttpRequest.newBuilder(URI.create(base + "/v1/check"));
      request.header("Content-Type", "application/json");
      if (!token.isEmpty()) {
        request.header("Authorization", "Bearer " + token);
      }
      return request.POST(HttpRequest.BodyPublishers.ofString(question.toString())).build();
    } catch (IllegalArgumentException failure) {
      // Its message could hold the token.
      throw new NoAnswer("set " + URL + " to an address like https://eligd.example.edu, and "
          + TOKEN + " to one line");
    }
  }

  /** After a silence it rests, so that a loader does not wait the whole limit for each member. */
  private HttpResponse<String> send(HttpRequest request) throws NoAnswer {
    GrouperConfig settings = GrouperConfig.retrieveConfig();
    long rest = TimeUnit.MILLISECONDS.toNanos(settings.propertyValueInt(REST, 10_000));
    Long lastSilence = silentAt;
    if (lastSilence != null && System.nanoTime() - lastSilence < rest) {
      throw new NoAnswer("eligd did not answer a moment ago");
    }
    int limit = settings.propertyValueInt(TIME_LIMIT, 1_000);
    var answer = client.sendAsync(request, HttpResponse.BodyHandlers.ofString());
    try {
      return answer.get(limit, TimeUnit.MILLISECONDS);
    } catch (TimeoutException failure) {
      silentAt = System.nanoTime();
      throw new NoAnswer("eligd did not answer within " + limit + " ms");
    } catch (ExecutionException failure) {
      silentAt = System.nanoTime();
      throw new NoAnswer("eligd cannot be reached (" + failure.getCause() + "); check " + URL);
    } catch (InterruptedException failure) {
      Thread.currentThread().interrupt();
      throw new NoAnswer("the wait for eligd was interrupted");
    } finally {
      answer.cancel(true);
    }
  }

  private static List<Reason> reasonsIn(JsonNode answer) throws NoAnswer {
    String verdict = answer.path("verdict").asText();
    if (verdict.equals("allowed")) {
      return List.of();
    }
    if (!verdict.equals("vetoed")) {
      throw new NoAnswer("eligd has no verdict: " + answer.path("cause").asText());
    }
    if (!answer.has("populations")) {
      throw new NoAnswer("eligd is older than this hook; upgrade it");
    }
    List<Reason> reasons = new ArrayList<>();
    for (JsonNode reason : answer.path("reasons")) {
      String requirement = reason.path("requirement").asText();
      JsonNode named = answer.path("populations").path(requirement);
      Population population = null;
      if (named.has("group")) {
        population = new Population(named.get("group").asText(), false);
      } else if (named.has("folder")) {
        population = new Population(named.get("folder").asText(), true);
      }
      reasons.add(new Reason(requirement, reason.path("text").asText(), population));
    }
    return reasons;
  }
}
