import assert from 'node:assert/strict';
import type { Output } from '../../core/ports/commit.js';
import type { Cluster } from './cluster.js';
import { idText, show } from './serial.js';
import { NOTE_BYTES, NOTES } from './topologies.js';

interface Due {
  readonly record: string;
  readonly place: string;
  readonly step: number;
  /** Whether it must arrive. A reset drops what is unsent. */
  readonly owed: boolean;
}

/** Promise 3: what the topics hold, against what was committed. */
export class OutputJudge {
  private readonly due = new Map<string, Due>();
  private readonly changelogs = new Map<string, string[]>();

  constructor(
    private readonly cluster: Cluster,
    private readonly once: boolean,
  ) {}

  expect(id: string, output: Output, step: number, owed: boolean) {
    if (output.topic === NOTES && (output.value?.length ?? 0) > NOTE_BYTES) return;
    this.due.set(id, { record: show(output), place: `${output.topic}:${output.partition}`, step, owed });
  }

  expectInChangelog(record: Output) {
    const place = `${record.topic}:${record.partition}`;
    if (!this.changelogs.get(place)?.push(show(record))) this.changelogs.set(place, [show(record)]);
  }

  check(wasReset: boolean) {
    const arrived = new Set<string>();
    for (const { topic, partition, records } of this.cluster.everything) {
      const place = `${topic}:${partition}`;
      const [seen, latest] = [new Set<string>(), new Map<string, number>()];
      for (const record of records) {
        const id = idText(record);
        if (id === undefined) continue;
        const due = this.due.get(id);
        assert(due && due.step <= record.step, `${id} was sent to ${place} before it was committed, if it ever was.`);
        assert.equal(`${place} ${show(record)}`, `${due.place} ${due.record}`, `${id} is contradicted.`);
        if (record.fate !== 'committed' || !due.owed) continue;
        assert(!this.once || !seen.has(id), `${id} is in ${place} twice.`);
        if (seen.size === seen.add(id).size) continue;
        const [sender, [number, index = 0]] = [id.replace(/[^:]+$/, ''), id.replace(/.*:/, '').split('.').map(Number)];
        assert(number * 100 + index > (latest.get(sender) ?? -1), `${id} first came after a later output.`);
        latest.set(sender, number * 100 + index);
        if (this.cluster.current.get(place) === records) arrived.add(id);
      }
    }
    for (const [id, { owed }] of this.due) assert(!owed || arrived.has(id), `${id} is lost.`);
    for (const [place, wanted] of this.changelogs) this.checkChangelog(place, wanted, wasReset);
  }

  /** A sender that a reset has overtaken may still add its records. */
  private checkChangelog(place: string, wanted: string[], wasReset: boolean) {
    const found = (this.cluster.current.get(place) ?? []).filter(({ fate }) => fate === 'committed').map(show);
    if (this.once && !wasReset) return assert.deepEqual(found, wanted, `${place} is not the commits, once each.`);
    const [sent, committed] = [new Set(found), new Set(wanted)];
    assert(
      wanted.every((record) => sent.has(record)),
      `${place} lacks a change.`,
    );
    assert(wasReset || found.every((record) => committed.has(record)), `${place} has a change that was not committed.`);
  }
}
