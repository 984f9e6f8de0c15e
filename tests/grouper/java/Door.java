import java.io.IOException;
import java.util.concurrent.atomic.AtomicInteger;
import javax.servlet.ServletException;
import org.apache.catalina.connector.Request;
import org.apache.catalina.connector.Response;
import org.apache.catalina.valves.ValveBase;

/** Stands before the web services. It counts the calls, and can turn them away as a proxy would. */
public final class Door extends ValveBase {
  public static final AtomicInteger CALLS = new AtomicInteger();

  private static volatile boolean isClosed;
  private static volatile Oracle oracle;

  /** Returns once no call that an oracle watches is under way. */
  public static synchronized void close() {
    isClosed = true;
  }

  public static void open() {
    isClosed = false;
  }

  /** Has calls made one at a time, with each shown to this oracle. Null ends that. */
  public static void watchWith(Oracle watching) {
    oracle = watching;
  }

  @Override
  public void invoke(Request request, Response response) throws IOException, ServletException {
    Oracle watching = oracle;
    if (watching == null) {
      pass(request, response);
      return;
    }
    synchronized (Door.class) {
      if (isClosed) {
        pass(request, response);
        return;
      }
      watching.noteViolations();
      var before = Oracle.directMemberships();
      pass(request, response);
      watching.judgeRemovals(before, Oracle.directMemberships());
    }
  }

  private void pass(Request request, Response response) throws IOException, ServletException {
    if (isClosed) {
      response.sendError(503);
      return;
    }
    CALLS.incrementAndGet();
    getNext().invoke(request, response);
  }
}
