import fc from 'fast-check';
import { type KGroupedStream, type KTable, type StreamsBuilder, serdes, windows } from 'millrace';
import { describe, expect, test, vi } from 'vitest';
import { Batches, drive, type Input, numbers, records, text } from './kit.js';

const push = (_: unknown, value: number, list: number[]) => {
  list.push(value);
  return list;
};
const lists = (builder: StreamsBuilder, add = push) =>
  builder
    .stream('in', numbers)
    .groupByKey()
    .aggregate((): number[] => [], add, { name: 'lists' });
const listsOut = (builder: StreamsBuilder) => lists(builder).toStream().to('out');
const ofKey = (key: string, ...all: number[]) => all.map((value): Input => [key, value]);

test("a commit holds one update and one change for each key, in the order of the keys' last updates", async () => {
  const task = new Batches(listsOut);
  expect(await task.run([...ofKey('a', 1), ...ofKey('b', 2), ...ofKey('a', 3)])).toEqual([[2], [1, 3]]);
  expect(task.last?.changes[0].changes.map(({ key }) => key)).toEqual(['a', 'b']);
  expect(await task.run([])).toEqual([]);
});

test('a batch reads its keys at once, and remembers those that are absent', async () => {
  const task = new Batches((builder) => builder.stream('in').leftJoin(builder.table('rows'), String).to('out'));
  const batch = Array.from({ length: 500 }, (_, index): Input => [`k${index % 100}`, 1]);
  await task.run(batch);
  await task.run(batch);
  expect(task.reads).toEqual([100]);
});

describe('an aggregator that changes its argument', () => {
  test.each([
    [false, [[1], [1, 2], [1, 2, 3]]],
    [
      true,
      [
        [1, 2],
        [1, 2, 3],
      ],
    ],
  ])('leaves emitted values alone (caching: %s)', async (caching, expected) => {
    const kept: unknown[] = [];
    const task = new Batches(
      (builder) =>
        lists(builder)
          .toStream()
          .foreach((_, list) => kept.push(list)),
      { caching },
    );
    await task.run(ofKey('a', 1, 2));
    await task.run(ofKey('a', 3));
    expect(kept).toEqual(expected);
  });

  test.each([true, false])("leaves a subtractor's old value and a query alone (caching: %s)", async (caching) => {
    const subtracted: unknown[] = [];
    const subtract = (_: string, list: number[], total: number) => {
      subtracted.push(list);
      return total - list.length;
    };
    const driver = drive(
      (builder) =>
        lists(builder)
          .groupBy((_, list) => ['all', list])
          .aggregate(Number, (_, list, total) => total + list.length, subtract, { name: 'total' }),
      { config: { caching } },
    );
    await driver.pipe('in', records(['a', 1]));
    const seen = (await driver.store('lists').get('a')) as number[];
    seen.push(99);
    await driver.pipe('in', records(['a', 2], ['a', 3]));
    expect(seen).toEqual([1, 99]);
    expect(subtracted.slice(-2)).toEqual([[1], [1, 2]]);
    expect(await driver.store('total').get('all')).toBe(3);
  });

  type Line = { quantity: number };
  const lines = (builder: StreamsBuilder) => builder.stream('in', { value: serdes.json<Line>() }).groupByKey();
  const cart = (grouped: Pick<KGroupedStream<string, Line>, 'aggregate'>) =>
    grouped
      .aggregate(
        (): { line?: Line } => ({}),
        (_, line, cart) => {
          if (cart.line) cart.line.quantity += line.quantity;
          else cart.line = line;
          return cart;
        },
      )
      .toStream()
      .to('out');

  test.each<[string, (grouped: KGroupedStream<string, Line>) => unknown]>([
    ['another aggregation', (grouped) => [cart(grouped), cart(grouped)]],
    ['another window', (grouped) => cart(grouped.windowedBy(windows.hopping({ size: 10, advance: 5 })) as never)],
  ])('does not change a record that %s has kept too', async (_, define) => {
    const task = new Batches((builder) => define(lines(builder)));
    const out = await task.run([1, 10].map((quantity) => ['a', { quantity }, 7]));
    expect(out).toEqual(Array(2).fill({ line: { quantity: 11 } }));
  });

  const failing = (key: unknown, value: number, list: number[]) => {
    if (push(key, value, list).includes(13)) throw new Error('unlucky');
    return list;
  };

  test('leaves nothing behind when its record is skipped', async () => {
    const task = new Batches((builder) => lists(builder, failing).toStream().to('out'), {
      errors: { processing: 'skip' },
    });
    expect(await task.run(ofKey('a', 1, 13, 2))).toEqual([[1, 2]]);
  });

  test('leaves nothing behind when the attempt fails', async () => {
    const driver = drive((builder) => lists(builder, failing));
    await expect(driver.pipe('in', records(['a', 1], ['a', 13]))).rejects.toThrow('unlucky');
    await driver.pipe('in', records(['a', 2]));
    expect(await driver.store('lists').get('a')).toEqual([1, 2]);
  });
});

