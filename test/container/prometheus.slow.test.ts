import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { embeddedLog } from 'millrace/log/embedded';
import { dynamodb } from 'millrace/stores/dynamodb';
import { rocksdb } from 'millrace/stores/rocksdb';
import { expect, it } from 'vitest';
import { prometheusText } from '../../container/prometheus.js';
import { useDynalite } from '../functions/apps.js';
import { temporaryFolder } from '../log/fixtures.js';
import { clientFor } from '../support/dynamo.js';
import { regrouper } from './apps.js';
import { caughtUp, eventually, site, started } from './kit.js';

const dynalite = useDynalite();

function promtool(args: string[], input?: string) {
  const { status, stderr, error } = spawnSync('promtool', args, { input, encoding: 'utf8' });
  expect([error, stderr.trim(), status]).toEqual([undefined, '', 0]);
}

it('serves text that promtool passes, with every series that the dashboard draws', async () => {
  const backends = [
    rocksdb({ dir: temporaryFolder(), statistics: true }),
    dynamodb({ table: dynalite().newTable(), client: clientFor(dynalite().endpoint), createTable: true }),
  ];
  let scraped = '';
  for (const backend of backends) {
    const log = embeddedLog();
    const place = await site(log, 2);
    const app = regrouper(place.id, { metrics: { level: 'trace' } });
    const streams = await started(app, { log, backend, http: { port: 0 } });
    await place.send(30);
    await caughtUp(streams, place);
    const text = await eventually(async () => {
      const now = await (await streams.get('/metrics')).text();
      expect(now).toMatch(/^millrace_processed_records_total\{.*\} 60$/m);
      return now;
    });
    promtool(['check', 'metrics'], text);
    scraped += text;
  }

  const { panels } = JSON.parse(readFileSync(new URL('../../docs/grafana.json', import.meta.url), 'utf8'));
  const queries: string[] = panels.flatMap(({ targets }: { targets: { expr: string }[] }) =>
    targets.map(({ expr }) => expr),
  );
  const drawn = queries.map((query) => /(\w+)\{/.exec(query)?.[1]);
  expect(drawn.filter((name) => !scraped.includes(`\n${name}{`))).toEqual([]);
  const rules = queries.map((query, index) => ({ record: `q${index}`, expr: query.replace('$__rate_interval', '1m') }));
  const file = join(temporaryFolder(), 'rules.json');
  writeFileSync(file, JSON.stringify({ groups: [{ name: 'dashboard', rules }] }));
  promtool(['check', 'rules', file]);
});

it("keeps a tag's text as text", async () => {
  const tags = { shopName: 'a"} 1\n# \\' };
  const text = await prometheusText('app', [{ group: 'stream-custom-metrics', name: 'sold-total', tags, value: 2 }]);
  promtool(['check', 'metrics'], text);
  expect(text).toContain('kafka_stream_custom_sold_total{shop_name="a\\"} 1\\n# \\\\",app="app"} 2\n');
});
