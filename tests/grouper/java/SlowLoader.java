import edu.internet2.middleware.grouper.GrouperSession;
import edu.internet2.middleware.grouper.hooks.MembershipHooks;
import edu.internet2.middleware.grouper.hooks.beans.HooksContext;
import edu.internet2.middleware.grouper.hooks.beans.HooksMembershipChangeBean;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicReference;

/** Runs a real loader on a thread of its own, and holds it up after its first add. */
public final class SlowLoader {
  private static final AtomicReference<SlowLoader> STARTING = new AtomicReference<>();

  private final Semaphore hasAdded = new Semaphore(0);
  private final Semaphore mayGoOn = new Semaphore(0);
  private Thread thread;

  /** The hook that does the holding up. */
  public static final class Brake extends MembershipHooks {
    @Override
    public void membershipPostCommitAddMember(HooksContext context, HooksMembershipChangeBean add) {
      if (!"members".equals(add.getMembership().getListName())) {
        return;
      }
      SlowLoader loader = STARTING.getAndSet(null);
      if (loader != null) {
        loader.hasAdded.release();
        loader.mayGoOn.acquireUninterruptibly();
      }
    }
  }

  /** Returns once the loader of this group has added a member. */
  public static SlowLoader start(String name) throws InterruptedException {
    SlowLoader loader = new SlowLoader();
    STARTING.set(loader);
    loader.thread = new Thread(() -> {
      GrouperSession.startRootSession();
      Jobs.runLoader(name);
    });
    loader.thread.start();
    if (!loader.hasAdded.tryAcquire(60, TimeUnit.SECONDS)) {
      STARTING.set(null);
      throw new IllegalStateException("the loader has added nobody");
    }
    return loader;
  }

  public void finish() throws InterruptedException {
    mayGoOn.release();
    thread.join();
  }
}