test('what is run while a commit is being stored stays out of that commit, and survives eviction', async () => {
  const task = new Batches(listsOut);
  await task.feed(ofKey('a', 1));
  const first = await task.task.commit();
  task.task.state.shrinkTo(0);
  expect(await task.run(ofKey('a', 2))).toEqual([[1, 2]]);
  expect(text(first?.changes[0].changes[0].value ?? null)).toBe('[1]');
});

test('the cache keeps to its bound', async () => {
  const task = new Batches(listsOut, { cacheMaxBytes: 10_000 });
  await task.run(Array.from({ length: 1000 }, (_, index) => [`k${index}`, index]));
  expect(task.task.state.size).toBeLessThanOrEqual(10_000);
  expect(await task.run(ofKey('k0', 1))).toEqual([[0, 1]]);
});

test("a user's function runs once for each record, from a cold cache", async () => {
  const [map, join, add] = [vi.fn((value) => value), vi.fn((value) => value), vi.fn(push)];
  const task = new Batches((builder) =>
    builder
      .stream('in', numbers)
      .mapValues(map)
      .leftJoin(builder.table('rows'), join)
      .groupByKey()
      .windowedBy(windows.tumbling({ size: 10 }))
      .aggregate((): number[] => [], add)
      .suppress({ until: 'windowCloses' }),
  );
  for (const base of [0, 25]) {
    await task.run(Array.from({ length: 25 }, (_, index) => [`k${index % 7}`, 1, base + index]));
    task.restart();
  }
  expect([map, join, add].map((each) => each.mock.calls.length)).toEqual([50, 50, 50]);
});

