import { rmSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import type { Log } from 'millrace';
import type { Input } from '../../examples/input.js';
import type { Summary } from '../../examples/weather/app.js';
import { generate } from '../../examples/weather/generate.js';
import type { Bench } from '../harness/bench.js';
import { Child } from '../harness/child.js';
import type { Group } from '../harness/group.js';
import { cpuSecondsOf, memoryOf } from '../harness/machine.js';
import { inCache, inProject } from '../harness/paths.js';
import { figure, table } from '../harness/tables.js';
import type { Figures } from '../programs/protocol.js';
import { textOf } from '../workloads/check.js';

const OUTPUT = 'temperatures-aggregated';
const TOPICS = ['weather-stations', 'temperature-values', OUTPUT];
/** Of the trickle, and then of the rest. */
const SECONDS = 25;
const PATIENCE_MS = 60_000;

async function send(log: Log, inputs: readonly Input[]): Promise<number> {
  const records = inputs.map(({ key, value }) => ({ key, value, timestamp: Date.now() }));
  await log.append(inputs[0]?.topic ?? '', 0, records);
  return records.length;
}

async function untilCounted(log: Log, child: Child, readings: number): Promise<void> {
  const counts = new Map<number, number>();
  const counted = (): number => [...counts.values()].reduce((sum, count) => sum + count, 0);
  for (let offset = 0, end = performance.now() + PATIENCE_MS; counted() < readings && performance.now() < end; ) {
    child.assertRunning();
    const { records, nextOffset } = await log.read(OUTPUT, 0, offset, { waitMs: 500 });
    const summaries: Summary[] = records.map(({ value }) => JSON.parse(textOf(value)));
    for (const { stationId, count } of summaries) counts.set(stationId, count);
    offset = nextOffset;
  }
  if (counted() !== readings) throw child.failure(`The output counts ${counted()} readings of ${readings}.`);
}

async function watch(log: Log, child: Child): Promise<Figures> {
  const steps = generate();
  const step = (): Promise<number> => send(log, steps.next().value);
  await step();
  let readings = await step();
  await untilCounted(log, child, readings);
  const percentOfCore = async (meanwhile: () => Promise<unknown>): Promise<number> => {
    const [cpu, started] = [cpuSecondsOf(child.pid), performance.now()];
    await meanwhile();
    return (100_000 * (cpuSecondsOf(child.pid) - cpu)) / (performance.now() - started);
  };
  let residentMb = 0;
  const tricklePercent = await percentOfCore(async () => {
    for (let second = 0; second < SECONDS; second++) {
      readings += await step();
      await delay(1000);
      residentMb = Math.max(residentMb, memoryOf(child.pid).residentMb);
    }
  });
  await untilCounted(log, child, readings);
  const idlePercent = await percentOfCore(() => delay(1000 * SECONDS));
  child.assertRunning();
  return { residentMb, tricklePercent, idlePercent };
}

async function measure({ servers }: Bench, id: string): Promise<Figures> {
  const { log, address } = await servers.kafka();
  const taken = (await log.listTopics()).find((topic) => TOPICS.includes(topic));
  if (taken) throw new Error(`The broker has a topic "${taken}" already: run this group without --broker.`);
  for (const topic of TOPICS) await log.createTopic(topic, { partitions: 1 });
  const dir = inCache('state', id);
  const flags = ['--bootstrap-server', address, '--application-id', id, '--state-dir', dir, '--port', '0'];
  const args = [inProject('dist/cli/main.js'), 'run', inProject('examples/weather/app.ts'), ...flags];
  const child = new Child({ file: process.execPath, args });
  try {
    return await watch(log, child);
  } finally {
    await child.stop();
    rmSync(dir, { recursive: true, force: true });
    for (const topic of TOPICS) await log.deleteTopic(topic);
  }
}

/** `millrace run` on the weather example, at six readings a second and then at none. */
export const trickle: Group = {
  name: 'trickle',
  run: (bench) =>
    bench.inTurns('weather', [
      { peer: 'millrace', rounds: 1, measure: () => bench.servers.withName((id) => measure(bench, id)) },
    ]),
  report: (results) =>
    table(
      ['highest resident MB', '% of a core at the trickle', '% of a core when idle'],
      [['residentMb', 'tricklePercent', 'idlePercent'].map((name) => figure(results.median(name)))],
    ),
  targets: (results) => [
    {
      measure: 'the weather container at a trickle, resident MB',
      value: results.median('residentMb'),
      bound: ['under', 90],
    },
    {
      measure: 'the weather container when idle, % of a core',
      value: results.median('idlePercent'),
      bound: ['under', 1],
    },
  ],
};
