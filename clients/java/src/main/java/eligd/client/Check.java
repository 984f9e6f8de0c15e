package eligd.client;

import java.util.List;

/** The veto's answer. The reasons explain a veto, and the cause an unknown verdict. */
public record Check(Verdict verdict, List<Reason> reasons, String cause) {}
