import java.util.*;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.*;
import org.apache.kafka.streams.kstream.*;
import org.apache.kafka.streams.processor.*;
import org.apache.kafka.streams.state.Stores;

/** Builds a recipe with Kafka Streams' DSL. Its twin is build.ts. */
@SuppressWarnings({"unchecked", "rawtypes"})
final class Recipe {
  private final StreamsBuilder builder;
  private final Map<String, Object> named = new HashMap<>();
  private Object current;

  Recipe(StreamsBuilder builder) {
    this.builder = builder;
  }

  Topology build(List<Step> steps) {
    if (steps.get(0).op().equals("wired")) return Processors.wired(steps.get(0));
    for (Step step : steps) current = apply(step);
    return builder.build();
  }

  private Object apply(Step step) {
    switch (step.op()) {
      case "stream": return builder.stream(List.of(step.arg().split(",")), consumed(step));
      case "table": return step.has("name") ? builder.table(step.arg(), stored(step)) : builder.table(step.arg());
      case "global": return builder.globalTable(step.arg(), stored(step));
      case "as": named.put(step.arg(), current); return current;
      case "from": return named.get(step.arg());
      case "count", "reduce", "aggregate": return Aggregations.apply(current, step, named);
      default:
        return current instanceof KTable table ? onTable(table, step) : onStream((KStream) current, step);
    }
  }

  private static Consumed<String, String> consumed(Step step) {
    TimestampExtractor shifted = (record, partitionTime) ->
        Math.max(partitionTime - 3, record.timestamp() - Functions.pick(record.value(), 8));
    return Consumed.with(Serdes.String(), Serdes.String()).withTimestampExtractor(step.has("extractor") ? shifted : null);
  }

  static Materialized stored(Step step) {
    if (step.has("history")) {
      return Materialized.as(Stores.persistentVersionedKeyValueStore(step.text("name"), step.time("history")));
    }
    Materialized stored = step.has("name") ? Materialized.as(step.text("name")) : Materialized.with(null, null);
    if (step.has("retention")) stored.withRetention(step.time("retention"));
    return stored.withCachingDisabled();
  }

  private Object onStream(KStream<Object, Object> stream, Step step) {
    switch (step.op()) {
      case "filter": return stream.filter(Functions::passes);
      case "filterNot": return stream.filterNot(Functions::passes);
      case "nonNull": return stream.filter((k, v) -> v != null);
      case "keyed": return stream.filter((k, v) -> k != null);
      case "map": return stream.map((k, v) -> KeyValue.pair(Functions.keyFor(v), Functions.show(k) + v));
      case "mapValues": return stream.mapValues((k, v) -> Functions.result(step, Functions.show(k) + v));
      case "selectKey": return stream.selectKey((k, v) -> Functions.keyFor(v));
      case "unwindow": return stream.selectKey((k, v) -> ((Windowed) k).key());
      case "flatMap":
        return stream.flatMap((k, v) -> some(v).stream().map(key -> KeyValue.pair(key, key + v)).toList());
      case "flatMapValues": return stream.flatMapValues(v -> some(v).stream().map(key -> key + v).toList());
      case "peek": return stream.peek((k, v) -> Functions.show(k));
      case "merge": return stream.merge((KStream) named.get(step.arg()));
      case "repartition": return stream.repartition();
      case "toTable": return step.has("name") ? stream.toTable(stored(step)) : stream.toTable();
      case "split":
        BranchedKStream<Object, Object> split = stream.split(Named.as("by-"))
            .branch(Functions::passes, Branched.as("first"))
            .branch((k, v) -> Functions.pick(v, 2) == 0, Branched.as("second"));
        named.putAll(step.has("rest") ? split.defaultBranch(Branched.as("rest")) : split.noDefaultBranch());
        return null;
      case "process": return Processors.add(builder, stream, step);
      case "join", "leftJoin", "outerJoin": return join(stream, named.get(step.arg()), step);
      case "route":
        stream.to((k, v, context) -> Functions.pick(v + "" + context.timestamp(), 2) == 0 ? "out" : "other");
        return stream;
      case "to":
        stream.map((k, v) -> KeyValue.pair(Functions.text(k), Functions.text(v))).to(step.arg());
        return stream;
      default: throw new IllegalArgumentException("A stream has no step " + step.op());
    }
  }

