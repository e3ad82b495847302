import java.io.BufferedReader;
import java.io.InputStreamReader;
import org.apache.kafka.tools.StreamsResetter;

/** Runs kafka-streams-application-reset once for each line of arguments, which tabs divide. */
public class ResetTool {
  public static void main(String[] args) {
    for (String line : new BufferedReader(new InputStreamReader(System.in)).lines().toList()) {
      if (new StreamsResetter().execute(line.split("\t")) != 0) System.exit(1);
    }
    System.exit(0);
  }
}
