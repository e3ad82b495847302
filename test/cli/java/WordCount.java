import java.time.Duration;
import java.util.*;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.locks.LockSupport;
import org.apache.kafka.streams.*;
import org.apache.kafka.streams.kstream.*;

/** Begins word counts, and stops each part of the way. Arguments: brokers, folder prefix, input, words, then id=guarantee. */
public class WordCount {
  public static void main(String[] args) throws Exception {
    List<Thread> apps = new ArrayList<>();
    for (String app : Arrays.copyOfRange(args, 4, args.length)) {
      String id = app.split("=")[0];
      var config = new Properties();
      config.put("bootstrap.servers", args[0]);
      // Kafka Streams fails when another app makes its folder between its check and its mkdirs.
      config.put("state.dir", args[1] + "-" + id);
      config.put("application.id", id);
      config.put("processing.guarantee", app.split("=")[1]);
      config.put("default.key.serde", "org.apache.kafka.common.serialization.Serdes$StringSerde");
      config.put("default.value.serde", "org.apache.kafka.common.serialization.Serdes$StringSerde");
      config.put("max.poll.records", 10);
      config.put("commit.interval.ms", 100);
      apps.add(new Thread(() -> begin(config, args[2], Integer.parseInt(args[3]))));
    }
    Thread.setDefaultUncaughtExceptionHandler(
        (thread, error) -> {
          error.printStackTrace();
          System.exit(1);
        });
    for (Thread app : apps) app.start();
    for (Thread app : apps) app.join();
    System.exit(0);
  }

  static void begin(Properties config, String input, int words) {
    var counted = new CountDownLatch(words);
    var builder = new StreamsBuilder();
    var byWord =
        builder.<String, String>stream(input)
            .flatMapValues(line -> List.of(line.split(" ")))
            .selectKey((key, word) -> word)
            .repartition(Repartitioned.as("by-word"))
            .peek(
                (word, value) -> {
                  counted.countDown();
                  // From here on it is slow, so that words are left in the repartition topic.
                  if (counted.getCount() == 0) LockSupport.parkNanos(10_000_000);
                })
            .groupByKey();
    var day = Duration.ofDays(1);
    byWord.count(Materialized.as("all-words"));
    byWord.windowedBy(TimeWindows.ofSizeAndGrace(Duration.ofMinutes(1), day)).count(Materialized.as("minutes"));
    byWord.windowedBy(SessionWindows.ofInactivityGapAndGrace(Duration.ofSeconds(20), day)).count(Materialized.as("bursts"));
    try (var streams = new KafkaStreams(builder.build(), config)) {
      streams.setUncaughtExceptionHandler(
          error -> {
            error.printStackTrace();
            Runtime.getRuntime().halt(1);
            return null;
          });
      streams.start();
      counted.await();
    } catch (InterruptedException error) {
      throw new IllegalStateException(error);
    }
  }
}
