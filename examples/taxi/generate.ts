import { serdes } from 'millrace';
import { type Input, inputTo, noise, pick } from '../input.js';
import { COLUMNS, type Column, timeText } from './trip.js';

const line = inputTo('taxi-trips', { key: serdes.string, value: serdes.string });

const HOUR_MS = 3_600_000;
const TRIPS_AN_HOUR = 7200;

/** Where trips start: latitude, longitude, spread in degrees, the usual fare, and a share of all trips. */
const HAUNTS = (
  [
    [40.756, -73.984, 0.005, 11, 26],
    [40.741, -73.992, 0.005, 10, 16],
    [40.727, -73.993, 0.005, 11, 15],
    [40.712, -74.007, 0.003, 15, 6],
    [40.772, -73.958, 0.004, 10, 11],
    [40.783, -73.977, 0.004, 10, 8],
    [40.808, -73.95, 0.006, 12, 3],
    [40.714, -73.952, 0.006, 14, 3],
    [40.683, -73.975, 0.009, 14, 4],
    [40.754, -73.917, 0.009, 12, 3],
    [40.772, -73.871, 0.0015, 30, 2],
    [40.646, -73.784, 0.002, 52, 3],
  ] as const
).flatMap(([latitude, longitude, spread, fare, share]) =>
  Array.from({ length: share }, () => ({ latitude, longitude, spread, fare })),
);

function trip(pickupTime: number): Input {
  const [from, to] = [pick(HAUNTS), pick(HAUNTS)];
  const fare = Math.round(from.fare * (2 + noise(0.5))) / 2;
  const tip = pick([0, 0, 0.15, 0.2]) * fare;
  const seconds = Math.round(fare * 50);
  const cells: Record<Column, string> = {
    medallion: `CAB${Math.floor(Math.random() * 5000)}`,
    hack_license: 'GENERATED',
    pickup_datetime: timeText(pickupTime),
    dropoff_datetime: timeText(pickupTime + seconds * 1000),
    trip_time_in_secs: String(seconds),
    trip_distance: (fare / 4).toFixed(2),
    pickup_longitude: (from.longitude + noise(from.spread * 1.3)).toFixed(6),
    pickup_latitude: (from.latitude + noise(from.spread * 1.3)).toFixed(6),
    dropoff_longitude: (to.longitude + noise(to.spread)).toFixed(6),
    dropoff_latitude: (to.latitude + noise(to.spread)).toFixed(6),
    payment_type: tip > 0 ? 'CRD' : 'CSH',
    fare_amount: fare.toFixed(2),
    surcharge: '0.00',
    mta_tax: '0.50',
    tip_amount: tip.toFixed(2),
    tolls_amount: '0.00',
    total_amount: (fare + tip + 0.5).toFixed(2),
  };
  return line(cells.medallion, COLUMNS.map((column) => cells[column]).join(','));
}

/** Made-up trips: first those of the past hour, so that the map has something to show, and then as time passes. */
export function* generate(): Generator<Input[]> {
  for (let time = Date.now() - HOUR_MS; ; ) {
    const trips: Input[] = [];
    time = Math.max(time, Date.now() - HOUR_MS);
    for (; time < Date.now(); time += HOUR_MS / TRIPS_AN_HOUR) trips.push(trip(time));
    yield trips;
  }
}
