import { type AppConfig, defineApp, StreamsBuilder, serdes, windows } from 'millrace';

const text = { key: serdes.string, value: serdes.string };

/** Counts `<id>-in` by key. Every input gives an output, so a key's outputs are 1, 2, 3 and so on. */
export function counter(id: string, config: AppConfig = {}) {
  const builder = new StreamsBuilder();
  builder
    .stream(`${id}-in`, text)
    .peek((_key, value) => {
      if (value === 'poison') throw new Error('That is poison.');
    })
    .groupByKey()
    .count({ name: 'counts' })
    .toStream()
    .mapValues(String)
    .to(`${id}-out`, text);
  return defineApp({ id, topology: builder.build(), expose: ['counts'], config: { caching: false, ...config } });
}

/** Counts `<id>-in` by value, after a repartition: in all, and by the minute in a store that is not exposed. */
export function regrouper(id: string, config: AppConfig = {}) {
  const builder = new StreamsBuilder();
  const grouped = builder
    .stream(`${id}-in`, text)
    .nonNull()
    .groupBy((_key, value) => value, { name: 'by-value', ...text });
  grouped.count({ name: 'counts' }).toStream().mapValues(String).to(`${id}-out`, text);
  const minutes = grouped.windowedBy(windows.tumbling({ size: '1m', grace: '1h' })).count({ name: 'minutes' });
  return defineApp({
    id,
    topology: builder.build(),
    expose: ['counts'],
    routes: { 'GET /windows': async ({ store }) => (await store(minutes).range()).length },
    // The records are from 1970, so a broker's next retention check would delete the windows' changelog.
    config: { caching: false, changelogExtraRetention: '36500d', ...config },
  });
}
