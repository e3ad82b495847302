import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { npmStart } from '../offline/command.js';
import { scratch } from '../offline/folders.js';
import { type Broker, startBroker } from '../support/broker.js';
import { cellProfit, figuresOf, SAMPLE_FIGURES } from './trips.js';

const SAMPLE = process.env.MILLRACE_TAXI_CSV;

describe.skipIf(!SAMPLE)('the taxi sample gives its exact figures', () => {
  // The example's topics have fixed names, so it gets a broker that nothing else writes to.
  let broker: Broker;
  beforeAll(async () => {
    broker = await startBroker();
  }, 300_000);
  afterAll(() => broker?.stop());

  test.each([
    ['through a real broker', []],
    ['through it again, with every batch delivered twice and every invocation cold', ['--redeliver', '--cold']],
  ])(
    '%s',
    async (_, flags) => {
      const variables = { MILLRACE_STATE_DIR: scratch(), KAFKA_BOOTSTRAP_SERVERS: broker.address };
      if (flags.length > 0) {
        // The broker has the first run's topics, which do not go with this folder.
        await expect(npmStart(['taxi', SAMPLE], variables).ready()).rejects.toThrow('millrace reset');
        const reset = ['reset', 'examples/taxi/app.ts', '--offline', '--to-latest'];
        await promisify(execFile)(process.execPath, ['dist/cli/main.js', ...reset], {
          env: { ...process.env, ...variables },
        });
      }
      const command = npmStart(['taxi', SAMPLE, ...flags], variables);
      const { origin } = await command.ready();
      expect(command.output()).toContain(broker.address);
      expect(figuresOf(await cellProfit(origin))).toEqual(SAMPLE_FIGURES);
      expect((await command.stop()).code).toBe(0);
    },
    300_000,
  );
});