describe('batch bounds, cold starts and eviction change no output', () => {
  const grouped = (builder: StreamsBuilder) => builder.stream('in', numbers).groupByKey();
  const out = (table: KTable<never, never, unknown>) => table.toStream().to('out');
  const cases: Record<string, (builder: StreamsBuilder) => unknown> = {
    ttl: (b) => grouped(b).count({ ttl: 6 }),
    final: (b) =>
      grouped(b)
        .windowedBy(windows.hopping({ size: 6, advance: 2, grace: 2 }))
        .count({ emit: 'onWindowClose' }),
    sessions: (b) =>
      grouped(b)
        .windowedBy(windows.session({ gap: 3, grace: 4 }))
        .count()
        .suppress({ until: 'windowCloses' }),
    sliding: (b) =>
      grouped(b)
        .windowedBy(windows.sliding({ difference: 4, grace: 3 }))
        .count(),
    limit: (b) => b.table('in').suppress({ until: 5, maxRecords: 2 }),
    join: (b) => {
      const stream = b.stream('in', numbers).nonNull();
      const half = (rest: number) => stream.filter((_, value) => value % 2 === rest);
      return half(0)
        .outerJoin(half(1), (...all) => all, { within: 3, grace: 2 })
        .toTable({ name: 'joined' });
    },
  };
  const record = fc.tuple(fc.constantFrom('a', 'b', 'c'), fc.option(fc.nat(9)), fc.nat(8));
  const batches = fc.array(fc.tuple(fc.array(record, { maxLength: 8 }), fc.boolean()), { minLength: 3, maxLength: 6 });

  test.each(Object.entries(cases))('%s', async (_, define) => {
    const open = (cacheMaxBytes: number) =>
      new Batches((builder) => out(define(builder) as never), { caching: false, cacheMaxBytes });
    const same = fc.asyncProperty(batches, async (given) => {
      const [single, batched] = [open(1e9), open(700)];
      const [expected, found]: unknown[][] = [[], []];
      let now = 0;
      for (const [batch, cold] of given) {
        const inputs = batch.map(([key, value, jitter]): Input => [key, value, now++ + jitter]);
        for (const input of inputs) {
          await single.run([input]);
          expected.push(...(single.last?.outputs ?? []));
        }
        if (cold) batched.restart();
        await batched.run(inputs);
        found.push(...(batched.last?.outputs ?? []));
      }
      expect(found).toEqual(expected);
    });
    await fc.assert(same, { seed: 7, numRuns: 40 });
  });
});

test('sends merged updates in the order of their last writes, however many were merged', async () => {
  const batches = new Batches((builder) =>
    builder
      .stream('in', numbers)
      .groupByKey()
      .reduce((_, value) => value)
      .toStream()
      .to('out'),
  );
  const inputs = Array.from({ length: 40_000 }, (_, index): Input => [`k${(index * index) % 7}`, index]);
  expect(await batches.run([['early', -1], ...inputs])).toEqual([-1, 39_995, 39_996, 39_998, 39_999]);
});

test('holds no memory of passing records through the small values that it keeps', async () => {
  const batches = new Batches((builder) => {
    const stream = builder.stream('in');
    stream.to('out');
    stream.mapValues(() => 1).toTable({ name: 'table' });
  });
  await batches.run(Array.from({ length: 500 }, (_, key) => [key, 'x'.repeat(1500)]));
  const changes = batches.last?.changes[0]?.changes ?? [];
  expect(changes).toHaveLength(500);
  expect(new Set(changes.map(({ value }) => value?.buffer)).size).toBeLessThanOrEqual(2);
});

test.for([
  ['a named mapValues', (counts) => counts.mapValues((n) => n * 10, { name: 'tens' })],
  [
    'a table of its updates',
    (counts) =>
      counts
        .toStream()
        .mapValues((n) => n * 10)
        .toTable(),
  ],
  ['two stores', (counts) => counts.filter(() => true, { name: 'all' }).mapValues((n) => n * 10, { name: 'tens' })],
])("a stream's join sees each update of a count by way of %s, in one batch as in many", async ([, tableOf]) => {
  const define = (builder) =>
    builder
      .stream('in')
      .leftJoin(tableOf(builder.stream('more').groupByKey().count()), (_, tens) => `${tens}`)
      .to('out');
  const inputs = [0, 1, 2, 3, 4, 5].map((time) => ['a', 1, time, time % 2 ? 'in' : 'more']);
  expect(await new Batches(define).run(inputs)).toEqual(['10', '20', '30']);
  const single = new Batches(define);
  const results = [];
  for (const input of inputs) results.push(...(await single.run([input])));
  expect(results).toEqual(['10', '20', '30']);
});

test('a table that a stream joins still merges its own updates', async () => {
  const batches = new Batches((builder) => {
    const counts = builder.stream('in').groupByKey().count();
    builder.stream('more').join(counts, () => 0);
    counts.toStream().to('out', numbers);
  });
  expect(
    await batches.run([
      ['a', 1],
      ['a', 1],
    ]),
  ).toEqual([2]);
});
