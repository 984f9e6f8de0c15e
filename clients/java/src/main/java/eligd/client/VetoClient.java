package eligd.client;

import com.google.gson.Gson;
import com.google.gson.JsonParseException;
import eligd.v1.Events.Subject;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.security.cert.CertificateException;
import java.time.Duration;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;

/**
 * Asks eligd whether a subject may be added to a group. It calls POST /v1/check, and follows no
 * redirect. Threads may share one.
 */
public final class VetoClient {
  /** A little longer than eligd takes to give up by itself. */
  private static final Duration DEFAULT_TIMEOUT = Duration.ofSeconds(4);
  private static final int MAX_QUOTED_CHARACTERS = 300;
  private static final Gson GSON = new Gson();

  private final HttpClient http;
  private final URI address;
  private final String token;
  private final Duration timeout;

  /** The token may be null, where eligd asks for none. */
  public VetoClient(String url, String token) {
    this(url, token, DEFAULT_TIMEOUT);
  }

  /** The timeout is for the whole call. */
  public VetoClient(String url, String token, Duration timeout) {
    address = URI.create(url.replaceAll("/+$", "") + "/v1/check");
    boolean isHttp = "http".equals(address.getScheme()) || "https".equals(address.getScheme());
    if (!isHttp || address.getHost() == null) {
      throw new IllegalArgumentException("the URL is not http or https; give eligd's address");
    }
    if (address.getUserInfo() != null || url.contains("?") || url.contains("#")) {
      throw new IllegalArgumentException("the URL has a user, query or fragment; leave it out");
    }
    this.token = token == null ? "" : token;
    if (!this.token.matches("[ -~]*")) {
      throw new IllegalArgumentException("the token is not printable ASCII; look for a line break");
    }
    if (timeout.toMillis() <= 0) {
      throw new IllegalArgumentException("the timeout is not above zero; raise it");
    }
    this.timeout = timeout;
    http = HttpClient.newBuilder()
        .version(HttpClient.Version.HTTP_1_1)
        .followRedirects(HttpClient.Redirect.NEVER)
        .build();
  }

  /**
   * Asks about one add. The verdict is unknown if eligd is slow or away.
   *
   * @throws VetoException if the URL, the token or the request is wrong
   */
  public Check check(String groupName, Subject subject) {
    var answer = http.sendAsync(request(groupName, subject), HttpResponse.BodyHandlers.ofString());
    try {
      // A request's own limit would not cover an answer that trickles.
      HttpResponse<String> response = answer.get(timeout.toMillis(), TimeUnit.MILLISECONDS);
      return read(response.statusCode(), response.body());
    } catch (TimeoutException error) {
      return unknown("eligd did not answer within " + timeout.toMillis() + " ms");
    } catch (InterruptedException error) {
      Thread.currentThread().interrupt();
      return unknown("the thread was interrupted");
    } catch (ExecutionException error) {
      if (isAboutCertificate(error)) {
        throw new VetoException(
            "eligd's certificate is not trusted (" + error.getCause()
                + "); check the URL and the trusted authorities");
      }
      return unknown("eligd cannot be reached: " + error.getCause());
    } finally {
      answer.cancel(true);
    }
  }

  private HttpRequest request(String groupName, Subject subject) {
    var member = Map.of("source", subject.getSource(), "id", subject.getId());
    String question = GSON.toJson(Map.of("group", groupName, "subject", member));
    var request = HttpRequest.newBuilder(address)
        .header("Content-Type", "application/json")
        .POST(HttpRequest.BodyPublishers.ofString(question));
    if (!token.isEmpty()) {
      request.header("Authorization", "Bearer " + token);
    }
    return request.build();
  }

  private static Check read(int status, String body) {
    int length = Math.min(body.length(), MAX_QUOTED_CHARACTERS);
    String quoted = (status + " " + body.substring(0, length)).strip();
    if (status >= 500 || status == 408 || status == 429) {
      return unknown("eligd cannot answer now: " + quoted);
    }
    if (status == 401 || status == 403) {
      throw new VetoException(
          "eligd refused the token (" + quoted + "); give one with the role check");
    }
    if (status != 200) {
      throw new VetoException("the check was refused (" + quoted + "); mend the URL or request");
    }
    String foreign = "the answer is not eligd's (" + quoted + "); check the URL";
    Check check;
    try {
      // Gson finds a verdict by its toString, and gives null for one that it does not know.
      check = GSON.fromJson(body, Check.class);
    } catch (JsonParseException error) {
      throw new VetoException(foreign);
    }
    if (check == null || check.verdict() == null || check.reasons() == null) {
      throw new VetoException(foreign);
    }
    String cause = check.cause() == null ? "" : check.cause();
    return new Check(check.verdict(), Collections.unmodifiableList(check.reasons()), cause);
  }

  private static boolean isAboutCertificate(Throwable error) {
    for (Throwable cause = error; cause != null; cause = cause.getCause()) {
      if (cause instanceof CertificateException) {
        return true;
      }
    }
    return false;
  }

  private static Check unknown(String cause) {
    return new Check(Verdict.UNKNOWN, List.of(), cause);
  }
}
