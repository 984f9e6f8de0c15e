import com.fasterxml.jackson.databind.ObjectMapper;
import edu.internet2.middleware.grouper.GrouperSession;
import edu.internet2.middleware.grouper.j2ee.CommonServletContainerInitializer;
import edu.internet2.middleware.grouper.misc.GrouperStartup;
import groovy.lang.GroovyShell;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.nio.charset.StandardCharsets;
import java.util.Collections;
import org.apache.catalina.LifecycleException;
import org.apache.catalina.startup.Tomcat;
import org.codehaus.groovy.control.CompilerConfiguration;
import org.codehaus.groovy.control.customizers.ImportCustomizer;

/**
 * Runs Grouper's core and web services on a free loopback port, until standard input ends.
 *
 * <p>Each line of input is a Groovy script, which runs as Grouper's root subject. It may call the
 * methods of {@link Verbs}, {@link Jobs} and {@link Settings} by their names alone, and is answered
 * with one line of JSON.
 */
public final class Server {
  private Server() {}

  public static void main(String[] arguments) {
    PrintStream answers = System.out;
    System.setOut(System.err);
    try {
      GrouperStartup.startup();
      answers.println(startWebServices());
      answerScripts(answers);
    } catch (IOException | LifecycleException | RuntimeException failure) {
      failure.printStackTrace();
    } finally {
      // Grouper's own threads would keep the process alive.
      Runtime.getRuntime().halt(0);
    }
  }

  /** Returns the port. */
  private static int startWebServices() throws LifecycleException {
    Tomcat web = new Tomcat();
    web.setPort(0);
    web.getConnector().setProperty("address", "127.0.0.1");
    var context = web.addContext("/grouper-ws", null);
    context.addServletContainerInitializer(new CommonServletContainerInitializer(), null);
    context.getPipeline().addValve(new Door());
    web.start();
    return web.getConnector().getLocalPort();
  }

  private static void answerScripts(PrintStream answers) throws IOException {
    var imports = new ImportCustomizer().addStaticStars("Verbs", "Jobs", "Settings");
    var shell = new GroovyShell(new CompilerConfiguration().addCompilationCustomizers(imports));
    var json = new ObjectMapper();
    var input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    for (String script = input.readLine(); script != null; script = input.readLine()) {
      GrouperSession root = GrouperSession.startRootSession();
      String answer;
      try {
        answer = json.writeValueAsString(Collections.singletonMap("value", shell.evaluate(script)));
      } catch (Exception | AssertionError failure) {
        StringWriter trace = new StringWriter();
        failure.printStackTrace(new PrintWriter(trace));
        answer = json.writeValueAsString(Collections.singletonMap("failure", trace.toString()));
      }
      GrouperSession.stopQuietly(root);
      answers.println(answer);
    }
  }
}
