package eligd.grouper;

import edu.internet2.middleware.grouper.Member;
import edu.internet2.middleware.grouper.Membership;
import edu.internet2.middleware.grouper.hooks.MembershipHooks;
import edu.internet2.middleware.grouper.hooks.beans.HooksContext;
import edu.internet2.middleware.grouper.hooks.beans.HooksMembershipChangeBean;
import edu.internet2.middleware.grouper.hooks.logic.HookVeto;
import edu.internet2.middleware.grouper.misc.GrouperStartup;
import edu.internet2.middleware.grouper.util.GrouperUtil;
import java.util.List;
import org.apache.commons.logging.Log;

/**
 * Has Grouper ask eligd before it adds a member to a group. List it in
 * {@code hooks.membership.class}.
 *
 * <p>Whatever goes wrong, the add is allowed: eligd removes an ineligible member later.
 */
public final class VetoHook extends MembershipHooks {
  private static final Log LOG = GrouperUtil.getLog(VetoHook.class);
  private static final Checker CHECKER = new Checker();

  public VetoHook() {}

  @Override
  public void membershipPreAddMember(HooksContext context, HooksMembershipChangeBean change) {
    Membership membership = change.getMembership();
    HookVeto veto = null;
    try {
      if (isJudged(membership)) {
        veto = vetoOf(membership);
      }
    } catch (Checker.NoAnswer failure) {
      LOG.warn("allowed " + describe(membership) + " unchecked: " + failure.getMessage());
    } catch (RuntimeException failure) {
      LOG.error("allowed " + describe(membership) + " unchecked", failure);
    }
    if (veto != null) {
      throw veto;
    }
  }

  /** Grouper also calls the hook for privileges and nestings, and while it starts. */
  private static boolean isJudged(Membership membership) {
    return GrouperStartup.isFinishedStartupSuccessfully()
        && membership.getOwnerGroupId() != null
        && "members".equals(membership.getListName())
        && !"g:gsa".equals(membership.getMember().getSubjectSourceId());
  }

  /** Null if the add is allowed. */
  private static HookVeto vetoOf(Membership membership) throws Checker.NoAnswer {
    Member member = membership.getMember();
    String group = membership.getOwnerGroupId();
    List<Reason> reasons = CHECKER.check(group, member.getSubjectSourceId(), member.getSubjectId());
    if (reasons.isEmpty() || Tables.isLoaders(group, membership.getGroupName())) {
      return null;
    }
    // eligd hears of a hire only when Grouper's jobs have run, so Grouper has the last word.
    Memberships memberships = Memberships.afterJoining(member.getId(), group);
    for (Reason reason : reasons) {
      Population population = reason.population();
      if (population == null || (Tables.exists(population) && !memberships.isIn(population))) {
        // Grouper's pages may show the text as HTML.
        String text = reason.text().replace("<", "&lt;").replace(">", "&gt;");
        return new HookVeto("veto.eligd." + reason.requirement(), text);
      }
    }
    return null;
  }

  private static String describe(Membership membership) {
    return "the member " + membership.getMemberUuid() + " into the group "
        + membership.getOwnerGroupId();
  }
}
