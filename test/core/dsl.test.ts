import { defineApp, serdes, windows } from 'millrace';
import { TopologyTestDriver } from 'millrace/testing';
import { afterEach, expect, test, vi } from 'vitest';
import { build, drive, numbers, pairs, records, text, utf8, values } from './kit.js';

afterEach(() => vi.restoreAllMocks());

const both = (left: unknown, right: unknown, key: unknown) => `${key}:${left}+${right}`;
const spans = (driver: TopologyTestDriver) =>
  driver.read<{ window: { start: number; end: number } }>('out').map(({ key, value }) => [key.window, value]);

test('an app sums by window, and its store and output can be read', async () => {
  const topology = build((builder) =>
    builder
      .stream('payments', { key: serdes.string, value: serdes.json<{ amount: number }>() })
      .groupByKey()
      .windowedBy(windows.tumbling({ size: '15m', grace: '1m' }))
      .aggregate(
        () => 0,
        (_, payment, sum) => sum + payment.amount,
        { name: 'takings' },
      )
      .toStream()
      .to('takings'),
  );
  const driver = new TopologyTestDriver(defineApp({ id: 'shop', topology, expose: ['takings'] }), { partitions: 1 });
  await driver.pipe('payments', { key: 'a', value: { amount: 5 }, timestamp: 0 });
  const window = { start: 0, end: 900_000 };
  expect(driver.read('takings')).toEqual([
    { key: { key: 'a', window }, value: 5, timestamp: 0, headers: [], partition: 0 },
  ]);
  expect(driver.read('takings')).toEqual([]);
  expect(await driver.store('takings').fetch('a', 0, 900_000)).toEqual([{ key: 'a', value: 5, timestamp: 0, window }]);
});

test('stateless steps take their arguments in the stated order', async () => {
  const log = vi.spyOn(console, 'log').mockImplementation(() => {});
  const seen: unknown[] = [];
  const driver = drive((builder) => {
    const stream = builder
      .stream(['in', 'more'], numbers)
      .nonNull()
      .filter((_, value) => value > 0)
      .filterNot((key) => key === 'no')
      .mapValues((value, key) => `${key}${value}`)
      .flatMapValues((value, key) => [value, `${key}!`])
      .map((key, value) => [value, key])
      .flatMap((key, value) => [[`${key}.`, value] as const])
      .selectKey((key, value) => `${key}${value}`)
      .peek((key) => seen.push(key))
      .mapHeaders((headers, key) => [...headers, { key, value: null }]);
    stream.to('out');
    stream.print({ label: '%d' });
  });
  await driver.pipe('in', records(['a', null], ['a', 0], ['no', 1]));
  await driver.pipe('more', { key: 'a', value: 1, headers: [{ key: 'trace', value: utf8('7') }] });
  const out = driver.read('out');
  expect(out.map(({ key }) => key)).toEqual(['a1.a', 'a!.a']);
  expect(out[0].headers.map(({ key, value }) => [key, text(value)])).toEqual([
    ['trace', '7'],
    ['a1.a', null],
  ]);
  expect(seen).toEqual(['a1.a', 'a!.a']);
  expect(log).toHaveBeenCalledWith('%s %s, %s', '[%d]:', 'a1.a', 'a');
});

test('a record takes the first branch that it passes, and branches merge again', async () => {
  const driver = drive((builder) => {
    const { big, odd, rest } = builder
      .stream('in', numbers)
      .nonNull()
      .split()
      .branch('big', (_, value) => value > 9)
      .branch('odd', (_, value) => value % 2 === 1)
      .defaultBranch('rest');
    big.merge(rest).to('out');
    odd.to('odd');
  });
  await driver.pipe('in', records(['a', 11], ['a', 3], ['a', 2]));
  expect([values(driver), values(driver, 'odd')]).toEqual([[11, 2], [3]]);
});

test('aggregators never see a null key or value, and those records are counted', async () => {
  const driver = drive((builder) => {
    const sums = builder.stream('in', numbers).groupByKey();
    sums.reduce((sum, value) => sum + value, { name: 'sums' });
  });
  await driver.pipe('in', records(['a', 1], ['a', null], [null, 4], ['a', 2], ['', 0]));
  expect((await driver.store('sums').range()).map(({ value }) => value)).toEqual([0, 3]);
  expect(driver.droppedRecords).toBe(2);
});

test('a session aggregate takes its merger after the adder', async () => {
  const driver = drive((builder) =>
    builder
      .stream('in', numbers)
      .groupByKey()
      .windowedBy(windows.session({ gap: 5, grace: 20 }))
      .aggregate(
        () => '',
        (_, value, all) => all + value,
        (_, one, other) => one + other,
        { emit: 'onWindowClose' },
      )
      .toStream()
      .to('out'),
  );
  await driver.pipe('in', records(['a', 1, 0], ['a', 2, 10], ['a', 3, 5], ['b', 4, 100]));
  expect(spans(driver)).toEqual([[{ start: 0, end: 10 }, '123']]);
});

