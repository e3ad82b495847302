import assert from 'node:assert/strict';
import { inflateRawSync } from 'node:zlib';
import type { Commit } from '../../core/ports/commit.js';
import { timeKey } from '../../core/state/keys.js';
import { decodeDelta } from '../../stores/dynamodb/delta-codec.js';
import type { Item } from '../../stores/dynamodb/table.js';
import { latin1 } from './expressions.js';
import type { World } from './world.js';

export interface Committed extends Commit {
  /** The scheduler's step in which the head was swapped. */
  readonly step: number;
}

/** Every commit, in the order in which the heads took them, as seen from inside the table. */
export class History {
  /** By `generation#task#partition`. */
  readonly tasks = new Map<string, Committed[]>();
  readonly complaints: string[] = [];

  constructor(private readonly world: World) {
    world.table.onWrite = (pk, item, old) => {
      try {
        if (item && pk.includes('#head#')) this.swapped(pk, item, old);
      } catch (error) {
        this.complaints.push(`${pk}: ${(error as Error).message}`);
      }
    };
  }

  of(generation: number, task: string, partition: number) {
    return this.tasks.get(`${generation}#${task}#${partition}`) ?? [];
  }

  private swapped(pk: string, head: Item, old: Item | undefined) {
    if (head.gen.N === old?.gen.N && head.seq.N === old?.seq.N && head.pos.S === old?.pos.S) return;
    const [app, , task, partition] = pk.split('#');
    const name = `${head.gen.N}#${task}#${partition}`;
    const commits = this.tasks.get(name) ?? [];
    const sequence = Number(head.seq.N);
    assert.equal(sequence, commits.length + 1, `Commit ${sequence} came after commit ${commits.length}.`);
    const prefix = timeKey(sequence) + latin1(head.tail.B as Uint8Array).slice(-12, -4);
    const parts = [...(this.world.table.partitions.get(`${app}#${name}#deltas`) ?? [])]
      .filter(([sk]) => sk.startsWith(prefix))
      .sort(([a], [b]) => (a < b ? -1 : 1))
      .map(([, part]) => part.d.B as Uint8Array);
    const body = parts.length > 0 ? decodeDelta(inflateRawSync(Buffer.concat(parts))) : { changes: [], outputs: [] };
    commits.push({ ...body, position: JSON.parse(head.pos.S as string), step: this.world.clock.step });
    this.tasks.set(name, commits);
    this.world.network.trace?.(`commit ${name} ${sequence} ${head.pos.S}`);
  }
}
