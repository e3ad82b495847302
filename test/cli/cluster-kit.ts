import { dynamodb } from 'millrace/stores/dynamodb';
import { expect, vi } from 'vitest';
import { openKafka } from '../log/kafka-fixtures.js';
import { brokers } from '../support/broker.js';
import { clientFor, type Dynalite } from '../support/dynamo.js';
import { terminal } from './terminal.js';

/** The command line, the real broker, and a table in dynalite that the command reaches as it would DynamoDB. */
export async function cluster(dynalite: Dynalite) {
  const addresses = brokers();
  const kit = terminal();
  vi.stubEnv('AWS_ENDPOINT_URL', dynalite.endpoint);
  const table = dynalite.newTable();
  const backend = dynamodb({ table, client: clientFor(dynalite.endpoint), createTable: true });
  await backend.prepare();
  const broker = ['--bootstrap-server', addresses.join()];
  /** Runs a command that must succeed, and gives its result. */
  const must = async (...args) => {
    const { code, stderr, json } = await kit.millrace(...args, ...broker, '--json');
    expect(code, stderr).toBe(0);
    return json()[0];
  };
  return { ...kit, log: openKafka({ brokers: addresses }), backend, table, broker, must };
}
