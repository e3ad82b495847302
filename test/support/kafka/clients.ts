import { fileURLToPath } from 'node:url';
import type { Header, LogRecord, TopicPartition } from '../../../core/ports/log.js';
import { runJava } from './java.js';

type Field = Uint8Array | string | null;

export interface JavaRecord {
  readonly topic: string;
  readonly key: Field;
  readonly value: Field;
  /** Java's partitioner picks one when this is absent. */
  readonly partition?: number;
  readonly timestamp?: number;
  readonly headers?: readonly { key: string; value: Field }[];
}

/** The life of one Java producer. With a `transactional.id`, each transaction lies between `begin` and its end. */
export interface JavaProducer {
  readonly config?: Record<string, string | number>;
  /** `abandon`, as the last step, leaves the transaction open, as a crash would. */
  readonly steps: readonly (JavaRecord | 'begin' | 'commit' | 'abort' | 'abandon')[];
}

/** The address of each broker that the tests run against. */
export function brokers(): string[] {
  const addresses = process.env.KAFKA_BOOTSTRAP_SERVERS;
  if (!addresses) throw new Error('There is no broker: run this file with "npm run test:kafka".');
  return addresses.split(',').map((address) => address.trim());
}

const source = (name: string) => fileURLToPath(new URL(name, import.meta.url));
const word = (field: Field) => (field === null ? '-' : Buffer.from(field).toString('base64'));
const bytes = (text: string) => (text === '-' ? null : new Uint8Array(Buffer.from(text, 'base64')));
const rows = (output: string) => (output.match(/.+/g) ?? []).map((line) => line.split(' '));

function stepWords(step: JavaProducer['steps'][number]) {
  if (typeof step === 'string') return [step];
  const { topic, partition = '-', timestamp = '-', key, value, headers = [] } = step;
  const fields = [key, value, ...headers.flatMap((header) => [header.key, header.value])];
  return ['send', topic, partition, timestamp, ...fields.map(word)];
}

/** Runs Java producers one after another in one JVM, and gives the place of each record that they sent. */
export async function javaProduce(producers: readonly JavaProducer[], servers = brokers()) {
  const lines = producers.flatMap(({ config = {}, steps }) => [
    ['open', ...Object.entries(config).flatMap(([key, value]) => [key, word(`${value}`)])],
    ...steps.map(stepWords),
    ...(steps.at(-1) === 'abandon' ? [] : [['close']]),
  ]);
  const input = lines.map((words) => `${words.join(' ')}\n`).join('');
  const output = await runJava(source('Produce.java'), [servers.join()], { input });
  return rows(output).map(([partition, offset]) => ({ partition: Number(partition), offset: Number(offset) }));
}

/** All that a read_committed Java consumer sees in these topics, in order within each partition. */
export async function javaConsume(topics: readonly string[], servers = brokers()) {
  const output = await runJava(source('Consume.java'), [servers.join(), ...topics]);
  return rows(output).map(([topic, partition, offset, timestamp, ...words]): LogRecord & TopicPartition => {
    const [key, value, ...rest] = words.map(bytes);
    const headers: Header[] = [];
    for (let i = 0; i < rest.length; i += 2) headers.push({ key: `${Buffer.from(rest[i] ?? [])}`, value: rest[i + 1] });
    const place = { topic, partition: Number(partition), offset: Number(offset) };
    return { ...place, timestamp: Number(timestamp), key, value, ...(headers.length > 0 && { headers }) };
  });
}
