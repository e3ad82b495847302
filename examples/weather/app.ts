import { defineApp, StreamsBuilder, serdes } from 'millrace';

export interface Station {
  id: number;
  name: string;
}

export interface Summary {
  stationId: number;
  stationName: string;
  min: number;
  max: number;
  count: number;
  sum: number;
  avg: number;
}

const NO_READINGS: Summary = { stationId: 0, stationName: '', min: Infinity, max: -Infinity, count: 0, sum: 0, avg: 0 };

/** The degrees of `<ISO time>;<degrees>`, or NaN. */
const degreesOf = (reading: string): number => Number(reading.split(';')[1]?.trim() || Number.NaN);

const builder = new StreamsBuilder();

const stations = builder.globalTable('weather-stations', {
  key: serdes.int32,
  value: serdes.json<Station>(),
  name: 'stations',
});

const summaries = builder
  .stream('temperature-values', { key: serdes.int32, value: serdes.string })
  .nonNull()
  .mapValues(degreesOf)
  .filter((_id, degrees) => Number.isFinite(degrees))
  .join(stations, (degrees, station) => ({ degrees, name: station.name }))
  .groupByKey()
  .aggregate(
    () => NO_READINGS,
    (stationId, { degrees, name }, { min, max, count, sum }): Summary => ({
      stationId,
      stationName: name,
      min: Math.min(min, degrees),
      max: Math.max(max, degrees),
      count: count + 1,
      sum: sum + degrees,
      avg: (sum + degrees) / (count + 1),
    }),
    { name: 'summaries' },
  );

summaries.toStream().to('temperatures-aggregated');

const isInt32 = (text: string): boolean => /^-?\d+$/.test(text) && Number(text) === (Number(text) | 0);

export default defineApp({
  id: 'weather',
  topology: builder.build(),
  expose: ['summaries'],
  routes: {
    // Null is a 404.
    'GET /weather-stations/data/:id': ({ params: { id = '' }, store }) =>
      isInt32(id) ? store(summaries).get(Number(id)) : null,
  },
});
