// Hand-written processors. Their twins are in java/Processors.java.
import {
  type KStream,
  type Processor,
  type ProcessorContext,
  type ProcessorRecord,
  type StoreDefinition,
  serdes,
  stores,
  Topology,
  type Window,
} from 'millrace';
import { passes, pick, show } from './functions.js';
import type { Step } from './recipe.js';

type Text = string | null;
type Context = ProcessorContext<Text, Text>;
type Keyed = ProcessorRecord<string, Text>;
type TextStore = ReturnType<typeof stores.keyValue<string, string>>;

const TEXT = { key: serdes.string, value: serdes.string };

const list = (rows: { key: string; value: string; window?: Window }[]) =>
  rows.map((row) => `${row.window ? show(row) : row.key}=${row.value}`).join();
const version = (found: { value: string; timestamp: number } | null) => found && `${found.value}@${found.timestamp}`;

function answering(context: Context, answer: (record: Keyed) => Promise<string>): Processor<Text, Text> {
  return {
    async process(record) {
      context.forward({ ...record, value: record.key === null ? null : await answer(record as Keyed) });
    },
  };
}

export function addProcessor(stream: KStream<Text, Text>, step: Step): unknown {
  const { name = '', size = 0, retention = 0, history = 0 } = step;
  const using = <S>(store: StoreDefinition<S>, answer: (store: S, record: Keyed) => Promise<string>) =>
    stream.process<Text, Text>((context) => answering(context, (record) => answer(context.store(store), record)), {
      stores: [store],
    });
  switch (step.arg) {
    case 'metadata':
      return stream.processValues((context) => ({
        process() {
          const at = context.recordMetadata();
          context.forward({ value: `${at?.topic}:${at?.partition}:${at?.offset}:${context.currentStreamTime()}` });
        },
      }));
    case 'headers':
      return stream.process((context) => ({
        process({ key, value, timestamp, headers }) {
          const added = { key: 'n', value: value === null ? null : new TextEncoder().encode(value) };
          context.forward({ key, value, timestamp: timestamp + pick(value, 3), headers: [...headers, added] });
        },
      }));
    case 'window':
      return using(
        stores.window(name, { ...TEXT, size, retention, retainDuplicates: step.duplicates }),
        async (store, { key, value, timestamp }) => {
          store.put(key, value, timestamp);
          return list(await store.fetch(key, Math.max(0, timestamp - size), timestamp + size));
        },
      );
    case 'session':
      return using(stores.session(name, { ...TEXT, retention }), async (store, { key, value, timestamp }) => {
        store.put(key, value, { start: timestamp, end: timestamp + pick(value, 2) * size });
        return list(await store.fetch(key, Math.max(0, timestamp - size), timestamp + size));
      });
    case 'versioned':
      return using(stores.versioned(name, { ...TEXT, history }), async (store, { key, value, timestamp }) => {
        store.put(key, value, timestamp);
        return `${version(await store.get(key))};${version(await store.get(key, Math.max(0, timestamp - size)))}`;
      });
    default: {
      const store = stores.keyValue(name, TEXT);
      return stream.process<Text, Text>((context) => keyValue(context, store, step), { stores: [store] });
    }
  }
}

function keyValue(context: Context, definition: TextStore, step: Step): Processor<Text, Text> {
  const store = context.store(definition);
  for (const key of ['every', 'also'] as const) {
    const interval = step[key];
    if (interval === undefined) continue;
    context.schedule(interval, step.wall ? 'wallClock' : 'streamTime', async () =>
      context.forward({ key, value: list(await store.range()) }),
    );
  }
  return answering(context, async ({ key, value }) => {
    let before = await store.get(key);
    if (value === null) store.delete(key);
    else if (passes(key, value)) store.put(key, value);
    else before = await store.putIfAbsent(`${key}b`, value);
    const query = [{ from: 'a', to: key }, { reverse: true }, { prefix: key }][pick(value, 3)];
    return `${before};${list(await store.range(query))}`;
  });
}

export function wired(step: Step): Topology {
  const [rates, seen] = [stores.keyValue('rates', TEXT), stores.keyValue('seen', TEXT)];
  const route = (context: Context): Processor<Text, Text> => ({
    async process({ key, value }) {
      if (key === null) return;
      const result = { key, value: `${await context.store(rates).get(key)};${await context.store(seen).get(key)}` };
      context.forward(result, passes(key, value) ? undefined : 'other');
    },
  });
  return new Topology()
    .addSource('source', 'a', TEXT)
    .addProcessor('route', route, 'source')
    .addProcessor('keep', (context: Context) => keyValue(context, seen, step), 'route')
    .addSink('other', 'other', 'route', TEXT)
    .addSink('out', 'out', 'keep', TEXT)
    .addStateStore(seen, ['route', 'keep'])
    .addGlobalStore(rates, { topic: 'b' });
}
