import { defineApp, StreamsBuilder, serdes, windows } from 'millrace';
import { TopologyTestDriver } from 'millrace/testing';

interface Payment {
  amount: number;
}

const builder = new StreamsBuilder();
builder
  .stream('payments', { key: serdes.string, value: serdes.json<Payment>() })
  .groupByKey()
  .windowedBy(windows.tumbling({ size: '15m', grace: '1m' }))
  .aggregate(
    () => 0,
    (_shop, payment, sum) => sum + payment.amount,
    { name: 'takings' },
  )
  .toStream()
  .to('takings');

export default defineApp({ id: 'shop', topology: builder.build(), expose: ['takings'] });

const topology = builder.build();
const driver = new TopologyTestDriver(topology, { partitions: 1 });
await driver.pipe('payments', { key: 'a', value: { amount: 5 }, timestamp: 0 });
driver.read('takings');
await driver.advanceWallClock('1m');
await driver.store('takings').fetch('a', 0, 900_000);
