import type { LogRecord } from 'millrace';
import type { KafkaEvent } from 'millrace/lambda';

const base64 = (bytes: Uint8Array | null) => (bytes === null ? undefined : Buffer.from(bytes).toString('base64'));

/** The event that Lambda makes of some partitions' records. */
export function eventOf(...parts: { topic: string; partition: number; records: readonly LogRecord[] }[]): KafkaEvent {
  const records = parts.map(({ topic, partition, records }) => [
    `${topic}-${partition}`,
    records.map(({ key, value, timestamp, offset, headers = [] }) => ({
      topic,
      partition,
      offset,
      timestamp,
      timestampType: 'CREATE_TIME',
      key: base64(key),
      value: base64(value),
      headers: headers.map((header) => ({ [header.key]: header.value && [...new Int8Array(header.value)] })),
    })),
  ]);
  return { eventSource: 'aws:kafka', bootstrapServers: '127.0.0.1:9', records: Object.fromEntries(records) };
}
