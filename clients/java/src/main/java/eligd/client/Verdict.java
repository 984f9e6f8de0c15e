package eligd.client;

import java.util.Locale;

/** Whether a subject may be added to a group. */
public enum Verdict {
  ALLOWED,
  VETOED,
  /** It is safe to go ahead: eligd removes an ineligible member once it can tell. */
  UNKNOWN;

  /** The verdict as eligd writes it. */
  @Override
  public String toString() {
    return name().toLowerCase(Locale.ROOT);
  }
}
