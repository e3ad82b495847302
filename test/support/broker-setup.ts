import { startBroker } from './kafka/server.js';

/** Vitest's global setup: starts a broker for the run, unless `KAFKA_BOOTSTRAP_SERVERS` names one. */
export default async function setup() {
  if (process.env.KAFKA_BOOTSTRAP_SERVERS?.trim()) return undefined;
  const broker = await startBroker();
  process.env.KAFKA_BOOTSTRAP_SERVERS = broker.address;
  return async () => {
    delete process.env.KAFKA_BOOTSTRAP_SERVERS;
    await broker.stop();
  };
}
