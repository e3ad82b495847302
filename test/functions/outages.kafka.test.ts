import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import type { KafkaEvent } from 'millrace/lambda';
import { kafka } from 'millrace/log/kafka';
import { afterAll, expect, it, vi } from 'vitest';
import { startBroker } from '../support/broker.js';
import { functionsRig } from '../support/functions.js';
import { startProxy } from '../support/kafka/proxy.js';
import { appOf, idOf, text } from './apps.js';

const SERVE = `
  const server = require('dynalite')({ path: process.argv[1], createTableMs: 0 });
  server.on('request', (request) => request.removeAllListeners('error'));
  server.listen(0, '127.0.0.1', () => console.log(server.address().port));`;

const cleanUps: (() => unknown)[] = [];
afterAll(async () => {
  for (const cleanUp of cleanUps.reverse()) await cleanUp();
});

/** A dynalite in a process of its own, behind a proxy that keeps its address. */
async function killableDynalite() {
  const [dir, proxy] = [mkdtempSync(join(tmpdir(), 'millrace-dynalite-')), await startProxy()];
  let child: ChildProcess;
  const start = async () => {
    child = spawn(process.execPath, ['-e', SERVE, dir], { stdio: ['ignore', 'pipe', 'inherit'] });
    proxy.target = Number(await once(child.stdout as NodeJS.ReadableStream, 'data'));
  };
  const kill = async () => child.kill('SIGKILL') && once(child, 'exit');
  await start();
  cleanUps.push(() => rmSync(dir, { recursive: true }), proxy.stop, kill);
  return { endpoint: `http://127.0.0.1:${proxy.port}`, newTable: () => 'state', proxy, start, kill };
}

async function startWorld() {
  const proxy = await startProxy();
  const broker = await startBroker({ listeners: { PROXIED: 'PLAINTEXT' }, advertise: { PROXIED: proxy.port } });
  proxy.target = Number(broker.addresses.PROXIED?.split(':')[1]);
  const dynalite = await killableDynalite();
  const log = kafka({ brokers: [`127.0.0.1:${proxy.port}`], retryTimeoutMs: 1500 });
  // The load has to outlast a restart of the broker, which may take three minutes.
  const steady = kafka({ brokers: [broker.address], retryTimeoutMs: 200_000 });
  cleanUps.push(proxy.stop, broker.stop, () => Promise.all([log.close(), steady.close()]));
  return { proxy, broker, dynalite, log, steady };
}

const world = await startWorld();

// A lone broker that dies in mid-commit may leave the transaction hanging, so it is killed only where there is none.
it.each([
  ['exactly_once_v2', 'DynamoDB dies'],
  ['at_least_once', 'DynamoDB and the broker die'],
] as const)(
  'keeps counts and outputs exact under %s, while %s and connections are cut',
  async (guarantee) => {
    const { proxy, broker, dynalite, log, steady } = world;
    const [input, output] = [`${guarantee}-in`, `${guarantee}-out`];
    const counting = appOf(
      (builder) =>
        builder
          .stream(input)
          .groupBy((_, value) => value)
          .count({ name: 'counts' })
          .toStream()
          .mapValues(String)
          .to(output),
      { guarantee, caching: false },
    );
    const app = { ...counting, id: guarantee.replaceAll('_', '') };
    const rig = await functionsRig(app, { log: steady, dynalite: dynalite as never, partitions: 2 });
    const { consume } = rig.cold(app, { log });
    let [produced, delivered, failed, running] = [0, 0, 0, true];
    const deliver = async (event: KafkaEvent) => {
      // As Lambda does, until the batch succeeds.
      for (; !(await consume(event).catch(() => undefined)); failed++) await delay(50);
      delivered++;
    };
    const load = (async () => {
      for (; running; produced += 70) {
        await rig.produce(
          input,
          Array.from({ length: 70 }, (_, index) => ({
            key: `k${index}`,
            value: `v${index % 7}`,
            timestamp: Date.now(),
          })),
        );
        await rig.drain(deliver, () => 20);
      }
    })();
    const until = (holds: () => boolean) => vi.waitUntil(holds, { timeout: 90_000, interval: 7 });
    const progress = (from = delivered) => until(() => delivered > from + 2);

    await progress();
    await dynalite.kill();
    await until(() => failed > 0);
    await dynalite.start();
    await progress();
    if (guarantee === 'at_least_once') await broker.restart();
    for (let round = 0; round < 6; round++) {
      await progress();
      await delay(5 * round);
      proxy.cut();
      dynalite.proxy.cut();
    }
    await progress();
    running = false;
    await load;

    const each = produced / 7;
    expect((await rig.store('counts').range()).map(({ value }) => value)).toEqual(Array(7).fill(each));
    const [sent, outputs] = await vi.waitFor(async () => {
      const all = await rig.records(output);
      const byId = new Map(all.map((record) => [idOf(record), record]));
      expect(byId.size).toBe(produced);
      return [all, [...byId.values()]];
    }, 30_000);
    if (guarantee === 'exactly_once_v2') expect(sent).toHaveLength(produced);
    expect(new Set(sent.map((record) => `${idOf(record)} ${text(record.key)} ${text(record.value)}`)).size).toBe(
      produced,
    );
    const counts = outputs.filter(({ key }) => text(key) === 'v0').map(({ value }) => Number(text(value)));
    expect(counts).toEqual(Array.from({ length: each }, (_, index) => index + 1));
  },
  240_000,
);