  private static List<String> some(Object value) {
    return Functions.KEYS.subList(0, Functions.pick(value, 4));
  }

  private Object join(KStream<Object, Object> stream, Object other, Step step) {
    ValueJoinerWithKey<Object, Object, Object, Object> joiner =
        (k, l, r) -> Functions.result(step, Functions.show(k) + ":" + l + "&" + r);
    boolean inner = step.op().equals("join");
    if (other instanceof GlobalKTable global) {
      KeyValueMapper<Object, Object, Object> key = (k, v) -> step.has("foreign") ? Functions.keyFor(v) : k;
      return inner ? stream.join(global, key, joiner) : stream.leftJoin(global, key, joiner);
    }
    if (other instanceof KTable table) {
      Joined joined = Joined.with(null, null, null, null, step.has("grace") ? step.time("grace") : null);
      return inner ? stream.join(table, joiner, joined) : stream.leftJoin(table, joiner, joined);
    }
    JoinWindows windows = JoinWindows.ofTimeDifferenceAndGrace(step.time("before"), step.time("grace"))
        .after(step.time("after"));
    KStream right = (KStream) other;
    if (inner) return stream.join(right, joiner, windows);
    return step.op().equals("leftJoin") ? stream.leftJoin(right, joiner, windows) : stream.outerJoin(right, joiner, windows);
  }

  private Object onTable(KTable<Object, Object> table, Step step) {
    ValueMapperWithKey<Object, Object, Object> mapper =
        (k, v) -> v == null ? null : Functions.result(step, Functions.show(k) + v);
    switch (step.op()) {
      case "filter": return step.has("name") ? table.filter(Functions::passes, stored(step)) : table.filter(Functions::passes);
      case "filterNot": return step.has("name") ? table.filterNot(Functions::passes, stored(step)) : table.filterNot(Functions::passes);
      case "mapValues": return step.has("name") ? table.mapValues(mapper, stored(step)) : table.mapValues(mapper);
      case "toStream": return table.toStream();
      case "to": onStream(table.toStream(), step); return table;
      case "suppress": return table.suppress((Suppressed) suppressed(step));
      case "join", "leftJoin", "outerJoin": return join(table, (KTable) named.get(step.arg()), step);
      default: throw new IllegalArgumentException("A table has no step " + step.op());
    }
  }

  private static Suppressed<?> suppressed(Step step) {
    if (!step.has("limit")) return Suppressed.untilWindowCloses(Suppressed.BufferConfig.unbounded());
    return Suppressed.untilTimeLimit(step.time("limit"), step.has("records")
        ? Suppressed.BufferConfig.maxRecords(step.number("records"))
        : Suppressed.BufferConfig.unbounded());
  }

  private Object join(KTable<Object, Object> table, KTable<Object, Object> other, Step step) {
    ValueJoiner<Object, Object, Object> joiner = (l, r) -> Functions.result(step, l + "&" + r);
    boolean inner = step.op().equals("join");
    if (step.has("foreign")) {
      java.util.function.Function<Object, Object> key = Functions::keyFor;
      if (!step.has("name")) return inner ? table.join(other, key, joiner) : table.leftJoin(other, key, joiner);
      return inner ? table.join(other, key, joiner, stored(step)) : table.leftJoin(other, key, joiner, stored(step));
    }
    if (!step.has("name")) {
      if (inner) return table.join(other, joiner);
      return step.op().equals("leftJoin") ? table.leftJoin(other, joiner) : table.outerJoin(other, joiner);
    }
    if (inner) return table.join(other, joiner, stored(step));
    return step.op().equals("leftJoin")
        ? table.leftJoin(other, joiner, stored(step))
        : table.outerJoin(other, joiner, stored(step));
  }
}
