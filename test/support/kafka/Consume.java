import java.time.Duration;
import java.util.*;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.ByteArrayDeserializer;

/** Prints what a read_committed consumer sees in topics, from their start to where they end now. */
public class Consume {
  public static void main(String[] args) throws Exception {
    Map<String, Object> config =
        Map.of("bootstrap.servers", args[0], "isolation.level", "read_committed", "fetch.max.wait.ms", 20);
    var output = new StringBuilder();
    try (var consumer = new KafkaConsumer<>(config, new ByteArrayDeserializer(), new ByteArrayDeserializer())) {
      List<TopicPartition> partitions = new ArrayList<>();
      for (String topic : Arrays.copyOfRange(args, 1, args.length)) {
        var found = consumer.partitionsFor(topic);
        if (found.isEmpty()) throw new IllegalArgumentException("There is no topic " + topic);
        for (var info : found) partitions.add(new TopicPartition(topic, info.partition()));
      }
      consumer.assign(partitions);
      consumer.seekToBeginning(partitions);
      var ends = consumer.endOffsets(partitions);
      while (partitions.stream().anyMatch(partition -> consumer.position(partition) < ends.get(partition))) {
        for (var record : consumer.poll(Duration.ofMillis(100))) {
          output.append(record.topic() + " " + record.partition() + " " + record.offset() + " " + record.timestamp());
          output.append(word(record.key())).append(word(record.value()));
          for (var header : record.headers()) {
            output.append(word(header.key().getBytes("UTF-8"))).append(word(header.value()));
          }
          output.append("\n");
        }
      }
    }
    System.out.print(output);
  }

  static String word(byte[] bytes) {
    return bytes == null ? " -" : " " + Base64.getEncoder().encodeToString(bytes);
  }
}
