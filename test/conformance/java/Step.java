import com.fasterxml.jackson.databind.JsonNode;
import java.time.Duration;

/** One step of a recipe, as recipe.ts has parsed it. */
record Step(JsonNode json) {
  boolean has(String option) {
    return json.has(option);
  }

  String text(String option) {
    return has(option) ? json.get(option).asText() : null;
  }

  long number(String option) {
    return json.path(option).asLong();
  }

  Duration time(String option) {
    return Duration.ofMillis(number(option));
  }

  String op() {
    return text("op");
  }

  String arg() {
    return text("arg");
  }
}
