import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.ObjectReader;
import com.fasterxml.jackson.databind.ObjectWriter;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.time.Duration;
import java.util.Properties;
import org.apache.kafka.common.serialization.Serde;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.KeyValue;
import org.apache.kafka.streams.StreamsBuilder;
import org.apache.kafka.streams.kstream.Consumed;
import org.apache.kafka.streams.kstream.Grouped;
import org.apache.kafka.streams.kstream.Materialized;
import org.apache.kafka.streams.kstream.Produced;
import org.apache.kafka.streams.kstream.TimeWindows;

/** The four workloads on Apache Kafka Streams. */
public class StreamsPeer {
  public static class Payment { public long id, amount; public String currency, note; }
  public static class Customer { public String region, name, note; }
  public static class Trip { public double longitude, latitude; public long fare, tip; public String note; }
  public record Fee(long id, long fee) {}
  public record Placed(long id, long amount, String region) {}

  public static class Total {
    public long count, sum;

    Total plus(long amount) {
      count++;
      sum += amount;
      return this;
    }
  }

  static final ObjectMapper JSON = new ObjectMapper();
  static final Serde<String> TEXT = Serdes.String();

  public static void main(String[] args) throws IOException {
    JsonNode job = JSON.readTree(args[0]);
    Properties config = new Properties();
    config.put("application.id", job.get("id").asText());
    config.put("bootstrap.servers", job.get("broker").asText());
    config.put("state.dir", job.get("stateDir").asText());
    config.put("processing.guarantee", job.get("guarantee").asText());
    config.put("commit.interval.ms", job.get("commitMs").asText());
    config.put("statestore.cache.max.bytes", job.get("cacheBytes").asText());
    config.put("topology.optimization", "all");
    config.put("producer.batch.size", "200000");

    StreamsBuilder builder = new StreamsBuilder();
    describe(builder, job);
    KafkaStreams streams = new KafkaStreams(builder.build(config), config);
    streams.setUncaughtExceptionHandler(error -> {
      error.printStackTrace();
      Runtime.getRuntime().halt(1);
      return null;
    });
    Runtime.getRuntime().addShutdownHook(new Thread(streams::close));
    streams.start();
  }

  static void describe(StreamsBuilder builder, JsonNode job) {
    String input = job.get("input").asText();
    String output = job.get("output").asText();
    switch (job.get("workload").asText()) {
      case "filter" -> builder.stream(input, Consumed.with(TEXT, json(Payment.class)))
          .filter((key, payment) -> payment.amount >= 50_000)
          .mapValues(payment -> new Fee(payment.id, payment.amount % 1000))
          .to(output, Produced.with(TEXT, json(Fee.class)));
      case "count" -> builder.stream(input, Consumed.with(TEXT, json(Payment.class)))
          .groupByKey()
          .aggregate(Total::new, (key, payment, total) -> total.plus(payment.amount), Materialized.with(TEXT, json(Total.class)))
          .toStream()
          .to(output, Produced.with(TEXT, json(Total.class)));
      case "taxi" -> builder.stream(input, Consumed.with(TEXT, json(Trip.class)))
          .map((key, trip) -> KeyValue.pair(cellOf(trip), trip.fare + trip.tip))
          .groupByKey(Grouped.with("by-cell", TEXT, Serdes.Long()))
          .windowedBy(TimeWindows.ofSizeAndGrace(Duration.ofMinutes(15), Duration.ofDays(1)))
          .aggregate(Total::new, (cell, cents, total) -> total.plus(cents), Materialized.with(TEXT, json(Total.class)))
          .toStream((windowed, total) -> windowed.key() + "@" + windowed.window().start())
          .to(output, Produced.with(TEXT, json(Total.class)));
      case "join" -> builder.stream(input, Consumed.with(TEXT, json(Payment.class)))
          .join(
              builder.table(job.get("table").asText(), Consumed.with(TEXT, json(Customer.class))),
              (payment, customer) -> new Placed(payment.id, payment.amount, customer.region))
          .to(output, Produced.with(TEXT, json(Placed.class)));
      default -> throw new IllegalArgumentException("There is no workload " + job.get("workload"));
    }
  }

  static String cellOf(Trip trip) {
    int east = (int) Math.floor((trip.longitude + 74.913585) / 0.005986 + 1.5);
    int south = (int) Math.floor((41.474937 - trip.latitude) / 0.004491556 + 1.5);
    return east + "." + south;
  }

  static <T> Serde<T> json(Class<T> type) {
    ObjectReader reader = JSON.readerFor(type);
    ObjectWriter writer = JSON.writerFor(type);
    return Serdes.serdeFrom(
        (topic, value) -> {
          try {
            return value == null ? null : writer.writeValueAsBytes(value);
          } catch (IOException error) {
            throw new UncheckedIOException(error);
          }
        },
        (topic, bytes) -> {
          try {
            return bytes == null ? null : reader.<T>readValue(bytes);
          } catch (IOException error) {
            throw new UncheckedIOException(error);
          }
        });
  }
}
