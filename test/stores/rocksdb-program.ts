import { parentPort, workerData } from 'node:worker_threads';
import type { Snapshot } from '../../core/ports/backend.js';
import { START } from '../../core/ports/commit.js';
import { rocksdb } from '../../stores/rocksdb/index.js';

// A user of the backend on another thread or in another process. It answers each message with one of its own.

const backend = rocksdb(workerData ?? JSON.parse(process.argv[2] as string));
const open = (partition: number) => backend.open({ app: 'shop', task: 'takings', partition });
const stores = new Map<number, ReturnType<typeof open>>();

function snapshotOf(partition: number): Promise<Snapshot> {
  const store = stores.get(partition) ?? open(partition);
  stores.set(partition, store);
  return store.snapshot(1);
}

const commands = {
  prepare: () => backend.prepare(),
  close: () => backend.close(),
  /** Commits `count` new keys of 1 KB, and gives the sequence. */
  async write(partition: number, count: number) {
    const snapshot = await snapshotOf(partition);
    const changes = Array.from({ length: count }, (_, i) => ({
      key: `${snapshot.head?.sequence ?? 0}/${i}`,
      value: crypto.getRandomValues(new Uint8Array(1024)),
      timestamp: 1,
    }));
    const commit = { changes: [{ store: 's', changes }], outputs: [], position: START };
    return (await snapshot.commit(commit, { fingerprint: 'f', unsent: false, committedAt: 1 })).head?.sequence;
  },
  async buffered() {
    const figures = await Promise.all([...stores.values()].map((store) => store.properties?.()));
    return figures.reduce((sum, figure) => sum + (figure?.['cur-size-all-mem-tables'] as number), 0);
  },
  /** Root may write anywhere. */
  dropRoot: () => process.getuid?.() === 0 && process.setuid?.(65_534),
};

const reply = (answer: object) => (parentPort ? parentPort.postMessage(answer) : process.send?.(answer));
(parentPort ?? process).on('message', async ([name, ...args]: [keyof typeof commands, number, number]) => {
  try {
    reply({ result: await commands[name](...args) });
  } catch (error) {
    reply({ error: String(error) });
  }
});
