// The four workloads on @kafkats/flow. It runs from the folder where that package is installed.
import { codec, flow, TimeWindows } from '@kafkats/flow';

const job = JSON.parse(process.argv[2]);
const serdes = { key: codec.string(), value: codec.json() };
const app = flow({
  applicationId: job.id,
  client: { brokers: [job.broker], clientId: job.id, logLevel: 'error' },
  processingGuarantee: job.guarantee === 'exactly_once_v2' ? 'exactly_once' : 'at_least_once',
  commitIntervalMs: job.commitMs,
  consumer: { autoOffsetReset: 'earliest', maxWaitMs: 100 },
  // Each output is awaited before the next record, so any lingering would be paid for every record.
  producer: { lingerMs: 0 },
  runEach: { autoCommitIntervalMs: job.commitMs },
});

function totals(grouped, amountOf) {
  const add = (_key, value, { count, sum }) => ({ count: count + 1, sum: sum + amountOf(value) });
  return grouped.aggregate(() => ({ count: 0, sum: 0 }), add, { storeName: 'totals', value: serdes.value }).toStream();
}

function cellOf({ longitude, latitude }) {
  const east = Math.floor((longitude + 74.913585) / 0.005986 + 1.5);
  return `${east}.${Math.floor((41.474937 - latitude) / 0.004491556 + 1.5)}`;
}

const workloads = {
  filter: (payments) =>
    payments.filter((_key, { amount }) => amount >= 50_000).mapValues(({ id, amount }) => ({ id, fee: amount % 1000 })),
  count: (payments) => totals(payments.groupByKey(serdes), ({ amount }) => amount),
  // It has no repartition: one instance keeps all partitions in one store, which gives the right totals here.
  taxi(trips) {
    const windowed = trips.groupBy((_key, trip) => cellOf(trip), serdes).windowedBy(TimeWindows.of('15m'));
    return totals(windowed, ({ fare, tip }) => fare + tip).selectKey(
      (_total, { key, window }) => `${key}@${window.start}`,
    );
  },
  join: (payments) =>
    payments.join(app.table(job.table, serdes), ({ id, amount }, { region }) => ({ id, amount, region })),
};

workloads[job.workload](app.stream(job.input, serdes)).to(job.output, serdes);
await app.start();
setInterval(() => {
  if (app.state() === 'ERROR') throw app.getError();
}, 500);