test.each([
  [windows.hopping({ size: 10, advance: 5 }), [15, 20]],
  [windows.sliding({ difference: 10 }), [12]],
])('windows of kind $kind hold a record', async (kind, starts) => {
  const driver = drive((builder) => builder.stream('in').groupByKey().windowedBy(kind).count().toStream().to('out'));
  await driver.pipe('in', records(['a', 1, 22], ['a', 1, 0]));
  expect(spans(driver)).toEqual(starts.map((start) => [{ start, end: start + 10 }, 1]));
  expect(driver.droppedRecords).toBe(1);
});

test('a cogroup adds several streams to one aggregate', async () => {
  const driver = drive((builder) =>
    builder
      .stream('in', numbers)
      .groupByKey()
      .cogroup<number>((_, value, sum) => sum + value)
      .cogroup(builder.stream('refunds', numbers).groupByKey(), (_, value, sum) => sum - value)
      .aggregate(() => 100)
      .toStream()
      .to('out'),
  );
  await driver.pipe('in', records(['a', 5]));
  await driver.pipe('refunds', records(['a', 2]));
  expect(values(driver)).toEqual([105, 103]);
});

test('two streams join within { before, after }, and an absent side is null', async () => {
  const driver = drive((builder) =>
    builder.stream('in').outerJoin(builder.stream('right'), both, { before: 0, after: 5, grace: 0 }).to('out'),
  );
  await driver.pipe('right', records(['a', 'early', 9]));
  await driver.pipe('in', records(['a', 'left', 10]));
  await driver.pipe('right', records(['a', 'late', 15]));
  expect(values(driver)).toEqual(['a:null+early', 'a:left+late']);
});

test('a global table is looked up by the record key, or by lookupKey', async () => {
  const driver = drive(
    (builder) => {
      const [stream, names] = [builder.stream('in', { value: serdes.string }), builder.globalTable('names')];
      stream.leftJoin(names, both).to('out');
      stream.join(names, both, { lookupKey: (_, value) => value }).to('out');
    },
    { partitions: { in: 2, names: 5 } },
  );
  await driver.pipe('names', records(['x', 'Ex']));
  await driver.pipe('in', records(['x', 'y'], ['y', 'x']));
  expect(values(driver)).toEqual(['x:y+Ex', 'y:x+null', 'y:x+Ex']);
});

test('a foreign-key join follows both tables over unequal partitions', async () => {
  const driver = drive(
    (builder) =>
      builder
        .table('in', { value: serdes.string })
        .leftJoin(builder.table('shops'), both, { foreignKey: (value) => value, name: 'joined' }),
    { partitions: { in: 3, shops: 2 } },
  );
  await driver.pipe('in', records(['a', 'x'], ['b', 'x'], ['c', 'y']));
  await driver.pipe('shops', records(['x', 1]));
  await driver.pipe('in', records(['b', null]));
  expect((await driver.store('joined').range()).map(({ value }) => value)).toEqual(['a:x+1', 'c:y+null']);
});

test('suppress forwards the last update once its time is up, or its bound is passed', async () => {
  const driver = drive((builder) => builder.table('in').suppress({ until: '1s', maxRecords: 2 }).toStream().to('out'));
  await driver.pipe('in', records(['a', 1, 0], ['a', 2, 1], ['b', 3, 2]));
  expect(pairs(driver)).toEqual([]);
  await driver.pipe('in', records(['c', 4, 3], ['c', 5, 1002]));
  expect(values(driver)).toEqual([2, 3]);
});

test('a chooser picks topics and a partitioner partitions', async () => {
  const driver = drive(
    (builder) =>
      builder.stream('in', numbers).to((key, _, { timestamp }) => `${key}-${timestamp}`, {
        partitioner: (_, value, partitions) => (value ? partitions - value : undefined),
      }),
    { partitions: 7 },
  );
  await driver.pipe('in', records(['x', 1, 1], ['x', 3, 1], ['abc', 0, 2]));
  expect(driver.read('x-1').map(({ partition }) => partition)).toEqual([6, 4]);
  expect(driver.read('abc-2')[0].partition).toBe(479470107 % 7);
  await expect(driver.pipe('in', records(['x', 8]))).rejects.toThrow(/chose -1, and "x-0" has partitions 0 to 6/);
  await expect(driver.pipe('in', records(['a b', 1]))).rejects.toThrow(/"a b-0" cannot name a topic/);
});
