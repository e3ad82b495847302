import { serdes } from 'millrace';
import { type Input, inputTo, noise } from '../input.js';
import type { Station } from './app.js';

const station = inputTo('weather-stations', { key: serdes.int32, value: serdes.json<Station>() });
const reading = inputTo('temperature-values', { key: serdes.int32, value: serdes.string });

const USUAL_DEGREES = { Lisbon: 17, Nairobi: 19, Reykjavik: 5, Singapore: 28, Valparaíso: 14, Vostok: -55 };
const STATIONS = Object.entries(USUAL_DEGREES).map(([name, usual], index) => ({ id: index + 1, name, usual }));

/** The stations, and then a reading from each at every step. */
export function* generate(): Generator<Input[]> {
  yield STATIONS.map(({ id, name }) => station(id, { id, name }));
  for (;;) {
    yield STATIONS.map(({ id, usual }) => reading(id, `${new Date().toISOString()};${(usual + noise(4)).toFixed(1)}`));
  }
}
