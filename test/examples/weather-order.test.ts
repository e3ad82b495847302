import { createHandlers } from 'millrace/lambda';
import { expect, onTestFinished, test } from 'vitest';
import app from '../../examples/weather/app.js';
import { generate } from '../../examples/weather/generate.js';
import { openLocalData } from '../../offline/index.js';
import { toEvent, toEventRecord } from '../../offline/mapping/event.js';
import { scratch } from '../offline/folders.js';

test.each([
  ['weather-stations', 'temperature-values'],
  ['temperature-values', 'weather-stations'],
])('a station published before its readings is found when the event of %s comes first', async (...topics) => {
  const { log, backend, close } = await openLocalData(scratch(), '');
  onTestFinished(close);
  for (const topic of [...topics, 'temperatures-aggregated']) await log.createTopic(topic, { partitions: 1 });
  const { setup, consume } = createHandlers(app, { log, backend });
  await setup();
  const [stations, readings] = generate();
  for (const { topic, key, value } of [...stations, ...readings])
    await log.append(topic, 0, [{ key, value, timestamp: 1 }]);

  for (const topic of topics) {
    const { records } = await log.read(topic, 0, 0);
    await consume(
      toEvent(
        records.map((record) => toEventRecord(topic, 0, record)),
        'embedded',
      ),
    );
  }
  const { records } = await log.read('temperatures-aggregated', 0, 0);
  expect(records.map(({ value }) => JSON.parse(Buffer.from(value).toString()).stationId).sort()).toEqual([
    1, 2, 3, 4, 5, 6,
  ]);
});
