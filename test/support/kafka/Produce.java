import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.util.*;
import java.util.concurrent.Future;
import org.apache.kafka.clients.producer.*;
import org.apache.kafka.common.serialization.ByteArraySerializer;

/** Runs the producer steps on its input, one a line, and prints the partition and offset of each record. */
public class Produce {
  public static void main(String[] args) throws Exception {
    var input = new BufferedReader(new InputStreamReader(System.in));
    List<Future<RecordMetadata>> sent = new ArrayList<>();
    Producer<byte[], byte[]> producer = null;
    for (String line; (line = input.readLine()) != null; ) {
      String[] words = line.split(" ", -1);
      switch (words[0]) {
        case "open" -> producer = open(args[0], words);
        case "send" -> sent.add(producer.send(record(words)));
        case "begin" -> producer.beginTransaction();
        case "commit" -> producer.commitTransaction();
        case "abort" -> {
          producer.flush();
          producer.abortTransaction();
        }
        case "abandon" -> producer.flush();
        case "close" -> producer.close();
        default -> throw new IllegalArgumentException(line);
      }
    }
    var output = new StringBuilder();
    for (var result : sent) output.append(result.get().partition() + " " + result.get().offset() + "\n");
    System.out.print(output);
  }

  static Producer<byte[], byte[]> open(String brokers, String[] words) {
    Map<String, Object> config = new HashMap<>(Map.of("bootstrap.servers", brokers));
    for (int i = 1; i < words.length; i += 2) config.put(words[i], new String(bytes(words[i + 1])));
    var producer = new KafkaProducer<>(config, new ByteArraySerializer(), new ByteArraySerializer());
    if (config.containsKey("transactional.id")) producer.initTransactions();
    return producer;
  }

  static ProducerRecord<byte[], byte[]> record(String[] words) throws Exception {
    Integer partition = words[2].equals("-") ? null : Integer.valueOf(words[2]);
    Long timestamp = words[3].equals("-") ? null : Long.valueOf(words[3]);
    var record = new ProducerRecord<>(words[1], partition, timestamp, bytes(words[4]), bytes(words[5]));
    for (int i = 6; i < words.length; i += 2) {
      record.headers().add(new String(bytes(words[i]), "UTF-8"), bytes(words[i + 1]));
    }
    return record;
  }

  static byte[] bytes(String word) {
    return word.equals("-") ? null : Base64.getDecoder().decode(word);
  }
}
