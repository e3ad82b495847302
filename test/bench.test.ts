import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { writeSections } from '../bench/harness/page.js';
import { Results } from '../bench/harness/results.js';
import { conditionsOf, targetTable, withSpread } from '../bench/harness/tables.js';
import { appOf, namesOf } from '../bench/workloads/apps.js';
import { checkTopic } from '../bench/workloads/check.js';
import { fill } from '../bench/workloads/fill.js';
import { encode, recordAt, WORKLOADS } from '../bench/workloads/records.js';
import { functionsRig } from './support/functions.js';

describe.each(WORKLOADS)("the benchmark's %s workload", (workload) => {
  const dataset = { workload, keys: 50, records: 400 };

  it('has values of about 100 bytes', () => {
    expect(Math.abs((encode(recordAt(dataset, 123_456)).value?.length ?? 0) - 100)).toBeLessThanOrEqual(10);
  });

  it('passes its check, which refuses a changed value and missing results', async () => {
    const names = namesOf('bench');
    const rig = await functionsRig(appOf(workload, names));
    await rig.log.createTopic(names.output, { partitions: 1 });
    await fill(rig.log, dataset, names, 1);
    await rig.drain();
    await checkTopic(dataset, rig.log, names.output);
    await expect(checkTopic({ ...dataset, records: 410 }, rig.log, names.output)).rejects.toThrow('output is wrong');

    const records = await rig.records(names.output);
    const changed = records.map((record, index) =>
      index === records.length - 1
        ? { ...record, value: Buffer.from(`${Buffer.from(record.value ?? [])}`.replace(':', ':1')) }
        : record,
    );
    await rig.log.createTopic('changed', { partitions: 1 });
    await rig.log.append('changed', 0, changed);
    await expect(checkTopic(dataset, rig.log, 'changed')).rejects.toThrow('output is wrong');
  });
});

describe("the benchmark's tables", () => {
  const sample = { row: 'count', peer: 'quix', otherLoad: 0, machine: '' };

  it('give the median of the runs that passed, and own up to the others', () => {
    const results = new Results([
      ...[90, 100, 130].map((perSecond) => ({ ...sample, figures: { perSecond } })),
      { ...sample, figures: {}, error: 'The output is wrong.', otherLoad: 1 },
    ]);
    expect(withSpread(results, 'perSecond')).toBe('100 ±20%');
    expect(conditionsOf(results)).toMatch(/disturbed 1 of these 4 runs.*Failed: quix on count/s);
  });

  it.each([
    [2, 'met'],
    [1.9, '**missed**'],
    [Number.NaN, 'not measured'],
  ])('call %s against a target of 2 %s', (value, verdict) => {
    expect(targetTable([{ measure: 'speed', value, bound: ['at least', 2] }])).toContain(`| ${verdict} |`);
  });

  it('replace only what stands between their markers', () => {
    const dir = mkdtempSync(join(tmpdir(), 'millrace-bench-'));
    onTestFinished(() => rmSync(dir, { recursive: true }));
    const path = join(dir, 'page.md');
    const page = (text: string) => `before\n<!-- bench:a -->\n${text}\n<!-- /bench -->\nafter\n`;
    writeFileSync(path, page('old'));
    writeSections(path, new Map([['a', '$& new']]));
    expect(readFileSync(path, 'utf8')).toBe(page('$& new'));
    expect(() => writeSections(path, new Map([['b', '']]))).toThrow('no place for "b"');
  });
});
