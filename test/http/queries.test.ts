import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { minute, pages, shop } from './apps.js';
import { BACKENDS, serveFunctions } from './rig.js';

const KEYS = Array.from({ length: 40 }, (_, index) => `k${String(index).padStart(2, '0')}`);
const VISITORS = ['ann', 'anna', 'bob', 'cy', 'di'];
/** Far enough apart to fall into three of the store's segments. */
const MINUTES = [0, 1, 59, 61, 100, 118];

describe.each(BACKENDS)('queries on %s', (kind) => {
  let rig = {};
  const all = async (store, query) => (await pages(rig.get, store, query)).flat();
  const keys = async (query) => (await all('texts', query)).map(({ key }) => key);
  const windows = async (store, query) => (await all(store, query)).map(({ key, window }) => [key, window.start]);

  beforeAll(async () => {
    rig = await serveFunctions(shop(), kind);
    await rig.send(
      'texts',
      [...KEYS, 'gone'].map((key, index) => [key, { index }, index]),
    );
    await rig.fold();
    // These stay in the tail, over entries that have been folded.
    await rig.send('texts', [
      ['gone', null, 50],
      ['k01', 'new', 51],
    ]);
    await rig.send(
      'visits',
      MINUTES.flatMap((at) => VISITORS.map((key) => [key, 1, minute(at)])),
    );
    await rig.send('prices', [
      ['tea', 1, minute(0)],
      ['tea', 2, minute(10)],
      ['jam', 5, minute(0)],
      ['jam', null, minute(10)],
    ]);
  });
  afterAll(() => rig.close());

  test('a key gives its value and timestamp, or 404', async () => {
    expect((await rig.get('/stores/texts/k00')).body).toEqual({ key: 'k00', value: { index: 0 }, timestamp: 0 });
    expect((await rig.get('/stores/texts?key=k01')).body).toEqual({ key: 'k01', value: 'new', timestamp: 51 });
    for (const key of ['gone', 'k']) expect((await rig.get(`/stores/texts/${key}`)).status).toBe(404);
  });

  test.each([7, 40])('pages of %i give every key once, in order, in both directions', async (limit) => {
    const forward = await pages(rig.get, 'texts', { limit });
    expect(forward).toHaveLength(Math.ceil(KEYS.length / limit));
    expect(forward.flat().map(({ key }) => key)).toEqual(KEYS);
    expect(await keys({ limit, reverse: true })).toEqual(KEYS.toReversed());
  });

  test('a range includes both bounds, and a blank parameter counts as absent', async () => {
    expect(await keys({ from: 'k08', to: 'k12', limit: 2, prefix: '', timeFrom: '' })).toEqual(KEYS.slice(8, 13));
    expect(await keys({ prefix: 'k1', to: 'k14', reverse: true, limit: 2 })).toEqual(KEYS.slice(10, 15).reverse());
    expect(await keys({ from: 'k12', to: 'k08' })).toEqual([]);
  });

  test('windows come by key and then time, across partitions and segments', async () => {
    const expected = VISITORS.flatMap((key) => MINUTES.map((at) => [key, minute(at)]));
    expect(await windows('minutes', { limit: 4 })).toEqual(expected);
    expect(await windows('minutes', { limit: 7, reverse: true })).toEqual(expected.toReversed());
    expect(await windows('minutes', { prefix: 'ann', limit: 5 })).toEqual(expected.slice(0, 12));
    expect(await windows('minutes', { key: 'ann', limit: 1, reverse: true })).toEqual(expected.slice(0, 6).reverse());
    const late = expected.filter(([, start]) => start >= minute(59) && start <= minute(100));
    expect(await windows('minutes', { timeFrom: minute(59), timeTo: minute(100), limit: 4 })).toEqual(late);
  });

  test.each([
    minute(61),
    '2024-01-01T01:01:00Z',
    '2024-01-01T01:01',
    '2024-01-01T02:01:00.000+01:00',
    '2023-12-31T20:01-0500',
  ])('the time %s picks its window', async (time) => {
    expect((await rig.get(`/stores/minutes/bob?timeFrom=${time}&timeTo=${time}`)).body).toEqual({
      items: [{ key: 'bob', value: 1, timestamp: minute(61), window: { start: minute(61), end: minute(62) } }],
    });
  });

  test('sessions are those that overlap the span', async () => {
    const spans = async (query) => (await all('sessions', query)).map(({ window, value }) => [window, value]);
    const session = (start, end, count) => [{ start: minute(start), end: minute(end) }, count];
    const whole = [session(0, 1, 2), session(59, 61, 2), session(100, 100, 1), session(118, 118, 1)];
    expect(await spans({ key: 'cy', limit: 1 })).toEqual(whole);
    expect(await spans({ key: 'cy', limit: 3, reverse: true })).toEqual(whole.toReversed());
    expect(await spans({ key: 'cy', timeFrom: minute(60), timeTo: minute(60) })).toEqual([whole[1]]);
    expect(await spans({ limit: 6 })).toHaveLength(20);
  });

  test('a versioned store gives the latest value, or that of a time', async () => {
    expect(await all('prices', {})).toEqual([{ key: 'tea', value: 2, timestamp: minute(10) }]);
    expect((await rig.get(`/stores/prices/tea?asOf=${minute(9)}`)).body).toMatchObject({
      value: 1,
      timestamp: minute(0),
    });
    expect((await rig.get('/stores/prices/jam?asOf=2024-01-01')).body.value).toBe(5);
    expect((await rig.get('/stores/prices/jam')).status).toBe(404);
  });

  test('a key that a producer put in other partitions is found, and paged once for each', async () => {
    await rig.send(
      'documents',
      [0, 1, 2].map((partition) => [{ id: 1 }, partition, partition, partition]),
    );
    await rig.send(
      'documents',
      [0, 1, 2].map((partition) => [{ id: 2 + partition }, 'stray', 5, 0]),
    );
    for (const id of [2, 3, 4]) expect((await rig.get(`/stores/documents/{"id":${id}}`)).body.value).toBe('stray');
    const values = async (query) => (await all('documents', { to: '{"id":1}', ...query })).map(({ value }) => value);
    expect(await values({ limit: 1 })).toEqual([0, 1, 2]);
    expect(await values({ limit: 1, reverse: true })).toEqual([2, 1, 0]);
  });
});
