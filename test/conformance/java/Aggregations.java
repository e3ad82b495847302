import java.util.Map;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KeyValue;
import org.apache.kafka.streams.kstream.*;

/** The steps count, reduce and aggregate, with their grouping and windows. Its twin is aggregations.ts. */
@SuppressWarnings({"unchecked", "rawtypes"})
final class Aggregations {
  private static final Grouped<String, String> TEXT = Grouped.with(Serdes.String(), Serdes.String());
  private static final Initializer<Object> INIT = () -> "^";
  private static final Reducer<Object> REDUCE = (a, v) -> Functions.add(a, "+", v);
  private static final Merger<Object, Object> MERGE = (k, a, b) -> Functions.add(a, "*", b);

  static Object apply(Object input, Step step, Map<String, Object> named) {
    Materialized stored = Recipe.stored(step);
    if (!step.op().equals("count")) stored.withValueSerde(Serdes.String());
    if (input instanceof KTable table) return ofTable(table, step, stored);
    KStream<Object, Object> stream = (KStream) input;
    KGroupedStream<Object, Object> grouped =
        step.has("regroup") ? stream.groupBy((k, v) -> Functions.keyFor(v)) : stream.groupByKey();
    if (step.has("with")) return cogroup(grouped, (KStream) named.get(step.text("with")), step, stored);
    EmitStrategy emit = step.has("final") ? EmitStrategy.onWindowClose() : EmitStrategy.onWindowUpdate();
    if (step.has("gap")) {
      SessionWindowedKStream<Object, Object> sessions = grouped.windowedBy(sessions(step)).emitStrategy(emit);
      return switch (step.op()) {
        case "count" -> sessions.count(stored);
        case "reduce" -> sessions.reduce(REDUCE, stored);
        default -> sessions.aggregate(INIT, adder(step, "+"), MERGE, stored);
      };
    }
    if (step.has("size") || step.has("difference")) {
      TimeWindowedKStream<Object, Object> windowed =
          (step.has("size") ? grouped.windowedBy(hopping(step)) : grouped.windowedBy(sliding(step))).emitStrategy(emit);
      return switch (step.op()) {
        case "count" -> windowed.count(stored);
        case "reduce" -> windowed.reduce(REDUCE, stored);
        default -> windowed.aggregate(INIT, adder(step, "+"), stored);
      };
    }
    return switch (step.op()) {
      case "count" -> grouped.count(stored);
      case "reduce" -> grouped.reduce(REDUCE, stored);
      default -> grouped.aggregate(INIT, adder(step, "+"), stored);
    };
  }

  private static Object ofTable(KTable<Object, Object> table, Step step, Materialized stored) {
    KGroupedTable<Object, Object> grouped =
        table.groupBy((k, v) -> KeyValue.pair(Functions.keyFor(v), "" + v), (Grouped) TEXT);
    return switch (step.op()) {
      case "count" -> grouped.count(stored);
      case "reduce" -> grouped.reduce(REDUCE, (a, v) -> Functions.add(a, "-", v), stored);
      default -> grouped.aggregate(INIT, adder(step, "+"), adder(step, "-"), stored);
    };
  }

  private static Object cogroup(
      KGroupedStream<Object, Object> first, KStream<Object, Object> second, Step step, Materialized stored) {
    CogroupedKStream<Object, Object> both = first.cogroup(adder(step, "+")).cogroup(second.groupByKey(Grouped.as("second")), adder(step, "/"));
    if (step.has("gap")) return both.windowedBy(sessions(step)).aggregate(INIT, MERGE, stored);
    if (step.has("size")) return both.windowedBy(hopping(step)).aggregate(INIT, stored);
    if (step.has("difference")) return both.windowedBy(sliding(step)).aggregate(INIT, stored);
    return both.aggregate(INIT, stored);
  }

  private static Aggregator<Object, Object, Object> adder(Step step, String sign) {
    return (k, v, a) -> Functions.result(step, Functions.add(a, sign, v));
  }

  private static TimeWindows hopping(Step step) {
    return TimeWindows.ofSizeAndGrace(step.time("size"), step.time("grace"))
        .advanceBy(step.time(step.has("advance") ? "advance" : "size"));
  }

  private static SlidingWindows sliding(Step step) {
    return SlidingWindows.ofTimeDifferenceAndGrace(step.time("difference"), step.time("grace"));
  }

  private static SessionWindows sessions(Step step) {
    return SessionWindows.ofInactivityGapAndGrace(step.time("gap"), step.time("grace"));
  }
}
