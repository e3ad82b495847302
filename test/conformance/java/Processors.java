import java.nio.charset.StandardCharsets;
import java.util.*;
import java.util.function.*;
import org.apache.kafka.common.header.internals.RecordHeaders;
import org.apache.kafka.common.serialization.*;
import org.apache.kafka.streams.*;
import org.apache.kafka.streams.kstream.*;
import org.apache.kafka.streams.kstream.internals.SessionWindow;
import org.apache.kafka.streams.processor.PunctuationType;
import org.apache.kafka.streams.processor.api.*;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.*;

/** Hand-written processors, over Kafka Streams' persistent stores. Their twins are in processors.ts. */
@SuppressWarnings({"unchecked", "rawtypes"})
final class Processors {
  private static final Serde<String> TEXT = Serdes.String();

  private interface Body extends Function<ProcessorContext<String, String>, Consumer<Record<String, String>>> {}

  private static <K, V> ProcessorSupplier<String, String, K, V> supplier(Body body) {
    return () -> new Processor<>() {
      private Consumer<Record<String, String>> each;

      public void init(ProcessorContext<K, V> context) {
        each = body.apply((ProcessorContext) context);
      }

      public void process(Record<String, String> record) {
        each.accept(record);
      }
    };
  }

  static KStream add(StreamsBuilder builder, KStream stream, Step step) {
    String name = step.text("name");
    if (step.arg().equals("metadata")) return stream.processValues(Processors::metadata);
    if (step.arg().equals("headers")) return stream.process(supplier(Processors::headers));
    builder.addStateStore(store(step));
    return stream.process(supplier(switch (step.arg()) {
      case "keyValue" -> context -> keyValue(context, step);
      case "window" -> context -> answering(context, record -> window(context.getStateStore(name), record, step));
      case "session" -> context -> answering(context, record -> session(context.getStateStore(name), record, step));
      default -> context -> answering(context, record -> versioned(context.getStateStore(name), record, step));
    }), name);
  }

  private static StoreBuilder<?> store(Step step) {
    String name = step.text("name");
    return switch (step.arg()) {
      case "window" -> Stores.windowStoreBuilder(
          Stores.persistentWindowStore(name, step.time("retention"), step.time("size"), step.has("duplicates")), TEXT, TEXT);
      case "session" -> Stores.sessionStoreBuilder(Stores.persistentSessionStore(name, step.time("retention")), TEXT, TEXT);
      case "versioned" -> Stores.versionedKeyValueStoreBuilder(
          Stores.persistentVersionedKeyValueStore(name, step.time("history")), TEXT, TEXT);
      default -> Stores.keyValueStoreBuilder(Stores.inMemoryKeyValueStore(name), TEXT, TEXT);
    };
  }

  private static Consumer<Record<String, String>> answering(
      ProcessorContext<String, String> context, Function<Record<String, String>, String> answer) {
    return record -> context.forward(record.withValue(record.key() == null ? null : answer.apply(record)));
  }

  private static String list(KeyValueIterator<?, ?> rows) {
    try (rows) {
      List<String> all = new ArrayList<>();
      rows.forEachRemaining(row -> all.add(Functions.show(row.key) + "=" + row.value));
      return String.join(",", all);
    }
  }

  private static Consumer<Record<String, String>> keyValue(ProcessorContext<String, String> context, Step step) {
    KeyValueStore<String, String> store = context.getStateStore(step.text("name"));
    PunctuationType clock = step.has("wall") ? PunctuationType.WALL_CLOCK_TIME : PunctuationType.STREAM_TIME;
    for (String interval : List.of("every", "also")) {
      if (!step.has(interval)) continue;
      context.schedule(step.time(interval), clock, time -> context.forward(new Record<>(interval, list(store.all()), time)));
    }
    return answering(context, record -> {
      String key = record.key(), before = store.get(key);
      if (record.value() == null) store.delete(key);
      else if (Functions.passes(key, record.value())) store.put(key, record.value());
      else before = store.putIfAbsent(key + "b", record.value());
      return before + ";" + list(switch (Functions.pick(record.value(), 3)) {
        case 0 -> store.range("a", key);
        case 1 -> store.reverseAll();
        default -> store.prefixScan(key, new StringSerializer());
      });
    });
  }

  private static String window(WindowStore<String, String> store, Record<String, String> record, Step step) {
    long time = record.timestamp(), from = Math.max(0, time - step.number("size"));
    store.put(record.key(), record.value(), time);
    return list(store.fetch(record.key(), record.key(), from, time + step.number("size")));
  }

  private static String session(SessionStore<String, String> store, Record<String, String> record, Step step) {
    long time = record.timestamp(), size = step.number("size");
    store.put(new Windowed<>(record.key(), new SessionWindow(time, time + Functions.pick(record.value(), 2) * size)), record.value());
    return list(store.findSessions(record.key(), Math.max(0, time - size), time + size));
  }

  private static String versioned(VersionedKeyValueStore<String, String> store, Record<String, String> record, Step step) {
    store.put(record.key(), record.value(), record.timestamp());
    long asOf = Math.max(0, record.timestamp() - step.number("size"));
    return version(store.get(record.key())) + ";" + version(store.get(record.key(), asOf));
  }

  private static String version(VersionedRecord<String> found) {
    return found == null ? "null" : found.value() + "@" + found.timestamp();
  }

  private static FixedKeyProcessor<String, String, String> metadata() {
    return new ContextualFixedKeyProcessor<>() {
      public void process(FixedKeyRecord<String, String> record) {
        RecordMetadata at = context().recordMetadata().get();
        String value = at.topic() + ":" + at.partition() + ":" + at.offset() + ":" + context().currentStreamTimeMs();
        context().forward(record.withValue(value));
      }
    };
  }

  private static Consumer<Record<String, String>> headers(ProcessorContext<String, String> context) {
    return record -> {
      RecordHeaders headers = new RecordHeaders(record.headers().toArray());
      headers.add("n", record.value() == null ? null : record.value().getBytes(StandardCharsets.UTF_8));
      context.forward(record.withHeaders(headers).withTimestamp(record.timestamp() + Functions.pick(record.value(), 3)));
    };
  }

  static Topology wired(Step step) {
    Body fill = context -> record -> {
      if (record.key() != null) context.<KeyValueStore<String, String>>getStateStore("rates").put(record.key(), record.value());
    };
    Body route = context -> record -> {
      if (record.key() == null) return;
      KeyValueStore<String, String> rates = context.getStateStore("rates"), seen = context.getStateStore("seen");
      Record<String, String> result = record.withValue(rates.get(record.key()) + ";" + seen.get(record.key()));
      if (Functions.passes(record.key(), record.value())) context.forward(result);
      else context.forward(result, "other");
    };
    return new Topology()
        .addSource("source", "a")
        .addProcessor("route", supplier(route), "source")
        .addProcessor("keep", supplier(context -> keyValue(context, step)), "route")
        .addSink("other", "other", "route")
        .addSink("out", "out", "keep")
        .addStateStore(store(step), "route", "keep")
        .addGlobalStore(
            Stores.keyValueStoreBuilder(Stores.inMemoryKeyValueStore("rates"), TEXT, TEXT).withLoggingDisabled(),
            "rates-source", TEXT.deserializer(), TEXT.deserializer(), "b", "rates", supplier(fill));
  }
}
