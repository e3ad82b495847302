import { defineApp, StreamsBuilder, serdes, windows } from 'millrace';

const MINUTE = 60_000;
export const T0 = Date.UTC(2024, 0, 1);
export const minute = (count) => T0 + count * MINUTE;

/** A store of each kind, and `salaries`, which is not exposed. Each but the last three has a topic of its name. */
export function shop(routes = {}) {
  const builder = new StreamsBuilder();
  const table = (name, options) => builder.table(name, { name, key: serdes.string, value: serdes.json(), ...options });
  table('texts');
  table('salaries');
  table('blobs', { key: serdes.bytes, value: serdes.bytes });
  table('longs', { key: serdes.bigint, value: serdes.bigint });
  table('doubles', { key: serdes.double, value: serdes.double });
  table('documents', { key: serdes.json() });
  table('prices', { versioned: { history: '1d' } });
  const visits = builder.stream('visits', { key: serdes.string, value: serdes.json() }).groupByKey();
  visits.windowedBy(windows.tumbling({ size: '1m', grace: '1h' })).count({ name: 'minutes', retention: '2h' });
  visits.windowedBy(windows.session({ gap: '5m', grace: '1h' })).count({ name: 'sessions', retention: '2h' });
  const expose = ['texts', 'blobs', 'longs', 'doubles', 'documents', 'prices', 'minutes', 'sessions'];
  return defineApp({ id: 'shop', topology: builder.build(), expose, routes });
}

/** Every page of a query. `get` takes a path, and resolves to `{ status, body }`. */
export async function pages(get, store, parameters = {}) {
  const all = [];
  const query = new URLSearchParams(parameters);
  for (;;) {
    const { status, body } = await get(`/stores/${store}?${query}`);
    if (status !== 200) throw new Error(`${status}: ${body.detail}`);
    all.push(body.items);
    if (!body.cursor) return all;
    query.set('cursor', body.cursor);
  }
}

/** A logger that keeps its errors. */
export function listener() {
  const errors = [];
  const quiet = () => {};
  return { errors, logger: { debug: quiet, info: quiet, warn: quiet, error: (fields) => errors.push(fields) } };
}
