import java.util.List;
import org.apache.kafka.streams.kstream.Windowed;

/** The user functions of every topology. Their twins are in functions.ts. */
final class Functions {
  static final List<String> KEYS = List.of("a", "ab", "b", "\u00e9");

  static String show(Object value) {
    return value instanceof Windowed<?> w ? w.key() + "@" + w.window().start() + "-" + w.window().end() : "" + value;
  }

  static String text(Object value) {
    return value == null ? null : show(value);
  }

  static int pick(Object value, int choices) {
    return Math.floorMod(show(value).hashCode(), choices);
  }

  static boolean passes(Object key, Object value) {
    return pick(show(key) + value, 3) != 0;
  }

  static String keyFor(Object value) {
    int index = pick(value, KEYS.size() + 1);
    return index < KEYS.size() ? KEYS.get(index) : null;
  }

  static String add(Object aggregate, String sign, Object value) {
    String all = aggregate + sign + value;
    return all.substring(Math.max(0, all.length() - 9)) + pick(all, 10);
  }

  static String result(Step step, String value) {
    return step.has("nulls") && pick(value, 4) == 0 ? null : value;
  }
}
