import { serdes, stores, windows } from 'millrace';
import { expect, test } from 'vitest';
import { drive, numbers, records, values } from './kit.js';

test('a repartition brings a key from every partition to one task', async () => {
  const driver = drive(
    (builder) =>
      builder
        .stream('in', { value: serdes.string })
        .groupBy((_, word) => word)
        .count({ name: 'words' })
        .toStream()
        .to('out'),
    { partitions: 7 },
  );
  for (let partition = 0; partition < 7; partition++) await driver.pipe('in', { value: 'abc', partition });
  const out = driver.read('out');
  expect(out.map(({ value }) => value)).toEqual([1, 2, 3, 4, 5, 6, 7]);
  expect(new Set(out.map(({ partition }) => partition))).toEqual(new Set([479470107 % 7]));
  expect(await driver.store('words').get('abc')).toBe(7);
});

test('a processor that skips the repartition is caught out by several partitions', async () => {
  const total = stores.keyValue('total', numbers);
  const driver = drive(
    (builder) =>
      builder
        .stream('in')
        .processValues(
          (context) => ({
            async process() {
              const value = ((await context.store(total).get('all')) ?? 0) + 1;
              context.store(total).put('all', value);
              context.forward({ value });
            },
          }),
          { stores: [total] },
        )
        .to('out'),
    { partitions: 2 },
  );
  await driver.pipe('in', [{ partition: 0 }, { partition: 1 }, { partition: 1 }]);
  expect(values(driver)).toEqual([1, 1, 2]);
});

test('the windows of a key go to the partition of that key', async () => {
  const driver = drive(
    (builder) =>
      builder
        .stream('in')
        .groupByKey()
        .windowedBy(windows.tumbling({ size: 1 }))
        .count()
        .toStream()
        .to('out'),
    { partitions: 7 },
  );
  await driver.pipe('in', records(['abc', 1, 1], ['abc', 1, 2], ['abc', 1, 3]));
  expect(driver.read('out').map(({ partition }) => partition)).toEqual(Array(3).fill(479470107 % 7));
});

test('calls that are not awaited run in order, at the time of the wall clock', async () => {
  const driver = drive((builder) => builder.stream('in').to('out'), { wallClock: 5 });
  await Promise.all([driver.pipe('in', { value: 1 }), driver.advanceWallClock('1s'), driver.pipe('in', { value: 2 })]);
  expect(driver.read('out').map(({ timestamp }) => timestamp)).toEqual([5, 1005]);
});

test('mistakes in a test are named, and a failed read loses nothing', async () => {
  const driver = drive((builder) => builder.stream('in').to('out'));
  await expect(driver.pipe('inn', {})).rejects.toThrow('does not read "inn": it reads "in"');
  await expect(driver.pipe('in', { partition: 1 })).rejects.toThrow('no partition 1');
  await expect(driver.pipe('in', { timestamp: Number.NaN })).rejects.toThrow('timestamp of a record for "in" is NaN');
  expect(() => driver.read('outt')).toThrow('does not write to "outt"');
  expect(() => driver.store('none')).toThrow('no store named "none"');
  expect(() => drive((builder) => builder.stream('in'), { partitions: 0 })).toThrow('cannot have 0 partitions');
  expect(() => drive((builder) => builder.stream('in'), { partitions: { inn: 2 } })).toThrow('names "inn"');
  await driver.pipe('in', { value: 1 });
  expect(() => driver.read('out', { value: serdes.int32 })).toThrow('reads 4 bytes');
  expect(driver.read('out', { value: serdes.string })[0].value).toBe('1');
});
