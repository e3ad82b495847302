import { TopologyTestDriver } from 'millrace/testing';
import { describe, expect, test } from 'vitest';
import payments from '../../examples/payments/app.js';
import taxi from '../../examples/taxi/app.js';
import weather from '../../examples/weather/app.js';
import wordcount from '../../examples/wordcount/app.js';
import { tripLine } from './trips.js';

async function drive(app, ...records) {
  const driver = new TopologyTestDriver(app.topology, { partitions: 3 });
  for (const [topic, key, value] of records) await driver.pipe(topic, { key, value, timestamp: 0 });
  return driver;
}

describe('weather', () => {
  const station = ['weather-stations', 7, { id: 7, name: 'Vostok' }];
  const reading = (id, degrees) => ['temperature-values', id, `2024-01-01T00:00:00Z;${degrees}`];

  test('a station that is always below zero has a negative max', async () => {
    const driver = await drive(weather, station, reading(7, -60), reading(7, -50.5));
    expect(driver.read('temperatures-aggregated').at(-1)).toMatchObject({
      key: 7,
      value: { stationId: 7, stationName: 'Vostok', min: -60, max: -50.5, count: 2, avg: -55.25 },
    });
  });

  test('a reading with no number or no station counts for nothing', async () => {
    const bad = [reading(7, ''), reading(7, 'warm'), reading(8, 1), ['temperature-values', 7, null]];
    expect((await drive(weather, station, ...bad)).read('temperatures-aggregated')).toEqual([]);
  });
});

describe('taxi', () => {
  const takings = async (...lines) => {
    const driver = await drive(taxi, ...lines.map((line) => ['taxi-trips', null, line]));
    const windows = await driver.store('cell-profit').fetch('156.164', 0, Date.UTC(2100));
    return windows.map(({ window, value }) => [new Date(window.start).toISOString().slice(11, 16), value]);
  };

  test('sums fare and tip to the cent, by window of pick-up time', async () => {
    const lines = [tripLine('00:00:00', 0.1, 0.2), tripLine('00:15:00', 5, 0), tripLine('00:14:59', 0.6, 0)];
    expect(await takings(...lines)).toEqual([
      ['00:00', { trips: 2, profit: 0.9 }],
      ['00:15', { trips: 1, profit: 5 }],
    ]);
  });

  test("takes a trip within the hour's grace, and not after it", async () => {
    const times = ['01:14:00', '00:00:00', '01:15:00', '00:00:00'];
    expect((await takings(...times.map((time) => tripLine(time, 1, 0))))[0]).toEqual([
      '00:00',
      { trips: 1, profit: 1 },
    ]);
  });

  test('passes over lines that are no trip, and trips outside the grid', async () => {
    const outside = tripLine('00:00:00', 9, 0).replace('-73.9858', '0');
    const lines = [
      'medallion,hack_license',
      '',
      null,
      outside,
      tripLine('00:00:00', '', 0),
      tripLine('00:00:00', 1, 0),
    ];
    expect(await takings(...lines)).toEqual([['00:00', { trips: 1, profit: 1 }]]);
  });
});

test('payments over 500 are large, the rest small, and those with an invalid address neither', async () => {
  const invalid = ['a.example.com', 'a@example', 'a b@example.com', 'a@@example.com', 'a@example..com', '', undefined];
  const values = [
    ...[500, 500.01, 1].map((amount) => ({ email: 'a+b@mail.example.com', amount })),
    ...invalid.map((email) => ({ email, amount: 900 })),
  ];
  const driver = await drive(payments, ...values.map((value) => ['payments', 'id', value]));
  const amounts = (topic) => driver.read(topic).map(({ value }) => value.amount);
  expect([amounts('largepayment'), amounts('smallpayment')]).toEqual([[500.01], [500, 1]]);
});

test('wordcount counts words of any script and letter case', async () => {
  const driver = await drive(wordcount, ['lines', null, "Café, CAFE\u0301! It's"], ['lines', null, 'it’s река']);
  const counts = Object.fromEntries(driver.read('word-counts').map(({ key, value }) => [key, value]));
  expect(counts).toEqual({ café: 2, "it's": 2, река: 1 });
});
